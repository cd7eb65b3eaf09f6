"""Turns text in any encoding into UTF-8."""

import codecs
import re
from contextlib import suppress

from gstar_core.data.readers.contract import quoted, unreadable

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "koi8_r", "cp932", "gb18030", "cp949", "big5"]
# Windows-1252, with its five unassigned bytes as in Latin-1, so that no two ids merge.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_UNDECODED_AS_WESTERN = {0xDC00 + byte: _WESTERN[byte] for byte in range(128, 256)}
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19]")
_SAMPLE = 2**16
_ADVICE = "if names or labels look wrong, set 'encoding'."


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """A whole text file, without its byte-order mark."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if marked == "utf-8" and not is_utf8(data):
        # The mark is wrong, so it must not overrule the user.
        data, marked = data.removeprefix(codecs.BOM_UTF8), None
    if encoding and marked and not codecs.lookup(encoding).name.startswith(marked):
        raise unreadable(f"the file's byte-order mark says {marked}, not {encoding}; leave 'encoding' out", "encoding")
    known = encoding or (marked if marked != "utf-8" else None) or _wide_encoding(data)
    if encoding is not None:
        data = _transcoded(data, encoding)
    elif known is not None:
        # The encoding is not in doubt, so a broken character spoils only its own cell.
        data = data.decode(known, "backslashreplace").encode()
        notes.append(f"The text was read as {known.upper()}.")
    data = data.removeprefix(codecs.BOM_UTF8)
    if len(_CONTROLS.findall(head := data[:_SAMPLE].rstrip(b"\0"))) > max(len(head) // 200, 1):
        raise unreadable(
            "the file is neither text nor in a known format (CSV, JSON, Stata, Parquet, Arrow, Excel, SPSS, SAS or R)"
        )
    if known is not None or is_utf8(data):
        return data
    text, note = guess_text(data)
    notes.append(note)
    return text.encode()


def _transcoded(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        where = f" at byte {error.start + 1:,}" if isinstance(error, UnicodeDecodeError) else ""
        detail = f"the file is not valid {encoding}{where}; name its own encoding, or leave 'encoding' out"
        raise unreadable(detail, "encoding") from None


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero byte beside each ASCII character."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) < max(len(head) // 8, 1) or min(even, odd) > max(even, odd) // 10:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder, step = codecs.getincrementaldecoder("utf-8")(), 2**24
    try:
        for start in range(0, len(data), step):
            decoder.decode(data[start : start + step], final=start + step >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def guess_text(data: bytes) -> tuple[str, str]:
    """Text that is not UTF-8, and a note on the guess. A wrong guess garbles labels but changes no number."""
    sample = b"\n".join(_lines_with_accents(data))
    runs = re.findall(rb"[\x80-\xff]+", sample)
    n_valid = sum(map(is_utf8, runs))
    if 2 * n_valid > len(runs) or (5 * n_valid > len(runs) and not _in_other_script(runs)):
        # A cell cut within a character, or files pasted together: one id may be there in both encodings.
        return mixed_text(data), f"The text mixes UTF-8 with another encoding, taken to be Windows-1252; {_ADVICE}"
    if _in_other_script(runs):
        from charset_normalizer import from_bytes

        for match in from_bytes(sample, cp_isolation=_OTHER_SCRIPTS):
            try:
                return data.decode(match.encoding), f"The text is not UTF-8 and was read as {match.encoding}; {_ADVICE}"
            except UnicodeDecodeError:
                continue
    return codecs.charmap_decode(data, "strict", _WESTERN)[0], (
        f"The text is not UTF-8 and was read as Windows-1252; {_ADVICE}"
    )


def mixed_text(data: bytes) -> str:
    """UTF-8 where it is valid, and Windows-1252 elsewhere."""
    return data.decode("utf-8", "surrogateescape").translate(_UNDECODED_AS_WESTERN)


class LenientDecoder:
    """Decodes one text at a time, so that a bad byte garbles its own cell and refuses nothing."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding
        self._guessed: str | None = None

    def decode(self, data: bytes, *, says_utf8: bool = False) -> str:
        # Programs pass UTF-8 through unmarked, whatever the file declares.
        for encoding in ("utf-8", self._encoding) if says_utf8 else (self._encoding, "utf-8"):
            with suppress(UnicodeError, LookupError):
                return data.decode(encoding)
        self._guessed = mixed_text(data)
        return self._guessed

    def from_latin1(self, value: object) -> object:
        return self.decode(value.encode("latin-1")) if isinstance(value, str) else value

    def notes(self) -> list[str]:
        if self._guessed is None:
            return []
        return [f"Text that is not {self._encoding} ({quoted(self._guessed)}) was read as Windows-1252; {_ADVICE}"]


def _lines_with_accents(data: bytes) -> list[bytes]:
    """From all over the file."""
    step = max(len(data) // 16, _SAMPLE)
    starts = (re.compile(rb"[\x80-\xff]").search(data, at, at + step) for at in range(0, len(data), step))
    windows = (data[max(found.start() - 100, 0) : found.start() + _SAMPLE] for found in starts if found)
    return [line for window in windows for line in window.splitlines() if not line.isascii()]


def _in_other_script(runs: list[bytes]) -> bool:
    """Accented Latin letters stand among plain ones; whole words of other alphabets have none."""
    foreign = [run for run in runs if not is_utf8(run)]
    return 2 * sum(len(run) for run in foreign if len(run) >= 3) > sum(map(len, foreign))
