"""The fits behind each method of `did`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Floats, Ints, weighted
from gstar_core.errors import InputError, listing, unsupported
from gstar_core.fit.linear.imputation import Imputation
from gstar_core.fit.linear.untreated import UntreatedFit
from gstar_core.limits import Limits
from gstar_core.model.event_study.averages import Averages, cells_for
from gstar_core.model.event_study.comparisons import callaway_santanna
from gstar_core.model.event_study.controls import extended_controls, with_trends_by_trait
from gstar_core.model.event_study.linear import LinearAverages
from gstar_core.model.event_study.panel import Panel, comparable_rows, panel_of
from gstar_core.model.event_study.regressions import RegressionAverages
from gstar_core.model.event_study.specification import Specification, not_identified, with_two_way_effects
from gstar_core.model.fitted import sample_for
from gstar_core.model.identification import NOT_IDENTIFIED
from gstar_core.spec.did import DidMethod, DidRequest
from gstar_core.spec.results import Notice


@dataclass(frozen=True, kw_only=True)
class EventStudy:
    """The fit from which each kind of effect is read. For some methods they are all one."""

    overall: Averages
    by_cohort: Averages
    after: Averages
    """By event time, from the first period that treatment may affect."""
    before: Averages
    """By event time, before that. It has no such cell if no unit is seen twice before treatment."""
    dropped_controls: Sequence[str]

    @property
    def panel(self) -> Panel:
        """The rows that can be compared. Only the overall effect of `twfe` uses more."""
        return self.after.panel

    def in_all_clusters(self, source: Averages, by_cluster: Floats) -> Floats:
        """Spreads a matrix with a row for each cluster of one fit over all of the `panel`'s clusters."""
        rows = np.searchsorted(self.panel.sample.rows, source.panel.sample.rows[source.clusters.representative])
        result = np.zeros((self.after.clusters.count, by_cluster.shape[1]))
        result[self.after.clusters.codes[rows]] = by_cluster
        return result


def _study(
    specification: Specification, source: Averages, before: Averages | None, dropped: Sequence[str] = ()
) -> EventStudy:
    """The study whose effects of treatment all come from one fit."""
    if isinstance(source, RegressionAverages):
        dropped = _dropped_controls(specification, source)
    return EventStudy(overall=source, by_cohort=source, after=source, before=before or source, dropped_controls=dropped)


def _dropped_controls(specification: Specification, source: RegressionAverages) -> list[str]:
    """Refuses a regression in which the controls leave no effect."""
    fit = source.model.fit
    if not (source.is_identified & source.is_treated).any():
        raise not_identified(specification.names_among(list(fit.aliases)))
    return specification.names_among(fit.dropped)


def _untreated_fit(specification: Specification) -> UntreatedFit:
    panel = specification.panel
    controls = list(with_trends_by_trait(specification.controls, panel))
    weights = weighted((~panel.affected).astype(float), panel.sample.weights)
    return UntreatedFit(specification.effects.sets, controls, weights, specification.limits)


def _leads(specification: Specification) -> Averages | None:
    """The regression of the untreated rows alone on a dummy for each event time, but for each cohort's last."""
    if not specification.panel.is_before.any():
        return None
    panel = specification.panel.without(specification.panel.affected)
    untreated = specification.on(panel)
    controls = list(with_trends_by_trait(untreated.controls, panel))
    try:
        return RegressionAverages(untreated, cells_for(panel.event_times, panel.is_before), controls)
    except InputError as error:
        if error.code in ("not_identified", "too_few_observations", "too_few_clusters"):
            return None
        raise


