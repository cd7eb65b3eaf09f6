"""Chooses the level of clustering from the regressors alone. A test on the outcome would pass just the samples that
mislead."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping, all_rows, intersection
from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions.structure_warnings import FEWEST_STRATA, columns_behind
from gstar_core.model.fitted import Model
from gstar_core.model.panel_structure import factor_columns, ordered_periods, whole_columns
from gstar_core.model.strata import Strata, strata_in, understates_variance
from gstar_core.model.treatment import is_a_switch, regressor_column, treated_rows
from gstar_core.sample.assignment import Assignment
from gstar_core.spec.report import ReportRequest

FEWEST_COARSER = 6
"""Clusters at a level that the design suggests, but does not demand."""
CORRELATED = 1.25
"""How many times the variance that a coarser group's shock would cause may exceed what the finer clusters see."""
MANY_STRATA = 20
_PAIRS = 2.5
"""Strata with no more clusters than this, on average, count as pairs."""


@dataclass(frozen=True, kw_only=True)
class Levels:
    """The model at the level of assignment, and at the level that the report recommends."""

    assigned: Model
    """Clustered as the tested regressor was assigned, or else as the request says."""
    assigned_by: str | None
    chosen: Model
    reason: str | None
    """Why that is not the request's level."""
    too_coarse: str | None
    """A level within which the regressor is correlated, but which has too few clusters to use."""


def _assigned_columns(model: Model, request: ReportRequest) -> list[Floats]:
    """What was assigned: the treatment, the instruments, or else the tested regressors."""
    fit = model.fit
    involved = model.hypotheses[0].involved
    if request.treatment is not None:
        arms = model.sample.grouping(request.treatment)
        return [
            (treated_rows(model, request.treatment, any_text=True) if arms.count == 2 else arms.codes).astype(float)
        ]
    if fit.has(Supply.FIRST_STAGE) and max(involved) >= fit.stages.n_exogenous:
        names = [name for term in model.formula.instruments for variable in term for name in variable.columns]
        return [model.sample.grouping(name).codes.astype(float) for name in whole_columns(model, names)]
    return [column for index in involved if (column := regressor_column(model, index)) is not None]


def _is_assigned_by(groups: Grouping, values: Floats, model: Model, periods: Grouping, *, is_named: bool) -> bool:
    """Whether the values are the same throughout a group, in each period, and that is no accident of the coding."""
    if periods.holds_constant(values):
        return False
    cells = intersection([groups, periods])
    if not cells.holds_constant(values):
        return False
    assignment = Assignment(units=groups, doses=values, periods=periods)
    lasts = is_a_switch(values) and assignment.is_absorbing
    # With one cluster in each cell anything is constant there, so only a treatment that lasts shows the level.
    if intersection([cells, *model.dimensions]).count < 1.5 * cells.count and not lasts:
        return groups.holds_constant(values)
    if is_named:
        return True
    # Cohorts, or the treated and the others, are made by the treatment and did not receive it.
    n_paths = len(np.unique(assignment.starts))
    return groups.count >= 4 and (groups.count >= 2 * n_paths or groups.count > max(n_paths, MANY_STRATA))


def _stated_level(model: Model, name: str) -> Grouping | None:
    """The groups of `assigned_by`; None if the clusters already keep each of them whole."""
    groups = model.sample.grouping(name)
    if groups.count < 2:
        raise InputError("too_few_clusters", f"'{name}' has one group in the sample", "assigned_by")
    return None if any(groups.nested_in(clusters) for clusters in model.dimensions) else groups


def _assigning_level(model: Model, request: ReportRequest, time: str | None) -> Grouping | None:
    """The coarsest groups by which the tested regressor was assigned; None unless the clusters cut them up."""
    if request.sent("assigned_by"):
        return None if request.assigned_by is None else _stated_level(model, request.assigned_by)
    sample = model.sample
    own = columns_behind(model, model.hypotheses[:1]) | {request.treatment, time}
    periods = all_rows(len(sample.rows)) if time is None else ordered_periods(model, time)
    names = dict.fromkeys([*request.levels, *(name for name in factor_columns(model) if name not in own)])
    columns = _assigned_columns(model, request)
    for groups in sorted(map(sample.grouping, names), key=lambda each: each.count):
        is_of_time = time is not None and (periods.nested_in(groups) or groups.nested_in(periods))
        if groups.count < 2 or is_of_time or any(groups.nested_in(clusters) for clusters in model.dimensions):
            continue
        if any(
            _is_assigned_by(groups, each, model, periods, is_named=groups.name in request.levels) for each in columns
        ):
            return groups
    return None


