"""`wild-bootstrap`: tests and confidence sets from the wild cluster bootstrap."""

from functools import partial

import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.errors import unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.bootstrap import wild_bootstrap
from gstar_core.inference.bootstrap.wild_least_squares import vcov_of
from gstar_core.inference.simulation.tables import require_upper_tail
from gstar_core.inference.variance import check_variance
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.fitted import Model
from gstar_core.model.support import Needs
from gstar_core.plans import Plan
from gstar_core.spec.bootstrap import WildBootstrapRequest, WildBootstrapResult

NEEDS = Needs("wild-bootstrap", Supply.HAT_MATRIX | Supply.SECOND_STAGE | Supply.RESTRICTED_SCORES)


def check(request: WildBootstrapRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    estimator, columns = check_model(request, schema, limits, NEEDS)
    vcov = vcov_of(request.variant)
    in_two_stages, of_scores = (each in estimator.supplies for each in (Supply.SECOND_STAGE, Supply.RESTRICTED_SCORES))
    if in_two_stages and request.variant != "WCR-C":
        raise unsupported("variant", "with instruments the only wild bootstrap is WRE, which is of the kind WCR-C")
    if request.variant.startswith("WCL"):
        Needs(request.variant, Supply.LINEARIZATION).require(estimator, "variant")
        of_scores = False
    if of_scores and not request.variant.endswith("C"):
        detail = "has the score bootstraps WCR-C and WCU-C, and the linearized WCLR-C, WCLR-S, WCLU-C and WCLU-S"
        raise unsupported("variant", f"{estimator.name} {detail}")
    if request.sent("vcov") and request.vcov != vcov:
        raise unsupported("vcov", f"the variant sets the variance, and {request.variant} uses {vcov}; leave out vcov")
    check_variance(request, estimator, vcov)
    if request.multiway.startswith("eigenvalue") or (request.multiway == "max_se" and in_two_stages):
        raise unsupported("multiway", f"this bootstrap cannot take multiway = {request.multiway}")
    if not in_two_stages:
        request.refuse("anderson_rubin", because="the formula has no instruments")
    if request.anderson_rubin:
        require_upper_tail(request, "the Anderson-Rubin test")
    if of_scores:
        require_one_cluster_column(request, "the score bootstrap", or_none=True)
        if request.bootstrap_cluster not in (None, request.cluster):
            raise unsupported("bootstrap_cluster", "the score bootstrap gives one weight to each cluster")
    return columns


def draws_by_row(request: WildBootstrapRequest) -> bool:
    return request.bootstrap_cluster == [] or (request.bootstrap_cluster is None and not request.cluster)


def plan(request: WildBootstrapRequest, table: pa.Table, limits: Limits) -> Plan[WildBootstrapResult]:
    return plan_on(model_for("wild-bootstrap", request, table, limits, draws_by_row=draws_by_row(request)), request)


def plan_on(model: Model, request: WildBootstrapRequest) -> Plan[WildBootstrapResult]:
    return wild_bootstrap(model, request).then(partial(result_of, WildBootstrapResult, request, model))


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
    check=check,
    plan=plan,
)
