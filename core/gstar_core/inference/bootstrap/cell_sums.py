"""One pass over the rows for all the terms of a multiway variance."""

from collections.abc import Sequence

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.fit.record import Projection

_ROWS_IN_A_CELL = 8


def _finest(groupings: Sequence[Grouping]) -> Grouping | None:
    """The one that is nested in all the others, if its cells are large enough for their sums to save work."""
    cells = max(groupings, key=lambda each: each.count, default=None)
    if cells is None or _ROWS_IN_A_CELL * cells.count > len(cells.codes):
        return None
    return cells if all(map(cells.nested_in, groupings)) else None


class CellSums:
    """The products of some vectors with a fit's regressors, summed by any of several groupings.

    Where one grouping is nested in all the others, their sums are added up from its own.
    """

    def __init__(self, projection: Projection, vectors: Sequence[Floats], groupings: Sequence[Grouping] = ()) -> None:
        self.projection = projection
        self.vectors = vectors
        self._made: dict[Grouping, list[Floats]] = {}
        self._cells = _finest(groupings)

    def by(self, groups: Grouping) -> list[Floats]:
        """For each vector, each group's products of it with the regressors: G × k."""
        if groups not in self._made:
            if (cells := self._cells) is None or cells is groups:
                self._made[groups] = [self.projection.sums(each, groups) for each in self.vectors]
            else:
                self._made[groups] = list(map(cells.within(groups).sum, self.by(cells)))
        return self._made[groups]
