"""Warnings about how a model's effects and periods meet its clusters, which the clusters' sizes do not show."""

from collections.abc import Iterator, Sequence

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.errors import listing
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import remedies
from gstar_core.inference.cautions.hazards import rests_on_one
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.model.goodman_bacon import Comparisons, two_by_two_comparisons
from gstar_core.model.panel_structure import factor_columns, looks_like_a_period, ordered_periods, period_column
from gstar_core.model.strata import strata_in, understates_variance
from gstar_core.model.treatment import columns_of, dummy_rows, involves
from gstar_core.sample.assignment import Assignment
from gstar_core.sample.periods import periods_in_order

SMALL_STRATA = "small_strata"
STAGGERED = "staggered_adoption"
PERSISTENT = "persistent_period_shocks"
FEWEST_STRATA = 6
"""To cluster by."""
PERSISTENCE = 0.7
PERSISTENCE_INFLATES = 1.3


def _alphas(model: Model, hypotheses: Sequence[Hypothesis]) -> Floats:
    involved = sorted({index for hypothesis in hypotheses for index in hypothesis.involved})
    return model.fit.geometry.directions[involved].T


def columns_behind(model: Model, hypotheses: Sequence[Hypothesis]) -> frozenset[str]:
    """Those of the factors' columns that the tested terms use."""
    tested = [model.fit.coefficients[index] for hypothesis in hypotheses for index in hypothesis.involved]
    schema = model.sample.table.schema
    return frozenset(name for name in factor_columns(model) if any(involves(each, name, schema) for each in tested))


def small_strata(model: Model, hypotheses: Sequence[Hypothesis]) -> Iterator[Finding]:
    """Warns where effects for small groups of clusters take up much of the clusters' errors."""
    if not model.is_clustered or (strata := strata_in(model, columns_behind(model, hypotheses))) is None:
        return
    if understates_variance(model, strata, _alphas(model, hypotheses)):
        name = strata.groups.name
        coarser = Remedy("regression", {"cluster": [name]}).local() if strata.groups.count >= FEWEST_STRATA else None
        # CV2 has no term for a cluster that the estimate rests on, and another warning advises on that.
        adjusted = None if rests_on_one(model, hypotheses) else remedies.BELL_MCCAFFREY.local()
        yield Finding(
            SMALL_STRATA,
            f"the effects of '{name}' are for groups of about {strata.size:.2g} clusters of "
            f"'{strata.clusters.name}' and take up much of their errors, so at this level CV1's standard errors are "
            "too small and CV3's too large",
            advice=Advice(model, coarser, adjusted),
        )


def weight_of_bad_controls(comparisons: Comparisons | None) -> str:
    """The words that say how much of the estimate comes from comparisons with units that are already treated."""
    if comparisons is None:
        return ""
    weight = comparisons.weight_on_already_treated
    share = "under 0.1%" if weight < 0.001 else f"{'' if comparisons.is_exact else 'about '}{weight:.1%}"
    return f" in comparisons with {share} of the weight (Goodman-Bacon 2021)"


def staggered_adoption(model: Model, hypotheses: Sequence[Hypothesis]) -> Iterator[Finding]:
    """Warns of a tested dummy that is switched on in several periods, beside effects for units and periods."""
    factors = factor_columns(model)
    if len(factors) < 2:
        return
    for index in dict.fromkeys(index for hypothesis in hypotheses for index in hypothesis.involved):
        if (treated := dummy_rows(model, index)) is None:
            continue
        time = period_column(model, treated, columns_of(model, model.fit.coefficients[index]))
        if time is None or time not in factors:
            continue
        periods = ordered_periods(model, time)
        units = (model.sample.grouping(name) for name in factors if name != time)
        assignments = (Assignment(units=each, doses=treated, periods=periods) for each in units)
        if staggered := next((each for each in assignments if each.is_staggered), None):
            dates = listing(staggered.adoption_periods, 4)
            # Persons who only stand in for the data's do not show when the real ones are first treated.
            are_made_up = model.sample.sums is not None and model.sample.sums.nested is not None
            comparisons = None if are_made_up else two_by_two_comparisons(staggered, model.sample.weights)
            yield Finding(
                STAGGERED,
                f"treatment begins in several periods of '{time}' "
                f"({dates}), so units that are already treated serve as controls{weight_of_bad_controls(comparisons)}. "
                "If the effect differs over time or between these cohorts, the estimate need not be an average of the "
                "effects. The did analysis allows for that",
                subjects=[model.fit.coefficients[index].name],
            )


def persistent_period_shocks(model: Model, hypotheses: Sequence[Hypothesis]) -> Iterator[Finding]:
    """Warns where the periods are clusters, which must be independent, and the tested regressor persists."""
    names = [each.name for each in model.dimensions if each.name in model.sample.table.column_names]
    time = next((name for name in names if name == model.specification.time or looks_like_a_period(model, name)), None)
    if time is None or len(model.dimensions) < 2 or model.fit.has(Supply.DIFFERENCED_RESIDUALS):
        return
    projection = model.fit.geometry.projection
    periods = periods_in_order(model.sample, time)
    alphas = _alphas(model, hypotheses)
    totals = projection.basis.sums(projection.weights, periods) @ alphas
    # Period effects leave nothing of the regressor for a common shock to meet.
    totals = totals[:, (totals**2 / periods.sum(projection.weights)[:, None]).sum(axis=0) > 1e-9 * (alphas**2).sum(0)]
    lagged = sum(PERSISTENCE**lag * (totals[lag:] * totals[:-lag]).sum(axis=0) for lag in range(1, 20))
    if (inflation := np.max(1 + 2 * lagged / (totals**2).sum(axis=0), initial=0)) > PERSISTENCE_INFLATES:
        yield Finding(
            PERSISTENT,
            f"clustering by '{time}' takes the periods' shocks to be independent, but the tested regressor "
            "persists from one period to the next. If the shocks do too, their part of the variance can be "
            f"{inflation:.1f} times what is estimated, and every test rejects too often. Effects for '{time}' would "
            "remove them",
        )


def structure_notices(model: Model, hypotheses: Sequence[Hypothesis]) -> list[Finding]:
    """All of these warnings, for the hypotheses that are tested."""
    checks = (small_strata, staggered_adoption, persistent_period_shocks)
    return [notice for check in checks if hypotheses for notice in check(model, hypotheses)]
