"""Variable and value labels. They travel in a column's Arrow metadata, so they are stored and selected with it."""

import json
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from gstar_core.data.grouping import level_label
from gstar_core.errors import InputError, suggestion
from gstar_core.spec.results import LabelRow

_KEY = b"gstar.labels"
ORDERED = "ordered"
"""The trait of a factor whose levels have an order."""
CONTRASTS = "contrasts"
"""The trait of a factor that has contrasts of its own in R. Its value is `REDUCED` if they are too few to span it."""
REDUCED = "reduced"
BLANK = "blank"
"""The trait of a column of text in which blank cells became missing. Its value is their text, if they all had the same,
no cell was missing before, and a factor had it for its first level; otherwise it is `MIXED`."""
MIXED = "mixed"


@dataclass(frozen=True)
class Labels:
    variable: str | None = None
    """What the column measures."""
    values: Mapping[str, str] = field(default_factory=dict)
    """What its codes mean, by the code as a term's name spells it: "2" in `C(region)[T.2]`."""
    traits: Mapping[str, str] = field(default_factory=dict)
    """What else its file knew of it that a pasted command may depend on, such as `ORDERED`."""

    def __bool__(self) -> bool:
        return bool(self.variable or self.values or self.traits)

    def codes(self, label: str) -> list[str]:
        wanted = _tidy(label)
        return [code for code, text in self.values.items() if text == wanted]

    def unknown(self, label: str, column: str, field_name: str) -> InputError:
        choices = suggestion(label, self.values.values())
        detail = f"no value of '{column}' has the label {label[:100]!r} (missing values keep none); {choices}"
        return InputError("unknown_label", detail, field_name)


def file_labels(variable: str | None, values: Mapping[Any, str | None]) -> Labels:
    """Labels as a file gives them, with codes of any type and text that may be padded or empty."""
    texts = {level_label(code): _tidy(label or "") for code, label in values.items()}
    return Labels(_tidy(variable or "") or None, {code: text for code, text in texts.items() if text})


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", " ".join(text.encode(errors="replace").decode().split()))


def labels_of(column: pa.Field) -> Labels:
    stored = (column.metadata or {}).get(_KEY)
    return Labels() if stored is None else Labels(**json.loads(stored))


def label_rows(schema: pa.Schema) -> list[LabelRow]:
    """Column by column, its own label and then those of its codes."""
    return [
        LabelRow(column=column.name, code=code, label=label)
        for column in schema
        if (labels := labels_of(column))
        for code, label in ((None, labels.variable), *labels.values.items())
        if label
    ]


def checked_labels(column: pa.Field) -> Labels:
    """For a column from outside, whose metadata may hold anything."""
    try:
        labels = labels_of(column)
        tidy = file_labels(labels.variable, {_tidy(code): text for code, text in labels.values.items()})
        return replace(tidy, traits={name: text for name, text in labels.traits.items() if isinstance(text, str)})
    except (ValueError, TypeError, AttributeError, RecursionError):
        return Labels()


def with_labels(column: pa.Field, labels: Labels) -> pa.Field:
    if not labels:
        return column
    traits = {"traits": dict(labels.traits)} if labels.traits else {}
    stored = json.dumps({"variable": labels.variable, "values": dict(labels.values), **traits})
    return column.with_metadata({**(column.metadata or {}), _KEY: stored})


def labelled_table(names: Sequence[str], columns: Sequence[Any], labels: Sequence[Labels]) -> pa.Table:
    fields = [
        with_labels(pa.field(name, column.type), own) for name, column, own in zip(names, columns, labels, strict=True)
    ]
    return pa.Table.from_arrays(list(columns), schema=pa.schema(fields))
