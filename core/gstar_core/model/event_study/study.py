"""The regressions behind each method of `did`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Bools, Ints
from gstar_core.errors import InputError, listing
from gstar_core.fit.fitting import absorbed_effects, estimator_for, outcome_values
from gstar_core.fit.least_squares import least_squares
from gstar_core.fit.regressors import build_regressors
from gstar_core.language.formula import Formula, read_formula
from gstar_core.language.syntax import written
from gstar_core.language.terms import build_terms
from gstar_core.limits import Limits
from gstar_core.model.event_study.averages import Averages, Dummies, dummies_for
from gstar_core.model.event_study.controls import imputation_controls
from gstar_core.model.event_study.panel import Panel, comparable_rows, panel_of
from gstar_core.model.fitted import Model, sample_for, specification_of
from gstar_core.sample.selection import id_parts
from gstar_core.spec.did import DidRequest


@dataclass(frozen=True, kw_only=True)
class EventStudy:
    """The regression from which each kind of effect is read. For `sun_abraham` they are all one."""

    panel: Panel
    """The rows that can be compared. Only the overall effect of `twfe` uses more."""
    overall: Averages
    by_cohort: Averages
    after: Averages
    before: Averages
    """These two are by event time."""
    dropped_controls: Sequence[str]


def with_two_way_effects(request: DidRequest, schema: pa.Schema, limits: Limits) -> Formula:
    names = (request.unit or request.cluster[0], request.time)
    effects = " + ".join("^".join(map(written, id_parts(name, schema))) for name in names)
    added, formula = (
        read_formula(f"~ 1 | {effects}", schema, limits, needs_outcome=False),
        read_formula(request.formula, schema, limits),
    )
    by_factors = {frozenset(term): term for term in (*added.effects, *formula.effects)}
    return replace(formula, intercept=False, effects=tuple(by_factors.values()))


class _Regressions:
    """Fits the outcome on any dummies, with one panel's controls and effects."""

    def __init__(self, request: DidRequest, formula: Formula, panel: Panel, limits: Limits) -> None:
        self.request, self.formula, self.panel, self.limits = request, formula, panel, limits
        self.effects = absorbed_effects(formula.effects, formula.slopes, panel.sample)
        self.controls = build_terms(formula.terms, panel.sample.table, limits, spans_constant=True)
        self.named = {each for term in self.controls for each in term.coefficients}

    def fit(self, dummies: Dummies) -> Averages:
        sample, terms = self.panel.sample, [dummies.term, *self.controls]
        what = "the number of dummies for cohorts and periods, with the controls' (wider periods would make fewer),"
        self.limits.require("max_design_width", sum(len(term.coefficients) for term in terms), what, "time")
        regressors = build_regressors(terms, False, self.effects, len(sample.rows), self.limits)
        if not regressors.coefficients:
            raise _not_identified([])
        fit = least_squares(
            regressors, terms, outcome_values(self.formula.outcomes[0], sample), self.effects, sample.n_obs
        )
        estimator = estimator_for(self.request, self.formula)
        model = Model(
            specification=specification_of(self.request).model_copy(update={"unit": self.panel.unit}),
            formula=self.formula,
            estimator=estimator,
            sample=sample,
            fit=replace(fit, supplies=estimator.supplies),
            limits=self.limits,
        )
        return Averages(model, self.panel, dummies)


def _not_identified(culprits: list[str]) -> InputError:
    cause = f"{listing(culprits)} is" if culprits else "the fixed effects are"
    detail = (
        f"no effect is identified, as {cause} collinear with the treatment. The formula must hold neither the "
        "treatment nor effects that leave its rows with no untreated ones to be compared with"
    )
    return InputError("not_identified", detail, "formula")


def _cells(panel: Panel, rows: Bools) -> Dummies:
    return dummies_for(_cell_keys(panel), rows)


def _cell_keys(panel: Panel) -> Ints:
    return panel.cohorts.of_rows * panel.cohorts.periods.count + panel.cohorts.periods.codes


def event_study(request: DidRequest, table: pa.Table, limits: Limits) -> EventStudy:
    formula = with_two_way_effects(request, table.schema, limits)
    whole = panel_of(request, request.unit or request.cluster[0], sample_for(request, formula, table), table)
    panel, formula = comparable_rows(whole, request), formula.with_offsets_in_the_outcome()
    regressions, treated, either = (
        _Regressions(request, formula, panel, limits),
        panel.treated,
        panel.treated | panel.is_before,
    )
    if request.method == "sun_abraham":
        overall = by_cohort = after = before = regressions.fit(_cells(panel, either))
    elif request.method == "imputation":
        cells = _cells(panel, treated)
        regressions.controls = list(
            imputation_controls(regressions.controls, panel, cells.groups, regressions.effects, limits)
        )
        overall = by_cohort = after = before = regressions.fit(cells)
        if panel.is_before.any():
            # Event times before treatment are negative, so they cannot meet a cell's key.
            before = regressions.fit(dummies_for(np.where(treated, _cell_keys(panel), panel.event_times), either))
    else:
        on_all_rows = regressions if whole.sample is panel.sample else _Regressions(request, formula, whole, limits)
        overall = on_all_rows.fit(dummies_for(np.zeros(len(whole.treated), np.intp), whole.treated))
        by_cohort = regressions.fit(dummies_for(panel.cohorts.of_rows, treated))
        after = before = regressions.fit(dummies_for(panel.event_times, either))
    fit = overall.model.fit
    if not (overall.is_identified & overall.is_treated).any():
        raise _not_identified([each.name for each in fit.aliases if each in regressions.named])
    return EventStudy(
        panel=panel,
        overall=overall,
        by_cohort=by_cohort,
        after=after,
        before=before,
        dropped_controls=[each.name for each in fit.dropped if each in regressions.named],
    )
