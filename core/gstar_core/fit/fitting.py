"""Chooses the estimator that a request names, and fits it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gstar_core.arrays import Floats, product
from gstar_core.errors import InputError, listing
from gstar_core.fit.effects import Effects, with_slopes
from gstar_core.fit.estimator import Design, Estimator, Input, SeparationError
from gstar_core.fit.estimators import ESTIMATORS
from gstar_core.fit.record import Fit
from gstar_core.fit.several_outcomes import for_several_outcomes, side_by_side
from gstar_core.language.expressions import evaluate
from gstar_core.language.formula import Formula
from gstar_core.language.terms import build_terms, require_moderate
from gstar_core.language.variables import Term, Variable
from gstar_core.limits import Limits
from gstar_core.sample.selection import Sample, without_singletons
from gstar_core.spec.requests import Request
from gstar_core.spec.results import Notice

SEPARATED_ROWS = "separated_rows"


def estimator_for(request: Request, formula: Formula) -> Estimator:
    """Two may share a name, if one of them is for formulas with instruments."""
    namesakes = [each for each in ESTIMATORS if each.name == request.estimator]
    estimator = max(namesakes, key=lambda each: (Input.INSTRUMENTS in each.takes) == bool(formula.instruments))
    return for_several_outcomes(estimator) if len(formula.outcomes) > 1 else estimator


def fit_model(estimator: Estimator, request: Request, formula: Formula, sample: Sample, limits: Limits) -> Fit:
    """Without the rows that the estimator finds to be separated."""
    whole = sample
    while True:
        try:
            fit = _fit_sample(estimator, request, formula, sample, limits)
            return fit if sample is whole else _with_fewer_rows(fit, sample)
        except SeparationError as separation:
            sample = _without(separation, request, formula, sample)
        except InputError as error:
            if sample is whole:
                raise
            detail = f"{error.detail}. {_left_out(sample)}"
            raise InputError(
                "separation" if error.code == "no_coefficients" else error.code, detail, error.field
            ) from None


def _without(separation: SeparationError, request: Request, formula: Formula, sample: Sample) -> Sample:
    if separation.rows.all():
        raise InputError("separation", f"{separation.detail}, which are all that remain", "formula") from None
    if len(formula.outcomes) > 1:
        detail = f"{separation.detail} for one of the outcomes, which must share their rows; fit each by itself"
        raise InputError("separation", detail, "formula") from None
    sample = sample.take(np.flatnonzero(~separation.rows), "separated")
    return without_singletons(sample, formula) if request.drop_singletons else sample


def _left_out(sample: Sample) -> str:
    count = sample.n_dropped["separated"]
    return (
        f"The fixed effects or regressors predict the outcome perfectly in {count:,} row{'s' * (count > 1)} "
        "(separation), as where it is always zero in some group. Those rows allow no estimates, and are left out"
    )


def _with_fewer_rows(fit: Fit, sample: Sample) -> Fit:
    lost = f". Without them there is no estimate of {listing([each.name for each in fit.dropped])}" * bool(fit.dropped)
    notice = Notice(code=SEPARATED_ROWS, message=_left_out(sample) + lost)
    return replace(fit, smaller_sample=sample, warnings=(notice, *fit.warnings))


def _fit_sample(estimator: Estimator, request: Request, formula: Formula, sample: Sample, limits: Limits) -> Fit:
    spans_constant = formula.intercept or bool(formula.effects) or estimator.has_own_constant
    terms, endogenous, instruments = (
        build_terms(part, sample.table, limits, spans_constant=spans_constant, beside=formula.terms)
        for part in (formula.terms, formula.endogenous, formula.instruments)
    )
    # G* needs no outcome; noise that no design explains stands in for it.
    outcomes = [outcome_values(outcome, sample) for outcome in formula.outcomes]
    outcomes = outcomes or [np.random.default_rng(0).normal(size=len(sample.rows))]
    effects = absorbed_effects(formula.effects, formula.slopes, sample)
    offset = np.sum([numeric_values(each, sample) for each in formula.offsets], axis=0) if formula.offsets else None

    def fit_rows(multipliers: Floats | None) -> Fit:
        design = Design(
            sample=sample,
            terms=terms,
            endogenous=endogenous,
            instruments=instruments,
            has_intercept=spans_constant and not formula.effects,
            effects=effects if multipliers is None else effects.reweighted(product(sample.weights, multipliers)),
            offset=offset,
            multipliers=multipliers,
            cluster=request.cluster,
            unit=request.unit,
            time=request.time,
            fuller_alpha=request.fuller_alpha,
            limits=limits,
        )
        fits = [estimator.fit(design, outcome) for outcome in outcomes]
        return fits[0] if len(fits) == 1 else side_by_side(fits, formula.outcomes)

    def refit_rows(multipliers: Floats) -> Fit:
        while True:
            try:
                return fit_rows(multipliers)
            except SeparationError as separation:
                multipliers = np.where(separation.rows, 0, multipliers)
                if len(outcomes) > 1 or not multipliers.any():
                    raise

    return replace(fit_rows(None), supplies=estimator.supplies, reweighted=refit_rows)


def absorbed_effects(intercepts: Sequence[Term], slopes: Sequence[Term], sample: Sample) -> Effects:
    sloped = [(sample.effect(term[:-1]), numeric_values(term[-1], sample)) for term in slopes]
    return Effects(with_slopes([sample.effect(term) for term in intercepts], sloped), sample.weights)


def numeric_values(variable: Variable, sample: Sample) -> Floats:
    values = evaluate(variable.node, sample.table, "formula")
    require_moderate(values, variable.name, "formula")
    return values


def outcome_values(outcome: Variable, sample: Sample) -> Floats:
    if outcome.name.startswith("C("):
        raise InputError("invalid_formula", "the outcome must be numeric, not a factor", "formula")
    return numeric_values(outcome, sample)
