"""Variable and value labels. They travel in a column's Arrow metadata, so they are stored and selected with it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field

import pyarrow as pa

_KEY = b"gstar.labels"


@dataclass(frozen=True)
class Labels:
    variable: str | None = None
    """What the column measures."""
    values: Mapping[str, str] = field(default_factory=dict)
    """What its codes mean, by the code as a term's name spells it: "2" in `C(region)[T.2]`."""

    def __bool__(self) -> bool:
        return bool(self.variable or self.values)


def labels_of(column: pa.Field) -> Labels:
    stored = (column.metadata or {}).get(_KEY)
    return Labels() if stored is None else Labels(**json.loads(stored))


def with_labels(column: pa.Field, labels: Labels) -> pa.Field:
    if not labels:
        return column
    stored = json.dumps({"variable": labels.variable, "values": dict(labels.values)})
    return column.with_metadata({**(column.metadata or {}), _KEY: stored})
