"""The normal equations of the other sets of effects, once the leading ones are removed."""

from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement, pairwise

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats, Matrix, as_dense
from gstar_core.fit.effects.cross_tables import CrossTables
from gstar_core.fit.effects.dummies import Dummies
from gstar_core.fit.effects.leading_sets import LeadingSets
from gstar_core.threads import cached_property, in_parallel

_STEPS_FOR_A_MATRIX = 8
"""The equations are written out if that costs no more than this many products with the links."""
_DENSE_SPEEDUP = 10


class ReducedEquations:
    """Multiplies by S = D₂'WD₂ − K'H⁻K, where H is the leading sets' cross-products and K = D₁'WD₂ (methods.md, F2).

    Each of the other sets has its own block of the links K, dense or sparse.
    """

    def __init__(
        self,
        leading: LeadingSets,
        sets: tuple[Sequence[Dummies], Sequence[Dummies]],
        weights: Floats | None,
        squares: Sequence[Floats],
        tables: CrossTables,
    ) -> None:
        """`sets` are the leading ones and the others, and `squares` the others' weighted sums of squares."""
        (first, others), self.leading, self.squares = sets, leading, squares
        ends = np.cumsum([0, *(each.count for each in others)]).tolist()
        self.spans = [slice(start, stop) for start, stop in pairwise(ends)]
        among = list(combinations(range(len(others)), 2))
        pairs = [*((a, b) for b in others for a in first), *((others[i], others[j]) for i, j in among)]
        blocks = iter(in_parallel(lambda pair: tables.products(*pair, weights), pairs, len(first[0].codes)))
        self.links = [_stacked([next(blocks) for _ in first]) for _ in others]
        self._among = dict(zip(among, blocks, strict=True))
        self._transposed_links = [links.T for links in self.links]
        self.size = sum(links.size for links in self.links)
        """The numbers that one product goes through."""

    def products_of(self, first: int, second: int) -> Matrix:
        """The cross-products of two sets, by their places among all. The second comes later, and does not lead."""
        count = self.leading.count
        n_leading = self.leading.n_levels // count
        if first >= n_leading:
            return self._among[first - n_leading, second - n_leading]
        links = self.links[second - n_leading]
        return links if n_leading == 1 else links[first * count : (first + 1) * count]

    def _products(self, pairs: Sequence[tuple[Matrix, Floats]]) -> list[Floats]:
        return in_parallel(lambda pair: pair[0] @ pair[1], pairs, min(matrix.size for matrix, _ in pairs) / 4)

    def from_leading(self, levels: Floats) -> Floats:
        """K' times a matrix with a row for each leading level."""
        return np.vstack(self._products([(links, levels) for links in self._transposed_links]))

    def to_leading(self, levels: Floats) -> Floats:
        """K times a matrix with a row for each of the other levels."""
        total, *rest = self._products(
            [(links, levels[span]) for links, span in zip(self.links, self.spans, strict=True)]
        )
        return sum(rest, total)

    @cached_property
    def _solved_links(self) -> list[Matrix]:
        return [self.leading.solve(links) for links in self.links]

    @cached_property
    def _blocks(self) -> dict[tuple[int, int], Matrix]:
        """S, on and above its diagonal."""
        blocks = {}
        for i, j in combinations_with_replacement(range(len(self.links)), 2):
            own = sparse.diags_array(self.squares[i], format="csr") if i == j else self._among[i, j]
            blocks[i, j] = own - self.links[i].T @ self._solved_links[j]
        return blocks

    def written_out(self) -> Floats:
        matrix = np.empty((self.spans[-1].stop,) * 2)
        for (i, j), block in self._blocks.items():
            matrix[self.spans[i], self.spans[j]] = dense = as_dense(block)
            matrix[self.spans[j], self.spans[i]] = dense.T
        return matrix

    def as_sparse(self) -> sparse.csr_array:
        """S, for equations in which few levels are linked."""
        places = range(len(self.links))
        blocks = [[self._blocks[i, j] if i <= j else self._blocks[j, i].T for j in places] for i in places]
        return sparse.block_array([[sparse.csr_array(each) for each in row] for row in blocks], format="csr")

    @cached_property
    def _has_cheap_blocks(self) -> bool:
        """As where most workers have one firm. In a balanced panel each unit links all its periods to each other."""
        is_dense = [isinstance(links, np.ndarray) for links in self.links]
        entries = [
            np.full(len(links), float(links.shape[1])) if dense else np.diff(links.indptr).astype(float)
            for links, dense in zip(self.links, is_dense, strict=True)
        ]
        cost = sum(
            entries[i] @ entries[j] / (_DENSE_SPEEDUP if is_dense[i] and is_dense[j] else 1)
            for i, j in combinations_with_replacement(range(len(entries)), 2)
        )
        return bool(cost <= _STEPS_FOR_A_MATRIX * sum(each.sum() for each in entries))

    @property
    def first_block(self) -> Matrix | None:
        """The part of S that belongs to the first of the other sets, where that is cheap to write out."""
        return self._blocks[0, 0] if self._has_cheap_blocks else None

    @cached_property
    def diagonal(self) -> Floats:
        if self._has_cheap_blocks:
            return np.concatenate([self._blocks[index, index].diagonal() for index in range(len(self.links))])
        taken = [self.leading.explained_squares(links) for links in self.links]
        diagonal: Floats = np.concatenate(self.squares) - np.concatenate(taken)
        return diagonal

    @cached_property
    def _terms(self) -> list[tuple[slice, slice, Matrix]]:
        """The blocks that a product goes through, with their rows and columns."""
        blocks, spans = self._blocks if self._has_cheap_blocks else self._among, self.spans
        upper = [(spans[i], spans[j], block) for (i, j), block in blocks.items()]
        return upper + [(columns, rows, block.T) for rows, columns, block in upper if rows != columns]

    def multiply(self, levels: Floats) -> Floats:
        if self._has_cheap_blocks:
            image = np.zeros(levels.shape)
        else:
            taken = self.from_leading(self.leading.solve(self.to_leading(levels)))
            image = np.concatenate(self.squares)[:, None] * levels - taken
        parts = self._products([(block, levels[columns]) for _, columns, block in self._terms]) if self._terms else []
        for (rows, _, _), part in zip(self._terms, parts, strict=True):
            image[rows] += part
        return image


def _stacked(blocks: list[Matrix]) -> Matrix:
    if len(blocks) == 1:
        return blocks[0]
    return np.vstack(blocks) if isinstance(blocks[0], np.ndarray) else sparse.vstack(blocks, format="csr")
