"""Which ids in the two columns of a dyad are the same member.

Each column was typed by itself, so `01` may be the number 1 in one and text in the other, and Stata's `encode` may
have given one country two numbers.
"""

import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

from gstar_core.data.grouping import is_text
from gstar_core.data.labels import labels_of
from gstar_core.data.spellings import spellings_of
from gstar_core.errors import InputError
from gstar_core.sample.selection import Sample

Member = str | Decimal
_NUMERAL = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?")


@dataclass(frozen=True)
class _Side:
    """One column's distinct ids, in the order of its groups."""

    name: str
    ids: list[str]
    labels: list[str]
    """Each id's value label, or else the id."""
    is_as_written: bool
    """False for numbers, whose spelling in the file is lost."""


def members_of(sample: Sample, first: str, second: str) -> list[Member]:
    """The member of each group of `first`, and then of each group of `second`."""
    one = _side(sample, first)
    other = _side(sample, second)
    if _are_coded_apart(one, other):
        return _by_labels(one, other)
    if not (_spelled_twice(one) or _spelled_twice(other)):
        return [_value(each) for each in one.ids + other.ids]
    if one.is_as_written and other.is_as_written:
        return [*one.ids, *other.ids]

    # The texts tell 1 from 01, so a number stands for a text only if that is its one spelling.
    texts, numbers = (one, other) if one.is_as_written else (other, one)
    doubtful = _spelled_twice(texts)
    for number in map(_value, numbers.ids):
        if number in doubtful:
            spellings = " and ".join([each for each in texts.ids if _value(each) == number][:2])
            cause = (
                f"'{texts.name}' has the ids {spellings}, and '{numbers.name}' holds numbers, so its {number} could be "
                "either member"
            )
            raise InputError("ambiguous_members", cause, "cluster", mend="put a letter before each id in both columns")
    return [each if _value(each) in doubtful else _value(each) for each in one.ids + other.ids]


def _side(sample: Sample, name: str) -> _Side:
    groups = sample.grouping(name)
    ids = groups.labels(range(groups.count))
    schema = sample.table.schema
    if name not in schema.names:
        return _Side(name, ids, ids, is_as_written=True)
    field = schema.field(name)
    labels = labels_of(field).values
    is_as_written = is_text(field.type) or bool(spellings_of(name, schema))
    return _Side(name, ids, [labels.get(each, each) for each in ids], is_as_written)


def _value(id_: str) -> Member:
    return Decimal(id_) if _NUMERAL.fullmatch(id_) else id_


def _spelled_twice(side: _Side) -> set[Member]:
    return {value for value, count in Counter(map(_value, side.ids)).items() if count > 1}


def _ids_by_label(side: _Side) -> dict[str, Member]:
    """Leaves out a label that several ids share."""
    uses = Counter(side.labels)
    return {label: _value(each) for label, each in zip(side.labels, side.ids, strict=True) if uses[label] == 1}


def _are_coded_apart(one: _Side, other: _Side) -> bool:
    """Whether some label stands for one id in the first column and another in the second."""
    if one.labels == one.ids and other.labels == other.ids:
        return False
    ids = _ids_by_label(other)
    return any(ids.get(label, each) != each for label, each in _ids_by_label(one).items())


def _by_labels(one: _Side, other: _Side) -> list[Member]:
    for side in (one, other):
        [(label, uses)] = Counter(side.labels).most_common(1)
        if uses > 1:
            cause = (
                f"'{one.name}' and '{other.name}' give one label different ids, and in '{side.name}' {uses:,} ids have "
                f"the label '{label}', so neither ids nor labels tell the members"
            )
            raise InputError("ambiguous_members", cause, "cluster", mend="give each member one id in both columns")
    return [*one.labels, *other.labels]
