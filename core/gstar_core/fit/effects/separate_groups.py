"""Normal equations that fall apart into small groups of levels, each of which is factored by itself."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gstar_core.arrays import Floats, Ints, Matrix
from gstar_core.data.grouping import Grouping
from gstar_core.fit.effects.semidefinite import SemidefiniteFactor

LARGEST_GROUP = 250
_COLUMNS_AT_ONCE = 64
"""Small groups are factored together, in runs of about so many levels."""


def linked_groups(sets: Sequence[Grouping]) -> list[Ints]:
    """For each set's levels, the numbers of the groups into which the rows join the levels of all sets."""
    offsets = np.cumsum([0, *(each.count for each in sets)])
    ends = np.concatenate([each.codes + offset for each, offset in zip(sets, offsets, strict=False)][1:])
    starts = np.tile(sets[0].codes, len(sets) - 1)
    graph = sparse.coo_array((np.ones(len(ends)), (starts, ends)), (offsets[-1], offsets[-1]))
    return np.split(connected_components(graph, directed=False)[1], offsets[1:-1])


def small_groups(leading: Grouping, others: Sequence[Grouping]) -> Ints | None:
    """Those of the other sets' levels, one set after another; None if any has more than `LARGEST_GROUP` of them."""
    # One level often links too many by itself, as a year does all firms, and that is seen at far less cost.
    rows = np.flatnonzero(min(others, key=lambda each: each.count).codes == 0)
    if any(np.count_nonzero(np.bincount(each.codes[rows])) > LARGEST_GROUP for each in others):
        return None
    groups = np.concatenate(linked_groups([leading, *others])[1:])
    return groups if np.bincount(groups).max() <= LARGEST_GROUP else None


def _in_runs(groups: Ints) -> list[Ints]:
    """The levels, in runs of whole groups."""
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    _, firsts = np.unique(starts // _COLUMNS_AT_ONCE, return_index=True)
    return np.split(order, starts[firsts[1:]])


class GroupedFactor:
    """Does what `SemidefiniteFactor` does, for a matrix that links no two groups of its columns (methods.md, F2)."""

    def __init__(self, matrix: Matrix, groups: Ints, sizes: Floats) -> None:
        rows = sparse.csr_array(matrix)
        runs = _in_runs(groups)
        factors = [SemidefiniteFactor(rows[run][:, run].toarray(), sizes[run]) for run in runs]
        places = np.argsort(np.concatenate(runs))
        self.root = sparse.block_diag([sparse.csr_array(each.inverse_root()) for each in factors], "csr")[places]
        """T (columns × rank), with T T' the generalized inverse."""
        self.null = sparse.block_diag([sparse.csr_array(each.null_space()) for each in factors], "csr")[places]
        """Combinations of the columns that are zero: columns × nullity."""
        self.rank = int(self.root.shape[1])

    def solve(self, right: Floats) -> Floats:
        """The generalized inverse times a matrix."""
        return np.asarray(self.root @ (self.root.T @ right))
