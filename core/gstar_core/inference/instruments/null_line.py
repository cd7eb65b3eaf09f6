"""The values of one endogenous coefficient as angles, and where a polynomial in them is singular.

An Anderson-Rubin statistic does not change with the scale of y − bx. So it can be taken of u·cos φ + v·sin φ, which
brings the whole line of nulls, with its infinite ends, onto −π/2 ≤ φ ≤ π/2.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from gstar_core.arrays import Bools, Floats, weighted
from gstar_core.fit.record import Fit
from gstar_core.fit.regressors import squared_length

Pieces = list[tuple[float, float]]
END = np.pi / 2
_SLIVER = 1e-11
_PIVOT = 0.8414709848
"""A value of tan φ with nothing special about it, so that a polynomial is hardly ever singular there."""


@dataclass(frozen=True)
class NullLine:
    """The null is b = `centre` − `unit`·tan φ, so that u = y − `centre`·x and v = `unit`·x (instruments.md).

    The centre is the least-squares slope, which makes u and v orthogonal and equally long. The two-stage estimate would
    not do: with weak instruments it can lie so far out that its residuals are all but a multiple of x.
    """

    centre: float
    unit: float

    @staticmethod
    def of(fit: Fit) -> "NullLine":
        """The line of a fit's one endogenous coefficient."""
        outcome = fit.stages.outcome
        regressor = fit.stages.endogenous[:, 0]
        weights = fit.effects.weights
        size = squared_length(regressor, weights)
        centre = float(outcome @ weighted(regressor, weights)) / size
        return NullLine(centre, float(np.sqrt(squared_length(outcome - centre * regressor, weights) / size)))

    def tangent(self, null: float) -> float:
        """tan φ at a value of the coefficient."""
        return (self.centre - null) / self.unit

    def nulls(self, pieces: Pieces, multiple: float) -> Pieces:
        """From intervals of φ to rising intervals of a `multiple` of the coefficient."""
        angles = np.reshape(pieces, (-1, 2))
        tangents = np.where(np.abs(angles) < END - _SLIVER, np.tan(angles), np.copysign(np.inf, angles))
        ends = np.sort(multiple * (self.centre - self.unit * tangents), axis=1)
        return sorted((low, high) for low, high in ends.tolist())


def at_angles(coefficients: Floats, angles: Floats | float) -> Floats:
    """A polynomial in tan φ, times the power of cos φ that keeps it finite. The constant comes first."""
    cosines = np.cos(angles)
    sines = np.sin(angles)
    degree = len(coefficients) - 1
    first, *others = (each * (cosines ** (degree - power) * sines**power) for power, each in enumerate(coefficients))
    total: Floats = sum(others, first)
    return total


def singular_angles(coefficients: Floats) -> Floats:
    """Where each of n matrix polynomials in tan φ, (degree + 1) × n × k × k, is singular: n × (degree·k).

    Roots that are not real are given as `END`. The roots are eigenvalues of a companion matrix, taken in
    1/(tan φ − pivot) because the highest coefficient may itself be singular.
    """
    degree = len(coefficients) - 1
    (count, size) = coefficients.shape[1:3]
    powers = range(degree + 1)
    shift = np.array([[comb(old, new) * _PIVOT ** (old - new) for old in powers] for new in powers])
    leading, *others = np.tensordot(shift, coefficients, 1)
    is_singular = (leading[:, 0, 0] if size == 1 else np.linalg.slogdet(leading)[0]) == 0
    leading[is_singular] = np.eye(size)
    rest = np.concatenate(others, axis=2)
    companion = np.tile(np.eye(degree * size, k=-size), (count, 1, 1))
    companion[:, :size] = -(rest / leading if size == 1 else np.linalg.solve(leading, rest))
    roots = np.linalg.eigvals(companion)
    is_real = (roots.imag == 0) & (roots.real != 0)
    return np.where(is_real, np.arctan(_PIVOT + 1 / np.where(is_real, roots.real, 1)), END)


def pieces_between(edges: Floats, accepted: Bools) -> Pieces:
    """Joins the accepted intervals between rising edges. Pieces and gaps no wider than rounding are dropped."""
    wide = np.diff(edges) > _SLIVER
    starts = np.concatenate([edges[:1], edges[:-1][wide][1:], edges[-1:]])
    ends = starts[np.flatnonzero(np.diff(accepted[wide], prepend=False, append=False))].tolist()
    return list(zip(ends[::2], ends[1::2], strict=True))
