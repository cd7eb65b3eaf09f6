"""`wild-bootstrap`: tests and confidence sets from the wild cluster bootstrap."""

from functools import partial

import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.checks.wild_bootstrap import check
from gstar_core.analyses.families import check_each_outcome, family_plan, has_several_outcomes
from gstar_core.analyses.options import draws_of, variance_options
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.fit.estimator import Estimator
from gstar_core.inference.bootstrap import WildOptions, wild_bootstrap
from gstar_core.limits import Limits
from gstar_core.plans import Plan
from gstar_core.spec.bootstrap import WILD_FORMS, WildBootstrapRequest, WildBootstrapResult
from gstar_core.spec.results import Result


def draws_by_row(request: WildBootstrapRequest) -> bool:
    """Whether each row gets a weight of its own."""
    return request.bootstrap_cluster == [] or (request.bootstrap_cluster is None and not request.cluster)


def wild_options(request: WildBootstrapRequest, estimator: Estimator) -> WildOptions:
    """The options of a pinned request."""
    return WildOptions(
        variant=request.variant,
        draws=draws_of(request),
        variance=variance_options(request, estimator, WILD_FORMS[request.variant].vcov),
        distribution=request.distribution,
        bootstrap_cluster=request.bootstrap_cluster,
        anderson_rubin=request.anderson_rubin,
    )


def plan(request: WildBootstrapRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    if has_several_outcomes(request):
        return family_plan(
            WILD_BOOTSTRAP, request, table, limits, partial(wild_options, request), draws_by_row=draws_by_row(request)
        )
    model = model_for(request, table, limits, draws_by_row=draws_by_row(request))
    return wild_bootstrap(model, wild_options(request, model.estimator)).then(
        partial(result_of, WILD_BOOTSTRAP, request, model)
    )


WILD_BOOTSTRAP = Analysis(
    name="wild-bootstrap",
    summary=SUMMARIES["wild-bootstrap"],
    description=DESCRIPTIONS["wild-bootstrap"],
    queued=True,
    request_type=WildBootstrapRequest,
    result_type=WildBootstrapResult,
    example={
        "dataset": "example:schools",
        "formula": "score ~ treated + baseline",
        "cluster": "school",
        "hypotheses": "treated",
        "seed": 1,
    },
    check=partial(check_each_outcome, check),
    plan=plan,
)
