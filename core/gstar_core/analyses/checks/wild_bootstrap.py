"""What `wild-bootstrap` refuses before it reads a row."""

import pyarrow as pa

from gstar_core.analyses.checks.variance import check_variance
from gstar_core.errors import unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.bootstrap.wild_options import NEEDS, is_a_score_bootstrap, require_variant
from gstar_core.inference.simulation.options import require_no_direction
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model
from gstar_core.spec.bootstrap import WILD_FORMS, WildBootstrapRequest
from gstar_core.spec.requests import REPAIRING_RULES


def check(request: WildBootstrapRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    estimator, columns = check_model(request, schema, limits, NEEDS)
    require_variant(estimator, request.variant, len(request.cluster))
    vcov = WILD_FORMS[request.variant].vcov
    if request.sent("vcov") and request.vcov != vcov:
        raise unsupported(
            "vcov", f"the variant sets the variance, and {request.variant} uses {vcov}", mend="leave out vcov"
        )
    check_variance(request, estimator, vcov)

    has_instruments = Supply.SECOND_STAGE in estimator.supplies
    if request.multiway in REPAIRING_RULES or (request.multiway == "max_se" and has_instruments):
        request.cannot_honour("multiway", f"this bootstrap cannot take multiway = {request.multiway}")
    if not has_instruments:
        request.refuse("anderson_rubin", because="the formula has no instruments")
    if request.anderson_rubin:
        require_no_direction(request.tail, "the Anderson-Rubin test")
    if is_a_score_bootstrap(estimator, request.variant) and request.bootstrap_cluster not in (None, request.cluster):
        raise unsupported("bootstrap_cluster", "the score bootstrap gives one weight to each cluster")
    return columns
