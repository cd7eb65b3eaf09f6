"""Factors the cross-products of many dummies, where those of the first set fall apart into small groups.

After county effects are swept out, two industry-years are linked only if they are of one industry. With A for the
first set's cross-products, E for the others' and C between the two, the equations are then solved in two stages:

    W W' = A⁻, group by group;    B = W'C;    S = E − B'B, which is dense but smaller.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats, Ints, as_dense, chunks
from gstar_core.fit.effects.absorption import Effects
from gstar_core.fit.effects.dummies import Dummies
from gstar_core.fit.effects.semidefinite import SemidefiniteFactor
from gstar_core.fit.effects.separate_groups import LARGEST_GROUP, GroupedFactor, linked_groups
from gstar_core.threads import WORTH_A_THREAD, cached_property, in_parallel

MANY_LEVELS = 500
"""The first set is worth a stage of its own from so many levels on."""
_LEVELS_FOR_A_NESTED_ONE = 4
_PANEL = 256
"""The columns of a large product that one thread makes at a time."""


def factor_after(nested: Effects, sets: Sequence[Dummies]) -> "LevelFactor":
    """A factorization of the cross-products of these sets' dummies, after the `nested` effects are swept out."""
    sizes = Effects(sets, nested.weights).sizes
    if sets[0].count >= MANY_LEVELS:
        if nested.is_level_by_level and np.bincount(groups := _linked_groups(nested, sets[0])).max() <= LARGEST_GROUP:
            return BlockwiseFactor(nested, sets, groups, sizes)
        if _LEVELS_FOR_A_NESTED_ONE * nested.n_levels <= sets[0].count:
            return NestedLast(nested, sets, sizes)
    return SemidefiniteFactor(nested.swept_products(sets), sizes)


def _linked_groups(nested: Effects, dummies: Dummies) -> Ints:
    """Numbers the groups into which the nested effects' levels join those of a set."""
    return linked_groups([dummies.levels, nested.sets[0].levels])[0] if nested.sets else np.arange(dummies.count)


def _subtract_symmetric(target: Floats, left: Floats, right: Floats) -> None:
    """Takes left·right' from a symmetric matrix in place. That product is symmetric, so only half of it is made."""

    def subtract(rows: slice) -> None:
        target[rows, : rows.stop] -= left[rows] @ right[: rows.stop].T
        target[: rows.start, rows] = target[rows, : rows.start].T

    in_parallel(subtract, reversed(list(chunks(len(target), 1, _PANEL))), WORTH_A_THREAD)


