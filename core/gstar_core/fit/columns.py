"""A design matrix that is never written out: dummies and absorbed effects are look-ups in small tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats, Ints, Matrix, chunks, filled, product, qr_triangle, some_rows, summed, weighted
from gstar_core.data.grouping import Grouping, compact, paired
from gstar_core.threads import in_parallel

_MOST_COMBINATIONS = 2048
_ROWS_FOR_A_NUMBER = 8
_MANY_ROWS = 30_000
_WELL_CONDITIONED = 1e-5


def is_well_filled(n_rows: int, n_columns: int, n_values: int) -> bool:
    """Whether a table of sums of so many values is better kept dense."""
    return n_rows * n_columns <= 2 * n_values + 2**16


def crosstab(rows: Ints, n_rows: int, columns: Ints, n_columns: int, values: Floats | None) -> Matrix:
    """Sums of `values` (None: ones) by pair of codes; sparse if most pairs must be empty."""
    if is_well_filled(n_rows, n_columns, len(rows)):

        def cells(part: slice) -> Floats:
            sums = np.bincount(rows[part] * n_columns + columns[part], some_rows(values, part), n_rows * n_columns)
            return sums.astype(float, copy=False)

        return summed(cells, len(rows), n_rows * n_columns).reshape(n_rows, n_columns)
    return sparse.csr_array((np.ones(len(rows)) if values is None else values, (rows, columns)), (n_rows, n_columns))


@dataclass(frozen=True)
class LevelTable:
    """Many dummies' part of a design matrix, held as one row of a small table for each level (methods.md, F3).

    It adds `values[i] * table[codes[i]]` to row i; no `values` means ones.
    """

    codes: Ints
    values: Floats | None
    table: Floats

    def take(self, rows: Ints | slice) -> "LevelTable":
        codes, table = self.codes[rows], self.table
        if len(table) > len(codes):
            codes, used = compact(codes, len(table))
            table = table[used]
        return LevelTable(codes, some_rows(self.values, rows), table)

    def level_sums(self, values: Floats | None) -> Floats:
        return np.bincount(self.codes, product(values, self.values), len(self.table)).astype(float, copy=False)


@dataclass(frozen=True)
class DesignMatrix:
    """Multiplies by a model's regressors, and sums them by group, without writing dummies out (methods.md, F3).

    The N × k matrix is `dense.T @ mixing` plus the look-ups; `dense` is d × N and `mixing` d × k.
    """

    dense: Floats
    mixing: Floats
    lookups: tuple[LevelTable, ...] = ()

    @property
    def n_rows(self) -> int:
        return int(self.dense.shape[1])

    @property
    def width(self) -> int:
        return int(self.mixing.shape[1])

    def times(self, transform: Floats) -> "DesignMatrix":
        lookups = tuple(LevelTable(part.codes, part.values, part.table @ transform) for part in self.lookups)
        return DesignMatrix(self.dense, self.mixing @ transform, lookups)

    def take(self, rows: Ints | slice) -> "DesignMatrix":
        dense = self.dense[:, rows] if isinstance(rows, slice) else self.dense.take(rows, axis=1)
        return DesignMatrix(dense, self.mixing, tuple(part.take(rows) for part in self.lookups))

    def placed(self, rows: Ints, n_rows: int) -> "DesignMatrix":
        """As these rows of a longer matrix, whose others are zero."""

        def spread(values: Any) -> Any:
            longer = np.zeros((*values.shape[:-1], n_rows), values.dtype)
            longer[..., rows] = values
            return longer

        lookups = (
            LevelTable(spread(part.codes), spread(weighted(np.ones(len(rows)), part.values)), part.table)
            for part in self.lookups
        )
        return DesignMatrix(spread(self.dense), self.mixing, tuple(lookups))

    @property
    def _n_levels(self) -> int:
        return max((len(part.table) for part in self.lookups), default=0)

    def _piece(self, rows: slice) -> "DesignMatrix":
        return self if rows == slice(0, self.n_rows) else self.take(rows)

    def dot(self, coefficients: Floats) -> Floats:
        """The matrix times a vector (k) or a narrow matrix (k × q)."""
        mixing, tables = self.mixing @ coefficients, [part.table @ coefficients for part in self.lookups]

        def piece(rows: slice) -> Floats:
            # NumPy's matrix product is slow where there is one dense column.
            result: Floats = (
                np.dot(self.dense[:, rows].T, mixing) if len(mixing) == 1 else self.dense[:, rows].T @ mixing
            )
            for part, table in zip(self.lookups, tables, strict=True):
                result += weighted(table.take(part.codes[rows], axis=0), some_rows(part.values, rows))
            return result

        return filled(piece, self.n_rows, *coefficients.shape[1:])

    def written_out(self) -> Floats:
        result = self.dense.T @ self.mixing
        for part in self.lookups:
            result += weighted(part.table.take(part.codes, axis=0), part.values)
        return result

    def total(self, values: Floats) -> Floats:
        """The transposed matrix times a vector (N)."""
        return summed(lambda rows: self._piece(rows)._total(values[rows]), self.n_rows, self._n_levels * self.width)

    def _total(self, values: Floats) -> Floats:
        result = (self.dense @ values) @ self.mixing
        for part in self.lookups:
            result += part.level_sums(values) @ part.table
        return result

    def sums(self, values: Floats | None, groups: Grouping) -> Floats:
        """`total` within each group: G × k. No `values` means ones."""

        def of_a_column(column: Floats) -> Floats:
            return groups.sum_of(lambda rows: weighted(column[rows], some_rows(values, rows)))

        result = np.reshape(in_parallel(of_a_column, self.dense, self.n_rows), (-1, groups.count)).T @ self.mixing
        for part in self.lookups:
            cells = crosstab(groups.codes, groups.count, part.codes, len(part.table), product(values, part.values))
            result += cells @ part.table
        return result

    def squares(self, coefficients: Floats, weights: Floats | None, groups: Grouping) -> Floats:
        """Each group's weighted sum of squares (G × q) of each combination of the columns (k × q)."""
        combined = self.times(coefficients)

        def piece(rows: slice) -> Floats:
            own, codes = combined.take(rows), groups.codes[rows]
            sums, dense = np.empty((own.width, groups.count)), own.mixing.T @ own.dense
            for index, column in enumerate(dense):
                for part in own.lookups:
                    column += weighted(part.table[:, index].take(part.codes), part.values)
                sums[index] = np.bincount(
                    codes, weighted(np.square(column, out=column), some_rows(weights, rows)), groups.count
                )
            return sums.T

        return summed(piece, self.n_rows, groups.count)

    def triangle(self, values: Floats) -> Floats:
        """R of the QR decomposition of the rows times `values` (N), which are never all written out."""
        if self.n_rows >= _MANY_ROWS and (root := self._root_of_gram(np.square(values))) is not None:
            return root
        result = np.empty((0, self.width))
        for rows in chunks(self.n_rows, self.width, max(2**15, 8 * self.width**2)):
            result = qr_triangle(np.vstack([result, weighted(self.take(rows).written_out(), values[rows])]))
        return result

    def _root_of_gram(self, weights: Floats) -> Floats | None:
        """Cholesky's factor costs far less than QR. None if rounding in the largest parts could hide a direction."""
        gram, squares = self.gram(weights), np.einsum("dn,dn,n->d", self.dense, self.dense, weights) @ self.mixing**2
        for part in self.lookups:
            squares += part.level_sums(weighted(weights, part.values)) @ part.table**2
        if not (self.width and np.isfinite(squares).all()):
            return None
        is_safe = np.linalg.eigvalsh(gram)[0] > _WELL_CONDITIONED * squares.max()
        return np.asarray(np.linalg.cholesky(gram).T, float) if is_safe else None

    def gram(self, weights: Floats | None) -> Floats:
        """The weighted cross-products, k × k."""
        size = (self._n_levels + self.width) * self.width
        return summed(lambda rows: self._piece(rows)._gram(some_rows(weights, rows)), self.n_rows, size)

    def _gram(self, weights: Floats | None) -> Floats:
        dense_gram = np.zeros((len(self.dense),) * 2)
        for rows in chunks(self.n_rows, len(self.dense), 2**17):
            piece = self.dense[:, rows]
            dense_gram += (piece if weights is None else piece * weights[rows]) @ piece.T
        own = self.mixing.T @ dense_gram @ self.mixing
        mixed = np.zeros_like(own)
        for part in self.lookups:
            own += part.table.T @ weighted(part.table, part.level_sums(product(weights, part.values)))
            if len(self.dense):
                level_sums = np.array([part.level_sums(weighted(column, weights)) for column in self.dense])
                mixed += self.mixing.T @ (level_sums @ part.table)
        for first, second in combinations(self.lookups, 2):
            values = product(weights, product(first.values, second.values))
            cells = crosstab(first.codes, len(first.table), second.codes, len(second.table), values)
            mixed += first.table.T @ (cells @ second.table)
        return (own + own.T) / 2 + mixed + mixed.T


def merged_tables(lookups: Sequence[LevelTable]) -> tuple[LevelTable, ...]:
    """The same sum from fewer passes over the rows: small tables of dummies become one table of their combinations."""
    result: list[LevelTable] = []
    for part in lookups:
        last = result[-1] if result and result[-1].values is None and part.values is None else None
        size = np.inf if last is None else len(last.table) * len(part.table)
        if (
            last is None
            or size > _MOST_COMBINATIONS
            or _ROWS_FOR_A_NUMBER * size * part.table.shape[1] > len(part.codes)
        ):
            result.append(part)
        else:
            table = (last.table[:, None] + part.table).reshape(int(size), -1)
            result[-1] = LevelTable(paired(last.codes, part.codes, len(part.table)), None, table)
    return tuple(result)
