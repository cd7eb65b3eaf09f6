"""`cluster-estimates`: tests for few, large clusters, from one estimate for each."""

from functools import partial

import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cluster_estimates import (
    adjusted_permutation_tests,
    conley_taber_tests,
    donald_lang_tests,
    ferman_pinto_tests,
    ibragimov_muller_tests,
    rearrangement_tests,
    sign_change_tests,
)
from gstar_core.language.expressions import require_column
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.model.support import Needs
from gstar_core.plans import Plan
from gstar_core.spec.randomization import ClusterEstimatesRequest, ClusterEstimatesResult
from gstar_core.spec.results import Result

_FOR_FEW_TREATED = {
    "conley_taber": conley_taber_tests,
    "ferman_pinto": ferman_pinto_tests,
    "rearrangement": rearrangement_tests,
    "adjusted_permutation": adjusted_permutation_tests,
}
_METHODS = {
    "ibragimov_muller": ibragimov_muller_tests,
    "donald_lang": donald_lang_tests,
    "sign_change": sign_change_tests,
    **_FOR_FEW_TREATED,
}
NEEDS = Needs("cluster-estimates", Supply.PLAIN_REGRESSION)


def check(request: ClusterEstimatesRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    uses = ("time",) if request.method in _FOR_FEW_TREATED else ()
    columns = check_model(request, schema, limits, NEEDS, uses=uses)[1]
    _check_options(request, schema)
    return columns


def _check_options(request: ClusterEstimatesRequest, schema: pa.Schema) -> None:
    require_one_cluster_column(request, "cluster-estimates")
    if not request.draws:
        request.refuse("replications", "seed", because=f"{request.method} draws nothing")
    if request.method in _FOR_FEW_TREATED:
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


def plan_on(model: Model, request: ClusterEstimatesRequest) -> Plan[Findings]:
    """The model gives the clusters and hypotheses, and the request the method's options, `treatment` and `time`."""
    NEEDS.require(model.estimator)
    require_one_cluster_column(model.specification, "cluster-estimates")
    _check_options(request, model.sample.table.schema)
    request = request.pinned()
    return _METHODS[request.method](model, request)


def plan(request: ClusterEstimatesRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    model = model_for(request, table, limits)
    return plan_on(model, request).then(partial(result_of, CLUSTER_ESTIMATES, request, model))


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