class BlockwiseFactor:
    """Does what `SemidefiniteFactor` does, with the first set's levels eliminated group by group (methods.md, L1)."""

    def __init__(self, nested: Effects, sets: Sequence[Dummies], groups: Ints, sizes: Floats) -> None:
        """`groups` numbers the first set's levels so that no two groups are linked, and `sizes` judge the rank."""
        first = sets[:1]
        others = sets[1:]
        self._split = sets[0].count
        self._size = len(sizes)

        # The first stage: a root of each group's inverse, and the combinations of its levels that are zero.
        grouped = GroupedFactor(nested.swept_cross_products(first, first), groups, sizes)
        self._root = grouped.root
        self._null = grouped.null

        # The second: what the first set leaves of the others.
        self._explained = np.zeros((self._root.shape[1], 0))
        self._rest = None
        if others:
            self._explained = self._root.T @ as_dense(nested.swept_cross_products(first, others))
            remainder = nested.swept_products(others)
            _subtract_symmetric(remainder, self._explained.T, self._explained.T)
            self._rest = SemidefiniteFactor(remainder, sizes[self._split :])

    def _completed(self, of_the_others: Floats) -> Floats:
        """Combinations of the other sets' levels, each less its fit on the first set."""
        return np.vstack([-(self._root @ (self._explained @ of_the_others)), of_the_others])

    def _padded(self, of_the_first: sparse.csr_array) -> Floats:
        """Combinations of the first set's levels, with zeros for the others."""
        padded = np.zeros((self._size, of_the_first.shape[1]))
        entries = of_the_first.tocoo()
        padded[entries.row, entries.col] = entries.data
        return padded

    def null_space(self) -> Floats:
        """Combinations of the columns that are zero: columns × nullity."""
        first = self._padded(self._null)
        return first if self._rest is None else np.hstack([first, self._completed(self._rest.null_space())])

    def inverse_root(self) -> Floats:
        """T (columns × rank), with T T' the generalized inverse."""
        first = self._padded(self._root)
        return first if self._rest is None else np.hstack([first, self._completed(self._rest.inverse_root())])

    def inverse(self, out: Floats) -> None:
        """Writes the generalized inverse that `solve` applies into a matrix of zeros."""
        split = self._split
        own = (self._root @ self._root.T).tocoo()
        out[own.row, own.col] = own.data
        if self._rest is None:
            return

        # With X = A⁻C, the inverse has A⁻ + X S⁻X' and S⁻ on its diagonal, and −X S⁻ off it.
        self._rest.inverse(out[split:, split:])
        fitted = self._root @ self._explained

        def fill(rows: slice) -> None:
            out[rows, split:] = -fitted[rows] @ out[split:, split:]
            out[split:, rows] = out[rows, split:].T

        in_parallel(fill, chunks(split, 1, _PANEL), WORTH_A_THREAD)
        _subtract_symmetric(out[:split, :split], out[:split, split:], fitted)

    def solve(self, right: Floats) -> Floats:
        """The generalized inverse times a matrix."""
        first = self._root.T @ right[: self._split]
        if self._rest is None:
            return np.asarray(self._root @ first)
        rest = self._rest.solve(right[self._split :] - self._explained.T @ first)
        return np.vstack([self._root @ (first - self._explained @ rest), rest])

    @property
    def cost(self) -> float:
        """The multiplications in `solve` for one column, with each sparse one counted as ten."""
        return float(20 * self._root.nnz + 2 * self._explained.size + (self._size - self._split) ** 2)


class NestedLast:
    """The same where a few nested levels link all of the first set's, as months do firms (methods.md, L1).

    Before the sweep no two of those levels are linked. So the nested dummies are kept as the last columns, and the
    inverse that is wanted is a corner of the inverse for all.
    """

    def __init__(self, nested: Effects, sets: Sequence[Dummies], sizes: Floats) -> None:
        self._nested = nested
        self._sets = sets
        self._sizes = sizes
        all_sizes = np.append(sizes, nested.sizes)
        unswept = Effects([], nested.weights)
        self._whole = BlockwiseFactor(unswept, [*sets, *nested.sets], np.arange(sets[0].count), all_sizes)
        self.cost = self._whole.cost

    @cached_property
    def _swept(self) -> SemidefiniteFactor:
        """A corner has no root of its own, so the methods that need one pay for the plain factorization."""
        return SemidefiniteFactor(self._nested.swept_products(self._sets), self._sizes)

    def null_space(self) -> Floats:
        """Combinations of the swept columns that are zero: columns × nullity."""
        return self._swept.null_space()

    def inverse_root(self) -> Floats:
        """T (columns × rank), with T T' a generalized inverse."""
        return self._swept.inverse_root()

    def inverse(self, out: Floats) -> None:
        """Writes the generalized inverse that `solve` applies into a matrix of zeros."""
        whole = np.zeros((len(out) + self._nested.n_levels,) * 2)
        self._whole.inverse(whole)
        out[:] = whole[: len(out), : len(out)]

    def solve(self, right: Floats) -> Floats:
        """The generalized inverse times a matrix."""
        return self._whole.solve(np.pad(right, ((0, self._nested.n_levels), (0, 0))))[: len(right)]


LevelFactor = SemidefiniteFactor | BlockwiseFactor | NestedLast
