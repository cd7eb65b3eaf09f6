"""Who is treated when, read from the column of the tested term."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats
from gstar_core.data.grouping import Grouping, all_rows, intersection
from gstar_core.errors import InputError, unsupported
from gstar_core.inference.cluster_estimates.options import EstimateOptions
from gstar_core.language.expressions import require_column
from gstar_core.language.hypotheses import Hypothesis, coefficient_hypothesis
from gstar_core.language.terms import Coefficient
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import assignment_behind, clusters_with_any, involves, regressor_column, treated_rows
from gstar_core.sample.assignment import Assignment
from gstar_core.sample.selection import id_columns
from gstar_core.threads import cached_property


@dataclass(frozen=True, kw_only=True)
class TreatmentDesign:
    """The treated clusters and their paths. A path is the tested regressor in each period."""

    hypothesis: Hypothesis
    coefficient: Coefficient
    clusters: Grouping
    periods: Grouping
    """A cross-section has one."""
    cells: Grouping
    treated: Bools
    """In a panel, the clusters in which the regressor changes; in a cross-section, those in which it is not zero."""
    column: Floats
    """The regressor, scaled so that its coefficient is the left side of the hypothesis."""

    @property
    def is_panel(self) -> bool:
        """Whether there are several periods."""
        return self.periods.count > 1

    @cached_property
    def paths(self) -> Floats:
        """The regressor in each treated cluster and period; NaN where a cluster has no row."""
        return Assignment(units=self.clusters, doses=self.column, periods=self.periods).paths(self.treated)

    @cached_property
    def common_path(self) -> Floats | None:
        """The regressor by period, if all treated clusters share one path; else None."""
        return self.shared_path(self.column)

    def shared_path(self, column: Floats) -> Floats | None:
        """A column by period, if all treated rows of a period agree; NaN in the periods that have none."""
        rows = self.treated[self.clusters.codes]
        path = np.full(self.periods.count, np.nan)
        periods = self.periods.codes[rows]
        path[periods] = column[rows]
        return path if np.array_equal(path[periods], column[rows]) else None


def treatment_designs(model: Model, options: EstimateOptions) -> list[TreatmentDesign]:
    """The design of each of the model's hypotheses, or by default of the treatment's fullest interaction."""
    assert options.treatment is not None
    _require_whole_columns(model, options)
    periods = all_rows(len(model.sample.rows)) if options.time is None else model.sample.grouping(options.time)
    cells = intersection([model.clusters, periods])
    hypotheses = (
        model.single_hypotheses("cluster-estimates")
        if model.specification.hypotheses
        else _fullest_interactions(model, options.treatment, cells)
    )
    return [_design(model, options, hypothesis, periods, cells) for hypothesis in hypotheses]


def _require_whole_columns(model: Model, options: EstimateOptions) -> None:
    """Refuses columns that the sample lacks or has gaps in, as a model fitted for another request may."""
    table = model.sample.table
    for field in ("treatment", "time", "cell_size"):
        if (name := getattr(options, field)) is None:
            continue
        for column in id_columns(name, table.schema) if field == "time" else [name]:
            if missing := table[require_column(column, table.schema, field)].null_count:
                raise InputError("missing_values", f"'{name}' is missing in {missing:,} of the model's rows", field)


def _fullest_interactions(model: Model, treatment: str, cells: Grouping) -> list[Hypothesis]:
    """The terms of highest order that use the treatment, and among them those that whole cells were given."""
    fit = model.fit
    schema = model.sample.table.schema
    using = [each for each in (*fit.coefficients, *fit.dropped) if involves(each, treatment, schema)]
    if not using:
        detail = f"no term of the formula uses '{treatment}'; name the treatment's term in 'hypotheses'"
        raise InputError("invalid_treatment", detail, "treatment")
    most = max(len(each.key) for each in using)
    fullest = [each for each in using if len(each.key) == most]
    if not (indices := [index for index, each in enumerate(fit.coefficients) if each in fullest]):
        detail = (
            f"'{fullest[0].name}' was dropped as collinear with other terms or the fixed effects, so it has no test"
        )
        raise InputError("term_dropped", detail, "treatment")
    columns = ((index, regressor_column(model, index)) for index in indices)
    assigned = [index for index, column in columns if column is not None and cells.holds_constant(column)]
    return [coefficient_hypothesis(index, fit.coefficients) for index in assigned or indices]


def _design(
    model: Model, options: EstimateOptions, hypothesis: Hypothesis, periods: Grouping, cells: Grouping
) -> TreatmentDesign:
    """Reads one hypothesis's treated clusters, and refuses a term that sets none apart from controls."""
    clusters = model.clusters
    index = hypothesis.involved[0]
    coefficient = model.fit.coefficients[index]
    column = regressor_column(model, index)
    if column is None or len(hypothesis.involved) > 1:
        detail = f"{options.method} tests the coefficient of one treatment term, unlike '{hypothesis.text[:80]}'"
        raise unsupported("hypotheses", detail)
    if not cells.holds_constant(column):
        raise _varies_within_cells(model, options, coefficient)
    assignment = Assignment(units=clusters, doses=column)
    treated = assignment.ever if options.time is None else assignment.switchers
    if not treated.any():
        detail = f"'time' cannot be honoured: {coefficient.name} does not change over '{options.time}' in any cluster"
        raise unsupported("time", f"{detail}; leave 'time' out to compare the clusters' means")
    if treated.all():
        fault = "is zero in no cluster" if options.time is None else "changes in every cluster"
        detail = f"{coefficient.name} {fault}, and {options.method} needs control clusters, in which it stays at zero"
        raise InputError("no_controls", detail, "treatment")
    assert options.treatment is not None
    if not involves(coefficient, options.treatment, model.sample.table.schema):
        named = clusters_with_any(treated_rows(model, options.treatment, any_text=True), clusters)
        if not (np.array_equal(named, treated) or np.array_equal(named, ~treated)):
            detail = f"{coefficient.name} does not use '{options.treatment}', and does not treat the same clusters"
            raise InputError("invalid_treatment", detail, "hypotheses")
    needed = 24 * int(treated.sum()) * periods.count
    model.limits.require("max_memory_bytes", needed, "the memory for the treatment's paths, in bytes,", "time")
    return TreatmentDesign(
        hypothesis=hypothesis,
        coefficient=coefficient,
        clusters=clusters,
        periods=periods,
        cells=cells,
        treated=treated,
        column=column / hypothesis.matrix[0, index],
    )


def _varies_within_cells(model: Model, options: EstimateOptions, coefficient: Coefficient) -> InputError:
    """The refusal of a term that is not constant in a cluster's period, with the likely `time` as advice."""
    if options.time is not None:
        detail = (
            f"{coefficient.name} varies among the rows of one cluster in one '{options.time}', "
            f"but {options.method} needs a treatment of whole clusters"
        )
        return InputError("treatment_varies", detail, "treatment")
    detail = f"{coefficient.name} varies within clusters, so {options.method} needs 'time', the column of periods"
    time = (assignment_behind(model, coefficient) or {}).get("time")
    remedy = Remedy("cluster-estimates", {"time": time}) if time else None
    return InputError("treatment_varies", detail, "time", advice=Advice(model, remedy))
