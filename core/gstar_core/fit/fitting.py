"""Chooses the estimator that a request names, and fits it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gstar_core.arrays import Floats, product
from gstar_core.errors import InputError
from gstar_core.fit.effects.absorption import Effects, essential
from gstar_core.fit.estimators.first_difference import first_difference
from gstar_core.fit.estimators.two_stage import two_stage, two_step_gmm
from gstar_core.fit.least_squares import least_squares
from gstar_core.fit.likelihood.maximization import maximum_likelihood
from gstar_core.fit.quasi_demeaning import correlated_random_effects, nested_random_effects, random_effects
from gstar_core.fit.record import Fit
from gstar_core.fit.regressors import build_regressors
from gstar_core.fit.several_outcomes import side_by_side
from gstar_core.language.expressions import evaluate
from gstar_core.language.formula import Formula, Variable
from gstar_core.language.terms import TermColumns, build_terms, require_moderate
from gstar_core.limits import Limits
from gstar_core.sample.periods import period_notices, previous_rows
from gstar_core.sample.selection import Sample
from gstar_core.spec.requests import LIKELIHOOD_ESTIMATORS, PANEL_ESTIMATORS, Request


def fit_model(request: Request, formula: Formula, sample: Sample, limits: Limits) -> tuple[Sample, Fit]:
    """The sample comes back too, since differencing loses rows."""
    spans_constant = formula.intercept or bool(formula.effects) or request.estimator.startswith("ordered")
    terms, endogenous, instruments = (
        build_terms(part, sample.table, limits, spans_constant=spans_constant, beside=formula.terms)
        for part in (formula.terms, formula.endogenous, formula.instruments)
    )
    # G* needs no outcome; noise that no design explains stands in for it.
    outcomes = [outcome_values(outcome, sample) for outcome in formula.outcomes]
    outcomes = outcomes or [np.random.default_rng(0).normal(size=len(sample.rows))]
    if request.estimator in PANEL_ESTIMATORS:
        return _fit_panel(request, formula, sample, terms, outcomes[0], limits)
    effects = essential([sample.effect(term) for term in formula.effects])

    def fit_rows(multipliers: Floats | None) -> Fit:
        weights = product(sample.weights, multipliers)
        absorbed = Effects(effects, weights)
        if formula.instruments:
            stages = terms, endogenous, instruments
            fits = [two_stage(stages, formula.intercept, y, absorbed, sample.n_obs, limits) for y in outcomes]
        else:
            intercept = spans_constant and not effects
            regressors = build_regressors(terms, intercept, absorbed, len(sample.rows), limits)
            fits = [
                maximum_likelihood(request.estimator, regressors, terms, y, weights, sample.n_obs)
                if request.estimator in LIKELIHOOD_ESTIMATORS
                else least_squares(regressors, terms, y, absorbed, sample.n_obs)
                for y in outcomes
            ]
        if request.estimator == "gmm":
            return two_step_gmm(fits[0], sample.cells(request.cluster), multipliers)
        return fits[0] if len(fits) == 1 else side_by_side(fits, formula.outcomes)

    fit = fit_rows(None)
    return sample, fit if fit.projection is not None else replace(fit, reweighted=fit_rows)


def outcome_values(outcome: Variable, sample: Sample) -> Floats:
    if outcome.name.startswith("C("):
        raise InputError("invalid_formula", "the outcome must be numeric, not a factor", "formula")
    values = evaluate(outcome.node, sample.table, "formula")
    require_moderate(values, outcome.name, "formula")
    return values


def _fit_panel(
    request: Request, formula: Formula, sample: Sample, terms: Sequence[TermColumns], outcome: Floats, limits: Limits
) -> tuple[Sample, Fit]:
    units = sample.grouping(request.unit or request.cluster[0])
    if request.estimator == "first_difference":
        assert request.time is not None
        later, fit = first_difference(sample, units, request.time, terms, formula.intercept, outcome, limits)
        return later, replace(fit, warnings=(*fit.warnings, *period_notices(sample, request.time, units)))
    if request.time is not None:
        previous_rows(sample, units, request.time)  # Refuses a period that a unit has twice, as xtset does.
    regressors = build_regressors(terms, formula.intercept, Effects([], None), len(outcome), limits)
    if request.estimator == "nested_random_effects":
        return sample, nested_random_effects(regressors, terms, outcome, units, sample.grouping(request.cluster[0]))
    if request.estimator == "correlated_random_effects":
        return sample, correlated_random_effects(regressors, terms, outcome, units, limits)
    return sample, random_effects(regressors, terms, outcome, units)
