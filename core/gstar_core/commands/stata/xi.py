"""The dummies of the prefix `xi:`, whose levels and names come from all rows of the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.commands.stata.dates import day_number
from gstar_core.commands.stata.rules import Rule, differs
from gstar_core.commands.translation import not_honoured
from gstar_core.data.grouping import Grouping, group_by, is_text
from gstar_core.spec.programs import FitFacts
from gstar_core.spec.results import Notice

_LONGEST_STEM = 11


def _levels(column: pa.ChunkedArray) -> Grouping:
    return group_by("", column.drop_null(), as_ids=False)


@dataclass(frozen=True, kw_only=True)
class XiFactor(Rule):
    """A variable that xi expands."""

    column: str
    base: str
    """`first` or `frequent`, if that rule chooses the level to leave out; otherwise empty."""
    has_constant: bool
    ranks: tuple[str, ...] = ()
    """Its levels in order, if xi numbers them by rank. It numbers whole numbers from 0 by their values."""

    def given(self, table: pa.Table) -> "XiFactor":
        """With the ranks that its levels have in these data."""
        values = table[self.column]
        if not is_text(values.type):
            if not pa.types.is_integer(values.type) and not pa.types.is_floating(values.type):
                return self
            numbers = pc.unique(values).drop_null().to_numpy()
            if np.all((numbers >= 0) & (numbers < 1e9) & (numbers == np.floor(numbers))):
                return self
        levels = _levels(values)
        return replace(self, ranks=tuple(levels.labels(range(levels.count))))

    def number(self, level: str) -> str:
        """What the name of a level's dummy ends with."""
        if level in self.ranks:
            return str(self.ranks.index(level) + 1)
        return level if (days := day_number(level)) is None or level.isdigit() else str(days)

    def review(self, fit: FitFacts) -> list[Notice]:
        if not self.base or fit.data[self.column].type != fit.sample[self.column].type:
            return []
        stata, own = (self._left_out(table[self.column]) for table in (fit.data, fit.sample))
        if stata == own:
            return []
        cause = f"xi chooses the level of '{self.column}' to leave out among all rows, and takes {stata}"
        if not self.has_constant:
            raise not_honoured("xi with noconstant on part of the data", f"{cause}; write the factor without xi")
        return [differs(f"{cause}. gstar takes {own}, from the sample, so the same model is coded otherwise")]

    def _left_out(self, column: pa.ChunkedArray) -> str:
        levels = _levels(column)
        return levels.label(int(levels.sizes.argmax()) if self.base == "frequent" else 0)


def xi_names(prefix: str, factors: Sequence[XiFactor], parts: Mapping[str, str | None]) -> list[str]:
    """xi's names for the coefficient of these variables, each at a level or continuous.

    They are `_Ia_2` for a dummy, `_IaXb_2_3` for a product of two, and `_IaXx_2` for a product with a number.
    """
    by_column = {factor.column: factor for factor in factors}
    numbers = {name: by_column[name].number(level) for name, level in parts.items() if level and name in by_column}
    others = [name for name, level in parts.items() if level is None]
    if len(numbers) + len(others) != len(parts) or not numbers or len(parts) > 2:
        return []
    if len(parts) == 1:
        return [f"{(prefix + name)[:_LONGEST_STEM]}_{number}" for name, number in numbers.items()]
    if len(numbers) == 2:
        orders = (list(numbers), list(numbers)[::-1])
        return [f"{prefix}{a[:3]}X{b[:3]}_{numbers[a]}_{numbers[b]}" for a, b in orders]
    ((name, number),) = numbers.items()
    # The number's name is cut to five letters, less one for each further digit of the factor's largest level.
    return list(dict.fromkeys(f"{prefix}{name[:3]}X{others[0][:size]}_{number}" for size in (5, 4, 3)))
