"""`pairs-bootstrap`: resampling whole clusters."""

from functools import partial

import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.checks.pairs_bootstrap import check
from gstar_core.analyses.options import draws_of, variance_options
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.inference.bootstrap import pairs_bootstrap
from gstar_core.limits import Limits
from gstar_core.plans import Plan
from gstar_core.spec.bootstrap import PairsBootstrapRequest, PairsBootstrapResult
from gstar_core.spec.results import Result


def plan(request: PairsBootstrapRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    model = model_for(request, table, limits, draws_by_row=not request.cluster)
    variance = variance_options(request, model.estimator, "CV1")
    return pairs_bootstrap(model, draws_of(request), variance).then(partial(result_of, PAIRS_BOOTSTRAP, request, model))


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
