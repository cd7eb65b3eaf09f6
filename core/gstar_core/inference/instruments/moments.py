"""The variance of the excluded instruments' products with a residual, as Stata's ivreg2 estimates it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.fit.columns import DesignMatrix
from gstar_core.fit.regressors import squared_length
from gstar_core.inference.dependence import Dependence
from gstar_core.inference.instruments.reduced_forms import TesterFor
from gstar_core.inference.variance.cv1 import cv1_factor
from gstar_core.inference.variance.multiway import signed_groupings
from gstar_core.inference.variance.parameter_counts import counted_parameters
from gstar_core.inference.variance.record import VANISHING
from gstar_core.inference.wald import WaldTests
from gstar_core.model.fitted import Model


class NoVarianceError(Exception):
    """Says why a variance of the moments cannot be inverted."""


@dataclass(frozen=True, kw_only=True)
class Moments:
    """Takes the moments Z'r of the excluded instruments Z, net of the exogenous terms, and their variance."""

    instruments: DesignMatrix
    """Orthonormal: N × l."""
    weights: Floats | None
    meat: Callable[[Floats], Floats]
    """From a residual to the variance of its moments, l × l, with no small-sample factor."""
    factor: float
    """The small-sample factor of the F statistics."""
    most: int
    """The most moments whose variance the clusters can estimate."""
    source: str
    """What sets `most`, in words."""

    def totals(self, values: Floats) -> Floats:
        """The instruments' weighted products with a vector."""
        return self.instruments.total(weighted(values, self.weights))

    def variance(self, residuals: Floats, directions: Floats | None = None) -> Floats:
        """Of all moments, or of some orthonormal combinations of them. It is positive definite."""
        directions = np.eye(self.instruments.width) if directions is None else directions
        if directions.shape[1] > self.most:
            raise NoVarianceError(f"{self.source} are too few for {self.instruments.width} instruments")
        matrix: Floats = directions.T @ self.meat(residuals) @ directions
        values = np.linalg.eigvalsh(matrix)
        noise = max(VANISHING * squared_length(residuals, self.weights) / len(residuals), 1e-12 * np.abs(values).max())
        if values[0] < -noise:
            raise NoVarianceError("the variance of the instruments' scores is not positive definite")
        if values[0] <= noise:
            raise NoVarianceError("single clusters determine an instrument's coefficient, which then has no variance")
        return matrix


def _excluded(model: Model) -> DesignMatrix:
    stages = model.fit.stages
    excluded = stages.instruments.times(np.eye(stages.instruments.width)[:, stages.n_exogenous :])
    if excluded.width > len(excluded.dense):
        return excluded
    # Written out, a few instruments are summed without a pass over every control.
    return DesignMatrix(_rows(excluded), np.eye(excluded.width))


def _rows(matrix: DesignMatrix) -> Floats:
    return np.ascontiguousarray(matrix.written_out().T) if matrix.lookups else matrix.mixing.T @ matrix.dense


def _surplus(model: Model) -> int:
    """How many more parameters the first stage has than the second."""
    return model.fit.stages.instruments.width - len(model.fit.estimates)


def clustered_moments(model: Model) -> Moments:
    """Uncentred; with several cluster columns, by inclusion and exclusion, and with the factor of the fewest."""
    instruments = _excluded(model)
    weights = model.fit.effects.weights
    count = model.clusters.count
    signed = signed_groupings(model, "three_term")

    def meat(residuals: Floats) -> Floats:
        scaled = weighted(residuals, weights)
        if not model.is_clustered:
            return instruments.gram(scaled**2)
        sums = ((sign, instruments.sums(scaled, groups)) for sign, groups in signed)
        total: Floats = np.sum([sign * (scores.T @ scores) for sign, scores in sums], axis=0)
        return total

    counted = counted_parameters(model, model.dimensions, "xtreg") + _surplus(model)
    return Moments(
        instruments=instruments,
        weights=weights,
        meat=meat,
        factor=cv1_factor("xtreg", count, model.sample.n_obs, counted),
        most=count - 1,
        source=f"{count:,} clusters",
    )


def classical_moments(model: Model) -> Moments:
    """For errors that are independent and alike."""
    instruments = _excluded(model)
    weights = model.fit.effects.weights
    count = model.sample.n_obs - model.fit.effects.rank
    return Moments(
        instruments=instruments,
        weights=weights,
        meat=lambda residuals: squared_length(residuals, weights) / count * np.eye(instruments.width),
        factor=count / (model.df_residual - _surplus(model)),
        most=count,
        source=f"{count:,} observations",
    )


def kernel_moments(model: Model, dependence: Dependence) -> Moments:
    """Under a variance that has no clusters."""
    instruments = _excluded(model)
    weights = model.fit.effects.weights
    n_obs = model.sample.n_obs
    return Moments(
        instruments=instruments,
        weights=weights,
        meat=lambda residuals: dependence.products(instruments.sums(weighted(residuals, weights), dependence.groups)),
        factor=cv1_factor("areg", dependence.count or n_obs, n_obs, model.fit.n_parameters + _surplus(model)),
        most=dependence.groups.count - 1,
        source=dependence.source,
    )


def survey_moments(model: Model, tester_for: TesterFor) -> Moments:
    """Under the design that `tester_for` holds, whose variance needs nothing of a fit but its scores."""
    instruments = _excluded(model)
    weights = model.fit.effects.weights

    def tester(residuals: Floats) -> WaldTests:
        fit = replace(model.fit, scores=lambda groups: instruments.sums(weighted(residuals, weights), groups))
        return tester_for(model.with_fit(fit))

    df = int(tester(model.fit.stages.outcome).variance.df)
    return Moments(
        instruments=instruments,
        weights=weights,
        meat=lambda residuals: tester(residuals).variance.covariances(np.eye(instruments.width))[0],
        factor=1.0,
        most=df,
        source=f"the design's {df:,} degrees of freedom",
    )
