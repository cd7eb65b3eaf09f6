"""One pass over the rows for all the terms of a multiway variance."""

from collections.abc import Sequence

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.fit.record import Projection

_ROWS_IN_A_CELL = 8


class CellSums:
    """The products of some vectors with a fit's regressors, summed by any of several groupings.

    Where one grouping is nested in all the others, their sums are added up from its own.
    """

    def __init__(self, projection: Projection, vectors: Sequence[Floats], groupings: Sequence[Grouping] = ()) -> None:
        self.projection, self.vectors = projection, vectors
        self._made: dict[Grouping, list[Floats]] = {}
        self._cells = cells = max(groupings, key=lambda each: each.count, default=None)
        if cells is not None and not (
            _ROWS_IN_A_CELL * cells.count <= len(cells.codes) and all(map(cells.nested_in, groupings))
        ):
            self._cells = None

    def by(self, groups: Grouping) -> list[Floats]:
        """For each vector, G × k."""
        if groups not in self._made:
            if (cells := self._cells) is None or cells is groups:
                self._made[groups] = [self.projection.sums(each, groups) for each in self.vectors]
            else:
                self._made[groups] = list(map(cells.within(groups).sum, self.by(cells)))
        return self._made[groups]