def _imputation(specification: Specification, whole: Panel) -> EventStudy:
    panel, fit = specification.panel, _untreated_fit(specification)
    if (lost := fit.unpredictable()).any():
        if lost[panel.treated].all():
            raise not_identified(specification.names_among(fit.regressors.dropped))
        message = (
            f"the untreated rows cannot predict {panel.sample.n_rows_in(lost):,} of the treated ones, given the "
            "controls and the fixed effects, so the averages leave those out. They are of "
            f"{listing(panel.cell_names(lost))}"
        )
        panel = panel.without(lost, "not_imputed", Notice(code=NOT_IDENTIFIED, message=message))
        specification = specification.on(panel)
        fit = _untreated_fit(specification)
    cells = cells_for(panel.cell_keys, panel.affected)
    estimator = Imputation(fit, cells, panel.sample, specification.clusters, specification.outcome)
    source = LinearAverages(specification, cells, estimator, specification.effects, fit.basis.width + cells.count - 1)
    return _study(specification, source, _leads(specification), specification.names_among(fit.regressors.dropped))


def _callaway_santanna(specification: Specification, whole: Panel) -> EventStudy:
    return _study(specification, callaway_santanna(specification), None)


def _etwfe(specification: Specification, whole: Panel) -> EventStudy:
    panel = specification.panel
    cells = cells_for(panel.cell_keys, panel.affected)
    controls = list(
        extended_controls(specification.controls, panel, cells, specification.effects, specification.limits)
    )
    source, before = RegressionAverages(specification, cells, controls), None
    if panel.is_before.any():
        # Event times before treatment are negative, so they cannot meet a cell's key.
        keys = np.where(panel.affected, panel.cell_keys, panel.event_times)
        before = RegressionAverages(specification, cells_for(keys, panel.affected | panel.is_before), controls)
    return _study(specification, source, before)


def _sun_abraham(specification: Specification, whole: Panel) -> EventStudy:
    panel = specification.panel
    cells = cells_for(panel.cell_keys, panel.affected | panel.is_before)
    return _study(specification, RegressionAverages(specification, cells, specification.controls), None)


def _pooled(specification: Specification, keys: Ints) -> RegressionAverages:
    """With a dummy for each key among the rows that are averaged, and for each event time among other affected ones."""
    panel = specification.panel
    own_keys = panel.event_times - panel.event_times.min() + keys.max() + 1
    cells = cells_for(np.where(panel.treated & panel.is_in_window, keys, own_keys), panel.affected)
    return RegressionAverages(specification, cells, specification.controls)


def _twfe(specification: Specification, whole: Panel) -> EventStudy:
    panel = specification.panel
    on_all_rows = specification if whole.sample is panel.sample else specification.on(whole)
    overall = _pooled(on_all_rows, np.zeros(len(whole.treated), np.intp))
    by_time = cells_for(panel.event_times, panel.affected | panel.is_before)
    after = RegressionAverages(specification, by_time, specification.controls)
    return EventStudy(
        overall=overall,
        by_cohort=_pooled(specification, panel.cohorts.of_rows),
        after=after,
        before=after,
        dropped_controls=_dropped_controls(on_all_rows, overall),
    )


_METHODS: dict[DidMethod, Callable[[Specification, Panel], EventStudy]] = {
    "imputation": _imputation,
    "callaway_santanna": _callaway_santanna,
    "etwfe": _etwfe,
    "sun_abraham": _sun_abraham,
    "twfe": _twfe,
}
"""Each takes the rows that can be compared, and then all rows."""


def event_study(request: DidRequest, table: pa.Table, limits: Limits) -> EventStudy:
    """Draws the sample, dates its treatments, and fits the request's method."""
    formula = with_two_way_effects(request, table.schema, limits)
    whole = panel_of(request, request.unit or request.cluster[0], sample_for(request, formula, table), table)
    panel = comparable_rows(whole, request)
    study = _METHODS[request.method](
        Specification(request, formula.with_offsets_in_the_outcome(), panel, limits), whole
    )
    if (
        not all((each.is_averaged & each.is_identified).any() for each in (study.overall, study.after))
        and request.window
    ):
        times = study.after.event_times[study.after.is_treated]
        detail = f"the window holds no effect of treatment, whose event times run from {times.min()} to {times.max()}"
        raise unsupported("window", detail)
    return study
