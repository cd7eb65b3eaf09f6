"""One set of absorbed effects, as columns that are never written out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats, Ints, Matrix, product, some_rows, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.columns import crosstab

_FLAT = 1e-22
"""A level has no slope if centring leaves less than this share of its variable's sum of squares."""


@dataclass(frozen=True, eq=False)
class Dummies:
    """A column for each level, which holds `values` in that level's rows and zero elsewhere (methods.md, F2).

    No `values` means ones, and so an intercept for each level. With them it is a slope for each level.
    """

    levels: Grouping
    values: Floats | None = None

    @property
    def count(self) -> int:
        return self.levels.count

    @property
    def codes(self) -> Ints:
        return self.levels.codes

    def nested_in(self, clusters: Grouping) -> bool:
        return self.levels.nested_in(clusters)

    def in_rows(self, rows: Ints) -> "Dummies":
        """The set on some rows, with all of its levels, also those that these rows lack."""
        return Dummies(Grouping(self.levels.name, self.codes[rows], self.count), some_rows(self.values, rows))

    def sums(self, vectors: Floats | None) -> Floats:
        """The columns' products with a vector (N), or with each column of a matrix. None stands for ones."""
        return self.levels.sum(self.values if vectors is None else weighted(vectors, self.values))

    def squares(self, weights: Floats | None) -> Floats:
        return self.sums(product(weights, self.values))

    def times(self, table: Floats, rows: slice = slice(None)) -> Floats:
        """The columns times a coefficient, or a row of them, for each level."""
        return weighted(table.take(self.codes[rows], axis=0), some_rows(self.values, rows))


Sets = Sequence[Grouping | Dummies]
"""A grouping stands for its intercepts."""


def as_dummies(sets: Sets) -> list[Dummies]:
    return [each if isinstance(each, Dummies) else Dummies(each) for each in sets]


def take_rows(sets: Sequence[Dummies], rows: Ints) -> list[Dummies]:
    """Without the levels that these rows leave empty. Sets that shared their levels still do."""
    taken = {levels: levels.take(rows) for levels in dict.fromkeys(each.levels for each in sets)}
    return [Dummies(taken[each.levels], some_rows(each.values, rows)) for each in sets]


def non_redundant(sets: Sets) -> list[Dummies]:
    """Without the intercepts that finer ones span. Those that share their levels stand together, the most first."""
    given, kept = as_dummies(sets), list[Dummies]()
    for each in sorted((each for each in given if each.values is None), key=lambda each: -each.count):
        if not any(finer.nested_in(each.levels) for finer in kept):
            kept.append(each)
    families: dict[Grouping, list[Dummies]] = {}
    for each in (*kept, *(each for each in given if each.values is not None)):
        families.setdefault(each.levels, []).append(each)
    largest_first = sorted(families.values(), key=lambda family: -len(family) * family[0].count)
    return [each for family in largest_first for each in family]


def with_slopes(intercepts: Sequence[Grouping], slopes: Sequence[tuple[Grouping, Floats]]) -> list[Dummies]:
    """The sets of a model. Each slope is made orthogonal, level by level, to the intercept and the earlier slopes.

    That changes no fit, and keeps the digits that a trend in years and their squares would lose.
    """
    sets = as_dummies(intercepts)
    for levels, values in slopes:
        floors, earlier = _FLAT * levels.sum(values**2), [each for each in sets if each.levels is levels]
        if any(each.nested_in(levels) for each in intercepts):
            earlier = [Dummies(levels), *(each for each in earlier if each.values is not None)]
        for other in earlier * 2:
            squares = other.squares(None)
            values = values - other.times(other.sums(values) / np.where(squares > 0, squares, 1))
        if not (varies := levels.sum(values**2) > floors).all():
            values = values * varies[levels.codes]
        sets.append(Dummies(levels, values))
    return non_redundant(sets)


def dummy_products(left: Sets, right: Sets, values: Floats | None) -> Matrix:
    """The cross-products of two lists of dummies, with `values` as the rows' weights."""
    blocks = [
        [
            crosstab(a.codes, a.count, b.codes, b.count, product(product(values, a.values), b.values))
            for b in as_dummies(right)
        ]
        for a in as_dummies(left)
    ]
    if len(blocks) == len(blocks[0]) == 1:
        return blocks[0][0]
    if all(isinstance(block, np.ndarray) for row in blocks for block in row):
        return np.block(blocks)
    return sparse.block_array([[sparse.csr_array(block) for block in row] for row in blocks], format="csr")