def _coarsened(model: Model, groups: Grouping) -> Model:
    """The model clustered by these groups, in place of the clusters that lie in them.

    Clusters that cross the groups stay as a second dimension, if they are the fewer.
    """
    kept = [each.name for each in model.dimensions if model.is_clustered and not each.nested_in(groups)]
    if len(model.dimensions) == 1 and model.clusters.count > groups.count:
        kept = []
    return model.clustered_by([groups.name, *kept])


def _is_correlated_within(model: Model, groups: Grouping, time: str | None) -> bool:
    """Whether a shock to a whole group, for good or in one period, would add variance that the clusters miss.

    A unit shock to each cell adds to the estimate's variance the sum over cells of the residualized regressor's
    squared total. The clusters see only the totals of their own cells.
    """
    projection = model.fit.geometry.projection
    alphas = model.fit.geometry.directions[model.hypotheses[0].involved].T
    rounding = 1e-9 * (alphas**2).sum(axis=0)

    def added_variance(cells: Grouping) -> Floats:
        totals = projection.basis.sums(projection.weights, cells) @ alphas
        squares: Floats = (totals**2).sum(axis=0)
        return squares

    durations = [all_rows(len(groups.codes))]
    if time is not None:
        durations.append(model.sample.grouping(time))
    for periods in durations:
        real = added_variance(intersection([groups, periods]))
        seen = added_variance(intersection([model.clusters, periods]))
        if (real > CORRELATED * seen + rounding).any():
            return True
    return False


def _coarser_levels(model: Model, request: ReportRequest) -> Iterator[Grouping]:
    """Those of the request's `levels` that hold whole clusters, from the finest to the coarsest."""
    for groups in sorted(map(model.sample.grouping, request.levels), key=lambda each: -each.count):
        if len(model.dimensions) == 1 and 1 < groups.count < model.clusters.count and model.clusters.nested_in(groups):
            yield groups


def _small_strata(model: Model) -> Strata | None:
    """The strata to cluster by, where their effects make the finer clusters understate the variance."""
    strata = strata_in(model, columns_behind(model, model.hypotheses[:1]))
    alphas = model.fit.geometry.directions[model.hypotheses[0].involved].T
    if strata is None or not understates_variance(model, strata, alphas):
        return None
    # With few strata, CV2 at the finer level mends the bias and keeps more degrees of freedom.
    can_stay = model.fit.has(Supply.HAT_MATRIX) and strata.size > _PAIRS
    return strata if strata.groups.count >= (MANY_STRATA if can_stay else FEWEST_STRATA) else None


def choose_levels(model: Model, request: ReportRequest, time: str | None) -> Levels:
    """Starts at the request's clusters, and makes them coarser for each of three reasons that applies."""
    # The regressor was assigned by groups that the clusters cut up.
    assigning = _assigning_level(model, request, time)
    assigned = model if assigning is None else _coarsened(model, assigning)
    chosen = assigned
    reason = None if assigning is None else f"the tested regressor was assigned by {assigning.name}"

    # The regressor is correlated within one of the request's other levels.
    too_coarse = None
    for groups in _coarser_levels(assigned, request):
        if chosen.clusters.nested_in(groups) and _is_correlated_within(chosen, groups, time):
            if groups.count < FEWEST_COARSER:
                too_coarse = groups.name
                break
            chosen = model.clustered_by([groups.name])
            reason = f"the tested regressor is correlated within {groups.name}"

    # The formula has effects for pairs or other small strata.
    strata = None if request.declines("strata") else _small_strata(chosen)
    if strata is not None:
        chosen = model.clustered_by([strata.groups.name])
        reason = f"the effects of {strata.groups.name} are for groups of about {strata.size:.2g} clusters"

    return Levels(
        assigned=assigned,
        assigned_by=None if assigning is None else assigning.name,
        chosen=chosen,
        reason=reason,
        too_coarse=too_coarse,
    )
