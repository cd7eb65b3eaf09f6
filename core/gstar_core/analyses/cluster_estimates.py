"""`cluster-estimates`: tests for few, large clusters, from one estimate for each."""

from dataclasses import replace

import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.errors import InputError
from gstar_core.inference.cluster_estimates import FOR_FEW_TREATED, EstimateOptions, cluster_estimate_tests
from gstar_core.inference.cluster_estimates.options import NEEDS
from gstar_core.language.expressions import require_column
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.findings import Findings
from gstar_core.plans import Plan
from gstar_core.spec.randomization import ClusterEstimatesRequest, ClusterEstimatesResult
from gstar_core.spec.results import Result


def check(request: ClusterEstimatesRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    """Refuses the options that the method does not take, and returns the columns to read."""
    uses = ("time",) if request.method in FOR_FEW_TREATED else ()
    columns = check_model(request, schema, limits, NEEDS, uses=uses)[1]
    _check_options(request, schema)
    return columns


def _check_options(request: ClusterEstimatesRequest, schema: pa.Schema) -> None:
    require_one_cluster_column(request, "cluster-estimates")
    if not request.draws:
        request.refuse("replications", "seed", because=f"{request.method} draws nothing")
    if request.method in FOR_FEW_TREATED:
        if request.treatment is None:
            detail = f"{request.method} needs 'treatment', the column that sets the treated clusters apart"
            raise InputError("missing_option", detail, "treatment")
        require_column(request.treatment, schema, "treatment")
    else:
        request.refuse("time", because="nothing here uses a panel")
        if request.method != "ibragimov_muller":
            request.refuse("treatment", because=f"{request.method} has no two-sample form")
    if request.method != "donald_lang":
        request.refuse("df", because="only donald_lang has a choice of degrees of freedom")
    if request.method != "rearrangement":
        request.refuse("rho", because="only rearrangement bounds the treated cluster's variance")
    if request.method != "ferman_pinto":
        request.refuse("cell_size", because="only ferman_pinto models the variance by size")


def options_of(request: ClusterEstimatesRequest) -> EstimateOptions:
    """The method's options, from a pinned request."""
    return EstimateOptions(
        method=request.method,
        confidence=request.confidence,
        treatment=request.treatment,
        time=request.time,
        replications=request.replications,
        seed=request.seed or 0,
        may_draw_fewer=not request.sent("replications"),
        df=request.df,
        rho=request.rho,
        cell_size=request.cell_size,
    )


def _unused_settings(request: ClusterEstimatesRequest) -> dict[str, None]:
    """The options that the method does not take, which the result shows as null."""
    is_used = {
        "df": request.method == "donald_lang",
        "rho": request.method == "rearrangement",
        "replications": request.draws,
        "seed": request.draws,
    }
    return dict.fromkeys(name for name in is_used if not is_used[name])


def plan(request: ClusterEstimatesRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    """Fits the model, and tests its hypotheses on the clusters' own estimates."""
    model = model_for(request, table, limits)

    def result(findings: Findings) -> Result:
        settings = {**findings.settings, **_unused_settings(request)}
        return result_of(CLUSTER_ESTIMATES, request, model, replace(findings, settings=settings))

    return cluster_estimate_tests(model, options_of(request)).then(result)


CLUSTER_ESTIMATES = Analysis(
    name="cluster-estimates",
    summary=SUMMARIES["cluster-estimates"],
    description=DESCRIPTIONS["cluster-estimates"],
    queued=False,
    request_type=ClusterEstimatesRequest,
    result_type=ClusterEstimatesResult,
    example={"dataset": "example:states", "formula": "log_wage ~ age + female", "cluster": "region"},
    check=check,
    plan=plan,
)
