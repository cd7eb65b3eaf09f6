"""What a set of sums holds. It travels in a column's Arrow metadata, so it is stored and selected with the table."""

from functools import lru_cache
from typing import Literal

import pyarrow as pa
from pydantic import BaseModel, ConfigDict, NonNegativeInt

from gstar_core.data.spellings import SUMMED

FORMAT = 1
"""Of a file of sums. A change that an earlier release could misread needs a new number."""
KEY = b"gstar.sums"

ROWS = "rows" + SUMMED
"""How many rows of the data a cell holds, or a stand-in row stands for."""
COUNT = "observations" + SUMMED
"""The same in observations, which differ from rows under frequency weights."""
WEIGHT = "weight" + SUMMED
"""A stand-in row's weight in every sum."""
MEAN_WEIGHT = "mean weight" + SUMMED
"""The mean analytic weight of the observations in its cell."""
OTHER_POWERS = (0.0, 0.5, 2.0)
"""Methods also take sums under these powers of analytic weights."""


def power_column(power: float) -> str:
    """The column of the weights that give a stand-in's sums under a power of the analytic weights."""
    return f"weight^{power:g}{SUMMED}"


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Derived(_Record):
    """A column that was computed from each row before summing: an expression, or a product of several."""

    factors: tuple[str, ...]
    """As `spelled` writes them."""
    sources: tuple[str, ...]
    """The data's columns from which it comes."""


class Nested(_Record):
    """Fixed effects that were taken out of the rows before summing, as their levels were too many to be cells."""

    effect: tuple[str, ...]
    """The columns whose combinations are the levels."""
    columns: tuple[str, ...]
    """Those of them that are not keys. The stand-ins have made-up values in these."""
    within: tuple[str, ...]
    """The keys in whose groups each level lies: the clusters."""
    drops_singletons: bool
    n_levels: NonNegativeInt = 0
    maybe_products: tuple[str, ...] = ()
    """Measures that are zero throughout many cells, as a treatment times a measure is. No stand-in shows that."""


class Description(_Record):
    """The role of each column. One that is neither a measure nor unsummed is a key, which is constant in each cell."""

    format: int = FORMAT
    columns: tuple[str, ...]
    """Those of the data in their order, and then the derived ones."""
    measures: tuple[str, ...]
    """Those that vary in a cell. Only their means and cross-products are known."""
    unsummed: tuple[str, ...] = ()
    """Those that served only to weight or choose rows. Nothing is known of them."""
    derived: dict[str, Derived] = {}
    types: dict[str, Literal["int64", "float32", "bool"]] = {}
    """Of the measures that the data did not hold as doubles."""
    dummies: tuple[str, ...] = ()
    """Measures that are 0 or 1 in the data, which the stand-in rows no longer show."""
    weights: str | None = None
    weights_are_counts: bool = True
    subset: str | None = None
    n_dropped: dict[Literal["subset", "missing", "not_finite", "zero_weight", "singleton"], NonNegativeInt] = {}
    """The rows that are in no cell, by reason."""
    nested: Nested | None = None
    never_negative: tuple[str, ...] = ()
    """Measures that are not negative in any row, as they may be in a stand-in."""

    @property
    def keys(self) -> list[str]:
        """The columns that tell the cells apart, derived ones too."""
        return [name for name in self.columns if name not in self.others]

    @property
    def others(self) -> tuple[str, ...]:
        """The columns that do not."""
        return (*self.measures, *self.unsummed, *(self.nested.columns if self.nested else ()))

    def on(self, column: pa.Field) -> pa.Field:
        """The column, carrying this description."""
        return column.with_metadata({KEY: self.model_dump_json()})

    def schema_of(self, keys: pa.Schema, others: pa.Schema) -> pa.Schema:
        """The columns against which a model is checked, from those of the keys and of the other columns."""
        fields = {each.name: each for each in (*keys, *others)}
        return pa.schema([*(fields[name] for name in self.columns), self.on(pa.field(COUNT, pa.float64()))])


def description_of(schema: pa.Schema) -> Description | None:
    """That of a table of sums or of their stand-in rows; None for a table of real rows."""
    place = schema.get_field_index(COUNT)
    stored = None if place < 0 else (schema.field(place).metadata or {}).get(KEY)
    return None if stored is None else _parsed(stored)


@lru_cache(maxsize=16)
def _parsed(stored: bytes) -> Description:
    return Description.model_validate_json(stored)
