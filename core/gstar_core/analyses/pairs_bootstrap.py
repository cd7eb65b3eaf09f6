"""`pairs-bootstrap`: resampling whole clusters."""

from functools import partial

import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.inference.bootstrap import pairs_bootstrap
from gstar_core.inference.variance import check_variance
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.plans import Plan
from gstar_core.spec.bootstrap import PairsBootstrapRequest, PairsBootstrapResult


def check(request: PairsBootstrapRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    estimator, columns = check_model(request, schema, limits)
    request.refuse("vcov", because="the pairs bootstrap studentizes by CV1")
    require_one_cluster_column(request, "the pairs bootstrap", or_none=True)
    check_variance(request, estimator, "CV1")
    return columns


def plan(request: PairsBootstrapRequest, table: pa.Table, limits: Limits) -> Plan[PairsBootstrapResult]:
    model = model_for("pairs-bootstrap", request, table, limits, draws_by_row=not request.cluster)
    return pairs_bootstrap(model, request).then(partial(result_of, PairsBootstrapResult, request, model))


PAIRS_BOOTSTRAP = Analysis(
    name="pairs-bootstrap",
    summary=SUMMARIES["pairs-bootstrap"],
    description=DESCRIPTIONS["pairs-bootstrap"],
    queued=True,
    request_type=PairsBootstrapRequest,
    result_type=PairsBootstrapResult,
    example={"dataset": "example:schools", "formula": "score ~ treated + baseline", "cluster": "school", "seed": 1},
    check=check,
    plan=plan,
)
