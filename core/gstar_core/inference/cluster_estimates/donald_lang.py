"""Donald and Lang's two steps: an intercept for each cluster, then least squares across the clusters."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.effects import Effects, essential
from gstar_core.fit.fitting import outcome_values
from gstar_core.fit.least_squares import least_squares, project
from gstar_core.fit.record import Fit
from gstar_core.fit.regressors import build_regressors
from gstar_core.language.terms import INTERCEPT, TermColumns
from gstar_core.model.fitted import Model


@dataclass(frozen=True)
class TwoSteps:
    intercepts: Floats
    second: Fit
    """Of the intercepts on the regressors and fixed effects that are constant within clusters, without weights."""


def two_steps(model: Model) -> TwoSteps:
    clusters, fit = model.clusters, model.fit
    constant, varying = [], []
    for term in fit.terms:
        is_constant = all(
            clusters.holds_constant(values)
            for values in (term.values, None if term.levels is None else term.levels.codes)
            if values is not None
        )
        if not is_constant:
            varying.append(term)
            continue
        values = None if term.values is None else term.values[clusters.representative]
        levels = None if term.levels is None else term.levels.take(clusters.representative)
        constant.append(TermColumns(term.coefficients, values, levels, term.columns))
    coarser = [grouping for grouping in fit.effects.groupings if clusters.nested_in(grouping)]
    others = [grouping for grouping in fit.effects.groupings if grouping not in coarser]
    intercepts = _intercepts(model, varying, others)
    between = Effects(essential([grouping.take(clusters.representative) for grouping in coarser]), None)
    intercept = not coarser and (INTERCEPT in fit.coefficients or bool(others) or not constant)
    regressors = build_regressors(constant, intercept, between, clusters.count, model.limits)
    return TwoSteps(intercepts, least_squares(regressors, constant, intercepts, between, clusters.count))


def _intercepts(model: Model, varying: list[TermColumns], others: list[Grouping]) -> Floats:
    clusters, weights, n_rows = model.clusters, model.sample.weights, len(model.sample.rows)
    effects = Effects([clusters, *others], weights)
    outcome = outcome_values(model.formula.outcomes[0], model.sample)
    regressors = build_regressors(varying, False, effects, n_rows, model.limits)
    lost = [each for each in regressors.dropped if each not in model.fit.dropped]
    if lost or (others and effects.rank < clusters.count + Effects(essential(others), weights).rank - 1):
        cause = lost[0].name if lost else "a fixed effect"
        detail = f"donald_lang cannot tell the clusters' intercepts from {cause}, which varies within clusters"
        raise InputError("not_identified", detail, "formula")
    slopes = regressors.transform @ project(regressors, effects.sweep(outcome), effects)[0]
    by_name = dict(zip(regressors.coefficients, slopes, strict=True))
    for term in varying:
        for index, coefficient in enumerate(term.coefficients):
            outcome = outcome - by_name.get(coefficient, 0) * term.column(index, n_rows)
    sums = np.concatenate([grouping.sum(weighted(outcome, weights)) for grouping in effects.groupings])
    return effects.solve(sums[:, None])[: clusters.count, 0]
