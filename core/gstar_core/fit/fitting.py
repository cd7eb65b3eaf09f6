"""Chooses the estimator that a request names, and fits it."""

from dataclasses import replace

import numpy as np

from gstar_core.arrays import Floats, product
from gstar_core.errors import InputError
from gstar_core.fit.effects import Effects, non_redundant
from gstar_core.fit.estimator import Design, Estimator, Input
from gstar_core.fit.estimators import ESTIMATORS
from gstar_core.fit.record import Fit
from gstar_core.fit.several_outcomes import for_several_outcomes, side_by_side
from gstar_core.fit.supplies import Supply
from gstar_core.language.expressions import evaluate
from gstar_core.language.formula import Formula, Variable
from gstar_core.language.terms import build_terms, require_moderate
from gstar_core.limits import Limits
from gstar_core.sample.selection import Sample
from gstar_core.spec.requests import Request


def estimator_for(request: Request, formula: Formula) -> Estimator:
    """Two may share a name, if one of them is for formulas with instruments."""
    namesakes = [each for each in ESTIMATORS if each.name == request.estimator]
    estimator = max(namesakes, key=lambda each: (Input.INSTRUMENTS in each.takes) == bool(formula.instruments))
    return for_several_outcomes(estimator) if len(formula.outcomes) > 1 else estimator


def fit_model(estimator: Estimator, request: Request, formula: Formula, sample: Sample, limits: Limits) -> Fit:
    spans_constant = formula.intercept or bool(formula.effects) or estimator.has_own_constant
    terms, endogenous, instruments = (
        build_terms(part, sample.table, limits, spans_constant=spans_constant, beside=formula.terms)
        for part in (formula.terms, formula.endogenous, formula.instruments)
    )
    # G* needs no outcome; noise that no design explains stands in for it.
    outcomes = [outcome_values(outcome, sample) for outcome in formula.outcomes]
    outcomes = outcomes or [np.random.default_rng(0).normal(size=len(sample.rows))]
    effects = non_redundant([sample.effect(term) for term in formula.effects])

    def fit_rows(multipliers: Floats | None) -> Fit:
        design = Design(
            sample=sample,
            terms=terms,
            endogenous=endogenous,
            instruments=instruments,
            has_intercept=spans_constant and not effects,
            effects=Effects(effects, product(sample.weights, multipliers)),
            multipliers=multipliers,
            cluster=request.cluster,
            unit=request.unit,
            time=request.time,
            limits=limits,
        )
        fits = [estimator.fit(design, outcome) for outcome in outcomes]
        return fits[0] if len(fits) == 1 else side_by_side(fits, formula.outcomes)

    needs_refits = Supply.HAT_MATRIX not in estimator.supplies
    return replace(fit_rows(None), supplies=estimator.supplies, reweighted=fit_rows if needs_refits else None)


def outcome_values(outcome: Variable, sample: Sample) -> Floats:
    if outcome.name.startswith("C("):
        raise InputError("invalid_formula", "the outcome must be numeric, not a factor", "formula")
    values = evaluate(outcome.node, sample.table, "formula")
    require_moderate(values, outcome.name, "formula")
    return values
