"""Sets the negative eigenvalues of a multiway variance to zero (Cameron, Gelbach and Miller 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats
from gstar_core.fit.record import Fit
from gstar_core.inference.variance.record import Part


@dataclass(frozen=True)
class Standardization:
    scales: Floats
    """What turns each coefficient into that of a standardized regressor and outcome."""
    is_slope: Bools


def standardization(fit: Fit, outcomes: Sequence[tuple[str, Floats]], counts: Floats | None) -> Standardization:
    """By unweighted standard deviations. `outcomes` are named, and matter only where there are several."""

    def spread(values: Floats) -> float:
        mean = np.average(values, weights=counts)
        return float(np.sqrt(np.average((values - mean) ** 2, weights=counts))) if np.ptp(values) else 0.0

    by_coefficient = {
        coefficient: spread(term.column(index, len(outcomes[0][1])))
        for term in fit.terms
        for index, coefficient in enumerate(term.coefficients)
    }
    spreads = np.array([by_coefficient.get(coefficient, 0.0) for coefficient in fit.coefficients])
    scales = np.where(spreads > 0, spreads, 1)
    for name, values in outcomes if len(outcomes) > 1 else ():
        scales[[coefficient.name.startswith(f"{name}:") for coefficient in fit.coefficients]] /= spread(values)
    return Standardization(scales=scales, is_slope=spreads > 0)


def _negative_part(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    part: Floats = (vectors * np.maximum(-values, 0)) @ vectors.T
    return part


def repair(parts: list[Part], bread: Floats, standardized: Standardization | None) -> list[Part]:
    """What must be added to the parts; nothing if their sum needs no repair.

    sandwich works in the coefficients' own units. reghdfe standardizes them, and repairs the slopes by themselves.
    """
    meat = np.sum([part.covariance(np.eye(len(bread))) for part in parts], axis=0)
    if np.linalg.eigvalsh(meat)[0] >= -1e-12 * np.abs(meat).max():
        return []
    scaled = bread if standardized is None else bread * standardized.scales[:, None]
    variance = scaled @ meat @ scaled.T
    added = _negative_part(variance)
    if standardized is not None:
        slopes = np.ix_(standardized.is_slope, standardized.is_slope)
        added[slopes] = _negative_part(variance[slopes])
    values, vectors = np.linalg.eigh(added)
    scores = np.linalg.solve(scaled, vectors * np.sqrt(np.abs(values))).T
    return [Part(1.0, scores[values > 0]), Part(-1.0, scores[values < 0])]
