"""The tables of value labels at the end of a Stata file, and the text of all its labels."""

import codecs
import struct
from collections.abc import Collection, Iterator
from typing import Literal

from gstar_core.data.readers.contract import named
from gstar_core.data.readers.encodings import guess_text, is_utf8

LabelSet = dict[int, bytes]
_FIRST_MISSING_CODE = 2147483621


def label_sets(
    tail: bytes, release: int, order: Literal["little", "big"], wanted: Collection[bytes], notes: list[str]
) -> dict[bytes, LabelSet]:
    """The `wanted` sets in the bytes after the data, by name. Damage costs labels, never the data."""
    prefix = "<" if order == "little" else ">"
    sets: dict[bytes, LabelSet] = {}
    is_damaged = False
    try:
        for name, table in _tables(tail, release, prefix):
            try:
                if name in wanted:
                    sets[name] = (_labels if release >= 108 else _old_labels)(table, prefix)
            except (struct.error, ValueError):
                is_damaged = True
    except struct.error:
        is_damaged = True
    if is_damaged and (lost := sorted(name.decode(errors="replace") for name in wanted if name not in sets)):
        notes.append(f"The file's tables of value labels are damaged, so these were left out: {named(lost)}.")
    return sets


def _tables(tail: bytes, release: int, prefix: str) -> Iterator[tuple[bytes, bytes]]:
    if release >= 117:
        head = struct.Struct(f"{prefix}I{33 if release == 117 else 129}s3x")
        at = 0
        while (at := tail.find(b"<lbl>", at)) >= 0:
            size, name = head.unpack_from(tail, at := at + len(b"<lbl>"))
            at += head.size
            # Without its closing tag the length is wrong, and the next table is found by its own tag.
            is_whole = tail.startswith(b"</lbl>", at + size)
            yield name.partition(b"\0")[0], tail[at : at + size] if is_whole else b""
            at += size * is_whole
        return
    head = struct.Struct(prefix + ("I33s3x" if release >= 110 else "I9s3x" if release == 108 else "H9sx"))
    at = 0
    while at < len(tail):
        count, name = head.unpack_from(tail, at)
        size = count if release >= 108 else 10 * count
        at += head.size + size
        yield name.partition(b"\0")[0], tail[at - size : at] if at <= len(tail) else b""


def _labels(table: bytes, prefix: str) -> LabelSet:
    """A count, the length of the text, each label's place in it, each label's code, and the text."""
    count, length = struct.unpack_from(f"{prefix}II", table)
    numbers = struct.unpack_from(f"{prefix}{count}I{count}i", table, 8)
    places, codes, text = numbers[:count], numbers[count:], table[8 + 8 * count :] + b"\0"
    if len(text) <= length or any(place >= length for place in places):
        raise ValueError
    labels, end = {}, 0
    for place in sorted(set(places)):
        # Labels that overlap could spell out far more than the file holds.
        if place < end:
            raise ValueError
        end = text.index(b"\0", place)
        labels[place] = text[place:end]
    return {code: labels[place] for code, place in zip(codes, places, strict=True) if code < _FIRST_MISSING_CODE}


def _old_labels(table: bytes, prefix: str) -> LabelSet:
    """Before release 108: two bytes for each code, then eight for each label."""
    if not (count := len(table) // 10):
        raise ValueError
    fields = struct.unpack(f"{prefix}{count}h{'8s' * count}", table)
    return {code: label.partition(b"\0")[0] for code, label in zip(fields[:count], fields[count:], strict=True)}


def label_texts(labels: Collection[bytes], release: int, encoding: str | None, notes: list[str]) -> dict[bytes, str]:
    """Labels are decoded apart from the data, so that a bad one can neither garble nor refuse them."""
    if encoding is not None:
        return {label: label.decode(encoding, "replace") for label in labels}
    whole = [_without_cut_character(label) if release >= 118 else label for label in labels]
    if is_utf8(joined := b"\0".join(whole)):
        text = joined.decode()
    else:
        text, note = guess_text(joined)
        notes += [] if note in notes else [note]
    return dict(zip(labels, text.split("\0"), strict=False))


def _without_cut_character(label: bytes) -> bytes:
    """Programs cut a long label at a byte, which may be within a character."""
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(label)
    except UnicodeDecodeError:
        return label
    return label if text.isascii() and len(label) < 79 else text.encode()
