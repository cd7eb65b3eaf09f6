"""`diagnostics`: which clusters matter, and how correlated the errors are."""

import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.data.grouping import intersection
from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import cautions
from gstar_core.inference.cautions.design_warnings import USUAL_TEST
from gstar_core.inference.diagnostics import InfluenceTables, wooldridge_test
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model
from gstar_core.model.findings import Finding, Findings
from gstar_core.model.support import Needs
from gstar_core.plans import Plan, finished
from gstar_core.spec.diagnostics import DiagnosticsRequest, DiagnosticsResult
from gstar_core.spec.results import Result

MOST_LISTED = 1_000_000


NEEDS = Needs("diagnostics", Supply.HAT_MATRIX | Supply.LINEARIZATION | Supply.FIRST_STAGE)


def check(request: DiagnosticsRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    return check_model(request, schema, limits, NEEDS, uses=("unit", "time") if request.time else ())[1]


def plan(request: DiagnosticsRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    model = model_for(request, table, limits)
    hypotheses = model.single_hypotheses("diagnostics")
    dimensions = list(dict.fromkeys(model.named_dimensions))
    if len(model.dimensions) > 1:
        dimensions.append(intersection(model.dimensions))
    listed = min(request.max_clusters, max(MOST_LISTED // (len(hypotheses) * len(dimensions)), 1))
    tables = InfluenceTables(treatment=request.treatment, max_clusters=listed)
    for clusters in dimensions:
        tables.add(model, clusters, hypotheses)
    notices = [*cautions(model, hypotheses, USUAL_TEST), *tables.notices]
    serial = None
    if request.time is not None:
        try:
            serial, gaps = wooldridge_test(model, request.time)
            notices += gaps
        except InputError as error:
            notices.append(Finding("no_serial_test", f"there is no test for serial correlation: {error}"))
    found = {name: getattr(tables, name) for name in ("summary", "distributions", "clusters")}
    findings = Findings(tables=found | {"serial_correlation": serial}, tested=hypotheses, notices=notices)
    return finished(result_of(DIAGNOSTICS, request, model, findings))


DIAGNOSTICS = Analysis(
    name="diagnostics",
    summary=SUMMARIES["diagnostics"],
    description=DESCRIPTIONS["diagnostics"],
    queued=False,
    request_type=DiagnosticsRequest,
    result_type=DiagnosticsResult,
    example={"dataset": "example:states", "formula": "log_wage ~ policy + age | state + year", "cluster": "state"},
    check=check,
    plan=plan,
)
