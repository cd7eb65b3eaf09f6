"""Orthonormalizes columns in order, dropping the collinear ones.

Cross-products are fast but lose digits where a column is nearly a combination of earlier ones. Such a column is
replaced by its residual, computed row by row, which is as accurate as QR and costs nothing for the other columns.
"""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats, weighted
from gstar_core.fit.columns import DesignMatrix
from gstar_core.fit.effects import Effects

_MOST_CANCELLATION = 1e4
_DUMMY_NOISE = 1e-13


@dataclass(frozen=True, kw_only=True)
class Orthonormalized:
    """Orthonormal columns that span some regressors, and the way back to those (methods.md, F3)."""

    basis: DesignMatrix
    """Z, with Z'WZ = I."""
    transform: Floats
    """Z is the kept columns times this upper-triangular matrix."""
    kept: list[int]
    dropped: list[int]
    dropped_loadings: Floats
    """Each dropped column in terms of Z, one a row."""


def orthonormalize(
    columns: DesignMatrix, effects: Effects, sizes: Floats, floors: Floats, is_dummy: Bools
) -> Orthonormalized:
    """Makes each column orthogonal to the earlier ones, or drops it as collinear (methods.md, F3).

    `sizes` are the squared lengths of the numbers from which each column's cross-products are summed. A column whose
    residual's squared length is at most its floor is dropped. The columns are orthogonal to `effects`.
    """
    work = _WorkingColumns(columns, effects, sizes)
    kept: list[int] = []
    inverse_root = np.zeros((columns.width, columns.width))
    for index in range(columns.width):
        earlier = inverse_root[:index, : len(kept)]
        loadings = work.gram[index, :index] @ earlier
        direction = np.zeros(columns.width)
        direction[:index], direction[index] = -earlier @ loadings, 1
        pivot = work.gram[index, index] - loadings @ loadings
        if work.gram[index, index] <= floors[index] or (is_dummy[index] and pivot <= _DUMMY_NOISE * sizes[index]):
            continue
        if pivot * _MOST_CANCELLATION < direction**2 @ work.sizes:
            pivot = work.replace(index, direction, inverse_root[:, : len(kept)], floors[index])
            direction = np.eye(1, columns.width, index).ravel()
        if pivot > floors[index]:
            inverse_root[:, len(kept)] = direction / np.sqrt(pivot)
            kept.append(index)
    inverse_root = inverse_root[:, : len(kept)]
    dropped = sorted(set(range(columns.width)) - set(kept))
    return Orthonormalized(
        basis=work.combined(inverse_root),
        transform=(work.origin @ inverse_root)[kept],
        kept=kept,
        dropped=dropped,
        dropped_loadings=work.gram[dropped] @ inverse_root,
    )


def reorthonormalize(columns: DesignMatrix, effects: Effects) -> Orthonormalized:
    """For columns derived from orthonormal ones by a projection or a partial demeaning."""
    ones = np.ones(columns.width)
    return orthonormalize(columns, effects, ones, 1e-14 * ones, np.zeros(columns.width, bool))


class _WorkingColumns:
    """The columns, some of them replaced by residuals, and their cross-products."""

    def __init__(self, columns: DesignMatrix, effects: Effects, sizes: Floats) -> None:
        self.columns = columns
        self.effects = effects
        self.sizes = sizes.copy()
        self.gram = columns.gram(effects.weights)
        self.origin = np.eye(columns.width)
        self.residuals: dict[int, Floats] = {}

    def _original_part(self, coefficients: Floats) -> Floats:
        part = coefficients.copy()
        part[list(self.residuals)] = 0
        return part

    def _dot(self, coefficients: Floats) -> Floats:
        result = self.columns.dot(self._original_part(coefficients))
        for index, residual in self.residuals.items():
            result += coefficients[index] * residual
        return result

    def _products(self, values: Floats) -> Floats:
        scaled = weighted(values, self.effects.weights)
        products = self.columns.total(scaled)
        for index, residual in self.residuals.items():
            products[index] = residual @ scaled
        return products

    def replace(self, index: int, direction: Floats, earlier: Floats, floor: float) -> float:
        """Swaps a column for its residual on the earlier ones, unless that vanishes; returns its squared length."""
        residual = self.effects.sweep(self._dot(direction))
        correction = earlier @ (self._products(residual) @ earlier)
        residual -= self._dot(correction)
        length = float(residual @ weighted(residual, self.effects.weights))
        if length > floor:
            self.origin[:, index] = self.origin @ (direction - correction)
            self.residuals[index] = residual
            self.gram[index] = self.gram[:, index] = self._products(residual)
            self.sizes[index] = length
        return length

    def combined(self, coefficients: Floats) -> DesignMatrix:
        original = self.columns.times(self._original_part(coefficients))
        used = original.mixing.any(axis=1)
        if used.all() and not self.residuals:
            return original
        dense = np.array([*(original.dense[row] for row in np.flatnonzero(used)), *self.residuals.values()])
        mixing = np.vstack([original.mixing[used], coefficients[list(self.residuals)]])
        return DesignMatrix(dense.reshape(-1, original.n_rows), mixing, original.lookups)
