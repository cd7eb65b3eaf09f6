"""Wooldridge's test for serial correlation in a panel's errors."""

import numpy as np

from gstar_core.errors import InputError
from gstar_core.fit.differencing import fit_differences
from gstar_core.fit.fitting import outcome_values
from gstar_core.fit.supplies import Supply
from gstar_core.inference.wald.distributions import f_tail
from gstar_core.language.terms import TermColumns, build_terms
from gstar_core.model.findings import Finding, as_findings
from gstar_core.model.fitted import Model
from gstar_core.model.support import Needs
from gstar_core.sample.periods import period_notices, previous_rows
from gstar_core.spec.diagnostics import SerialCorrelation


def wooldridge_test(model: Model, time: str) -> tuple[SerialCorrelation, list[Finding]]:
    """Regresses differenced residuals on their lag, clustered by unit, as Stata's `xtserial` (methods.md, D3)."""
    unit = model.specification.unit or next((name for name in model.specification.cluster if name != time), None)
    Needs("it", Supply.HAT_MATRIX).require(model.estimator)
    if unit is None:
        raise InputError("missing_option", "it needs 'unit', the column of panel ids", "unit")
    sample = model.sample
    fit = model.fit
    notices = as_findings(period_notices(sample, time, sample.grouping(unit)))
    if not fit.has(Supply.DIFFERENCED_RESIDUALS):
        units = sample.grouping(unit)
        outcome = outcome_values(model.formula.outcomes[0], sample)
        sample, fit = fit_differences(sample, units, time, _varying_terms(model, unit), False, outcome, model.limits)
    residuals = fit.geometry.projection.residuals
    previous = previous_rows(sample, sample.grouping(unit), time)
    rows = np.flatnonzero(previous >= 0)
    units = sample.grouping(unit).take(rows)
    lagged = residuals[previous[rows]]
    if units.count < 2 or np.isnan(fit.dispersion) or not lagged.any():
        raise InputError("too_few_observations", "it needs residuals in two units with three periods in a row", "time")
    scaled = lagged if sample.weights is None else lagged * sample.weights[rows]
    slope = float(scaled @ residuals[rows] / (scaled @ lagged))
    scores = units.sum(scaled * (residuals[rows] - slope * lagged)) / (scaled @ lagged)
    variance = float(scores @ scores) * units.count / (units.count - 1)
    statistic = (slope + 0.5) ** 2 / variance if variance > 1e-28 else np.nan
    return SerialCorrelation(
        correlation=slope,
        std_error=np.sqrt(variance),
        statistic=statistic,
        df=units.count - 1,
        p_value=f_tail(statistic, 1, units.count - 1),
        n_obs=len(rows),
    ), notices


def _varying_terms(model: Model, unit: str) -> list[TermColumns]:
    """The regressors, and as dummies the fixed effects that differencing does not remove."""
    sample = model.sample
    varying = [term for term in model.formula.effects if not sample.grouping(unit).nested_in(sample.effect(term))]
    varying += model.formula.slopes
    return [*model.fit.terms, *build_terms(varying, sample.table, model.limits, spans_constant=False)]
