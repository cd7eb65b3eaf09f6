"""Sets the negative eigenvalues of a multiway variance to zero (Cameron, Gelbach and Miller 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats
from gstar_core.fit.fitting import outcome_values
from gstar_core.fit.record import Fit
from gstar_core.inference.variance.multiway import multiway_remedy
from gstar_core.inference.variance.record import ScoreProducts
from gstar_core.model.advice import Advice
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.spec.requests import REPAIRING_RULES, Multiway


@dataclass(frozen=True)
class _Standardization:
    """The units in which reghdfe repairs a variance."""

    scales: Floats
    """What turns each coefficient into that of a standardized regressor and outcome."""
    is_slope: Bools


def _standardization(fit: Fit, outcomes: Sequence[Floats], counts: Floats | None) -> _Standardization:
    """By unweighted standard deviations. The `outcomes` matter only where there are several."""

    def spread(values: Floats) -> float:
        mean = np.average(values, weights=counts)
        return float(np.sqrt(np.average((values - mean) ** 2, weights=counts))) if np.ptp(values) else 0.0

    by_coefficient = {
        coefficient: spread(term.column(index, len(outcomes[0])))
        for term in fit.terms
        for index, coefficient in enumerate(term.coefficients)
    }
    spreads = np.array([by_coefficient.get(coefficient, 0.0) for coefficient in fit.coefficients])
    scales = np.where(spreads > 0, spreads, 1)
    if len(outcomes) > 1:
        scales /= np.repeat([spread(values) for values in outcomes], [len(part.estimates) for part in fit.parts])
    return _Standardization(scales=scales, is_slope=spreads > 0)


def _negative_part(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    part: Floats = (vectors * np.maximum(-values, 0)) @ vectors.T
    return part


def _added_parts(
    parts: list[ScoreProducts], bread: Floats, standardized: _Standardization | None
) -> list[ScoreProducts]:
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
    return [ScoreProducts(1.0, scores[values > 0]), ScoreProducts(-1.0, scores[values < 0])]


def eigenvalue_repair(
    model: Model, multiway: Multiway, parts: list[ScoreProducts]
) -> tuple[list[ScoreProducts], list[Finding]]:
    """What to add to the parts, if `multiway` asks for a repair and their sum needs one (methods.md, V7)."""
    if multiway not in REPAIRING_RULES:
        return [], []
    outcomes = [outcome_values(outcome, model.sample) for outcome in model.formula.outcomes]
    standardized = (
        None if multiway == "eigenvalue" else _standardization(model.fit, outcomes, model.sample.weights_to(0))
    )
    if not (added := _added_parts(parts, model.fit.bread, standardized)):
        return [], []
    message = "the variance had negative eigenvalues, which were set to zero, moving every standard error"
    if multiway == "eigenvalue":
        message += ". The result depends on the regressors' units"
    advice = Advice(model, multiway_remedy("eigenvalue_scaled")) if multiway == "eigenvalue" else None
    return added, [Finding("variance_repaired", message, advice=advice)]
