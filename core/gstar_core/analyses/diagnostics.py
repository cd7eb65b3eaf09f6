"""`diagnostics`: which clusters matter, and how correlated the errors are."""

import numpy as np
import pyarrow as pa

from gstar_core.analyses.base import Analysis, Plan, finished
from gstar_core.data.grouping import intersection
from gstar_core.errors import InputError
from gstar_core.fit.differencing import fit_differences
from gstar_core.fit.fitting import outcome_values
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions.design_warnings import cautions
from gstar_core.inference.diagnostics.influence import InfluenceTables
from gstar_core.inference.wald.distributions import f_tail
from gstar_core.language.terms import TermColumns, build_terms
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model
from gstar_core.model.fitted import Model, build_model
from gstar_core.model.support import Needs
from gstar_core.sample.periods import period_notices, previous_rows
from gstar_core.spec.diagnostics import DiagnosticsRequest, DiagnosticsResult, SerialCorrelation
from gstar_core.spec.results import Notice

MOST_LISTED = 1_000_000


NEEDS = Needs("diagnostics", Supply.HAT_MATRIX)


def check(request: DiagnosticsRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    return check_model(request, schema, limits, NEEDS, uses=("unit", "time") if request.time else ())[1]


def plan(request: DiagnosticsRequest, table: pa.Table, limits: Limits) -> Plan[DiagnosticsResult]:
    model = build_model(request, table, limits)
    hypotheses, dimensions = model.single_hypotheses("diagnostics"), list(dict.fromkeys(model.named_dimensions))
    if len(model.dimensions) > 1:
        dimensions.append(intersection(model.dimensions))
    listed = min(request.max_clusters, max(MOST_LISTED // (len(hypotheses) * len(dimensions)), 1))
    tables = InfluenceTables(request.treatment, listed)
    for clusters in dimensions:
        tables.add(model, clusters, hypotheses)
    notices, serial = [*cautions(model, hypotheses), *tables.notices], None
    if request.time is not None:
        try:
            serial, gaps = serial_correlation(model, request.time)
            notices += gaps
        except InputError as error:
            notices.append(Notice(code="no_serial_test", message=f"there is no test for serial correlation: {error}"))
    return finished(
        DiagnosticsResult(
            **model.header("diagnostics", notices, hypotheses),
            summary=tables.summary,
            distributions=tables.distributions,
            clusters=tables.clusters,
            serial_correlation=serial,
        )
    )


def serial_correlation(model: Model, time: str) -> tuple[SerialCorrelation, list[Notice]]:
    """Wooldridge's test, as Stata's `xtserial`: differenced residuals on their lag, clustered by unit."""
    request = model.request
    unit = request.unit or next((name for name in request.cluster if name != time), None)
    if unit is None:
        raise InputError("missing_option", "it needs 'unit', the column of panel ids", "unit")
    sample, fit = model.sample, model.fit
    notices = period_notices(sample, time, sample.grouping(unit))
    if not fit.has(Supply.DIFFERENCED_RESIDUALS):
        units, outcome = sample.grouping(unit), outcome_values(model.formula.outcomes[0], sample)
        sample, fit = fit_differences(sample, units, time, _varying_terms(model, unit), False, outcome, model.limits)
    residuals, previous = fit.geometry.projection.residuals, previous_rows(sample, sample.grouping(unit), time)
    rows = np.flatnonzero(previous >= 0)
    units, lagged = sample.grouping(unit).take(rows), residuals[previous[rows]]
    if units.count < 2 or np.isnan(fit.dispersion) or not lagged.any():
        raise InputError("too_few_observations", "it needs residuals in two units with three periods in a row", "time")
    scaled = lagged if sample.weights is None else lagged * sample.weights[rows]
    slope = float(scaled @ residuals[rows] / (scaled @ lagged))
    scores = units.sum(scaled * (residuals[rows] - slope * lagged)) / (scaled @ lagged)
    variance = float(scores @ scores) * units.count / (units.count - 1)
    statistic = (slope + 0.5) ** 2 / variance if variance > 1e-28 else np.nan
    return SerialCorrelation(
        correlation=slope,
        std_error=np.sqrt(variance),
        statistic=statistic,
        df=units.count - 1,
        p_value=f_tail(statistic, 1, units.count - 1),
        n_obs=len(rows),
    ), notices


def _varying_terms(model: Model, unit: str) -> list[TermColumns]:
    """The regressors, and as dummies the fixed effects that differencing does not remove."""
    sample = model.sample
    varying = [term for term in model.formula.effects if not sample.grouping(unit).nested_in(sample.effect(term))]
    return [*model.fit.terms, *build_terms(varying, sample.table, model.limits, spans_constant=False)]


DIAGNOSTICS = Analysis(
    name="diagnostics",
    summary="Cluster sizes, leverage and influence",
    description=(
        "For each cluster column and their intersection: sizes, leverage, partial leverage, delete-one-cluster "
        "estimates, G*, intraclass correlations and the Moulton factor. With `time`, Wooldridge's test for serial "
        "correlation."
    ),
    queued=False,
    request_type=DiagnosticsRequest,
    result_type=DiagnosticsResult,
    example={"dataset": "example:states", "formula": "log_wage ~ policy + age | state + year", "cluster": "state"},
    check=check,
    plan=plan,
)
