"""`cluster-estimates`: tests for few, large clusters, from one estimate for each."""

from functools import partial

import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cluster_estimates import donald_lang_tests, ibragimov_muller_tests, sign_change_tests
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.support import Needs
from gstar_core.plans import Plan
from gstar_core.spec.randomization import ClusterEstimatesRequest, ClusterEstimatesResult

_METHODS = {
    "ibragimov_muller": ibragimov_muller_tests,
    "donald_lang": donald_lang_tests,
    "sign_change": sign_change_tests,
}
NEEDS = Needs("cluster-estimates", Supply.PLAIN_REGRESSION)


def check(request: ClusterEstimatesRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    columns = check_model(request, schema, limits, NEEDS)[1]
    require_one_cluster_column(request, "cluster-estimates")
    if request.method != "sign_change":
        request.refuse("replications", "seed", because=f"{request.method} draws nothing")
    if request.method != "ibragimov_muller":
        request.refuse("treatment", because="only ibragimov_muller has a two-sample form")
    if request.method != "donald_lang":
        request.refuse("df", because="only donald_lang has a choice of degrees of freedom")
    return columns


def plan(request: ClusterEstimatesRequest, table: pa.Table, limits: Limits) -> Plan[ClusterEstimatesResult]:
    model = model_for("cluster-estimates", request, table, limits)
    return _METHODS[request.method](model, request).then(partial(result_of, ClusterEstimatesResult, request, model))


CLUSTER_ESTIMATES = Analysis(
    name="cluster-estimates",
    summary="Tests from one estimate for each cluster",
    description=(
        "Ibragimov and Müller's one- and two-sample t tests, Donald and Lang's two-step test, and the sign-change test "
        "of Canay, Romano and Shaikh, with each cluster's estimate."
    ),
    queued=False,
    request_type=ClusterEstimatesRequest,
    result_type=ClusterEstimatesResult,
    example={"dataset": "example:states", "formula": "log_wage ~ age + female", "cluster": "region"},
    check=check,
    plan=plan,
)
