"""What `wild-bootstrap` refuses before it reads a row."""

import pyarrow as pa

from gstar_core.errors import unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.bootstrap.wild_least_squares import vcov_of
from gstar_core.inference.simulation.tables import require_upper_tail
from gstar_core.inference.variance import check_variance
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.support import Needs
from gstar_core.spec.bootstrap import WildBootstrapRequest
from gstar_core.spec.requests import REPAIRING_RULES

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
        raise unsupported(
            "vcov", f"the variant sets the variance, and {request.variant} uses {vcov}", mend="leave out vcov"
        )
    check_variance(request, estimator, vcov)
    if request.multiway in REPAIRING_RULES or (request.multiway == "max_se" and in_two_stages):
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
