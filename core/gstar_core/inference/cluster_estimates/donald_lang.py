"""Donald and Lang's two steps: an intercept for each cluster, then least squares across the clusters."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, unsupported
from gstar_core.fit.effects import Dummies, Effects, non_redundant, take_rows
from gstar_core.fit.fitting import numeric_values, outcome_values
from gstar_core.fit.least_squares import least_squares, project
from gstar_core.fit.record import Fit
from gstar_core.fit.regressors import build_regressors
from gstar_core.inference.cluster_estimates.ibragimov_muller import within_clusters_remedy
from gstar_core.inference.cluster_estimates.options import EstimateOptions
from gstar_core.inference.cluster_estimates.tables import EstimateTables
from gstar_core.inference.leverage import quick_hat_of
from gstar_core.inference.leverage.effective_clusters import cluster_shares, effective_number
from gstar_core.language.terms import INTERCEPT, TermColumns
from gstar_core.model.advice import Advice
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, finished


@dataclass(frozen=True)
class _TwoSteps:
    """Each cluster's intercept, and the regression across clusters."""

    intercepts: Floats
    second: Fit
    """Of the intercepts on the regressors and fixed effects that are constant within clusters, without weights."""


def _is_constant_within(clusters: Grouping, effects: Dummies) -> bool:
    """Whether a set of fixed effects or slopes has one value in each cluster."""
    return clusters.nested_in(effects.levels) and (effects.values is None or clusters.holds_constant(effects.values))


def _two_steps(model: Model) -> _TwoSteps:
    """Estimates each cluster's intercept, and regresses those on the terms that are constant within clusters."""
    clusters = model.clusters
    fit = model.fit
    constant = []
    varying = []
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

    # An intercept is measured where the slopes' variables are zero, so here they are not centred.
    slopes = [Dummies(model.sample.effect(t[:-1]), numeric_values(t[-1], model.sample)) for t in model.formula.slopes]
    sets = [*map(Dummies, fit.effects.intercepts), *slopes]
    coarser = [each for each in sets if _is_constant_within(clusters, each)]
    others = [each for each in sets if each not in coarser]
    intercepts = _intercepts(model, varying, others)

    between = Effects(non_redundant(take_rows(coarser, clusters.representative)), None)
    intercept = not between.intercepts and (
        INTERCEPT in fit.coefficients or bool(fit.effects.intercepts) or not constant
    )
    regressors = build_regressors(constant, intercept, between, clusters.count, model.limits)
    return _TwoSteps(intercepts, least_squares(regressors, constant, intercepts, between, clusters.count))


def _intercepts(model: Model, varying: list[TermColumns], others: list[Dummies]) -> Floats:
    """The first step: each cluster's intercept (G), net of the terms and effects that vary within clusters."""
    clusters = model.clusters
    weights = model.sample.weights
    n_rows = len(model.sample.rows)
    effects = Effects([clusters, *others], weights)
    outcome = outcome_values(model.formula.outcomes[0], model.sample)
    regressors = build_regressors(varying, False, effects, n_rows, model.limits)
    lost = [each for each in regressors.dropped if each not in model.fit.dropped]
    alone = Effects(non_redundant(others), weights)
    if lost or effects.rank < clusters.count + alone.rank - bool(alone.intercepts):
        cause = lost[0].name if lost else "a fixed effect"
        detail = f"donald_lang cannot tell the clusters' intercepts from {cause}, which varies within clusters"
        raise InputError("not_identified", detail, "formula")
    slopes = regressors.transform @ project(regressors, effects.sweep(outcome), effects)[0]
    by_name = dict(zip(regressors.coefficients, slopes, strict=True))
    for term in varying:
        for index, coefficient in enumerate(term.coefficients):
            outcome = outcome - by_name.get(coefficient, 0) * term.column(index, n_rows)
    return effects.fitted_levels(outcome[:, None])[: clusters.count, 0]


def donald_lang_tests(model: Model, options: EstimateOptions) -> Plan[Findings]:
    """Classical t tests in the regression across clusters (methods.md, E2)."""
    tables = EstimateTables(model=model, options=options)
    steps = _two_steps(model)
    selection = np.array([[a == b for b in steps.second.coefficients] for a in model.fit.coefficients], float)
    rows = []
    for hypothesis in model.single_hypotheses("cluster-estimates"):
        if not selection[hypothesis.involved].any(axis=1).all():
            if model.specification.hypotheses:
                detail = f"donald_lang tests regressors that are constant within clusters, unlike {hypothesis.text}"
                raise unsupported(
                    "hypotheses", detail, advice=Advice(model, within_clusters_remedy(model, model.hypotheses))
                )
            continue
        contrast = hypothesis.matrix @ selection
        df = float(model.clusters.count - steps.second.n_parameters)
        if options.df == "effective_clusters":
            alpha = model.fit.whitened(hypothesis.matrix)
            shares = cluster_shares(quick_hat_of(model, model.clusters), model.sample, alpha)[1]
            df = effective_number(shares) - 1
            if not df > 1e-3:
                raise unsupported("df", f"G* leaves no degrees of freedom for {hypothesis.text}")
        error = float(np.sqrt(steps.second.dispersion) * np.linalg.norm(steps.second.whitened(contrast)))
        test = tables.t_test(hypothesis, float((contrast @ steps.second.estimates)[0]), error, df)
        rows.append(tables.add(hypothesis, steps.intercepts) | test)
    if not rows:
        detail = "donald_lang needs a regressor that is constant within clusters"
        raise unsupported("method", detail, advice=Advice(model, within_clusters_remedy(model, model.hypotheses)))
    return finished(tables.findings(rows))
