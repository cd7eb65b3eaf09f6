"""What `randomization` refuses before it reads a row."""

import pyarrow as pa

from gstar_core.analyses.checks.variance import check_variance
from gstar_core.errors import unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.randomization.options import NEEDS, require_treatment_among_regressors
from gstar_core.language.formula import read_formula
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.spec.randomization import RandomizationRequest


def check(request: RandomizationRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    """Refuses a model or an option that randomization inference cannot take, and returns the columns to read."""
    estimator, columns = check_model(request, schema, limits, NEEDS, uses=("time",))
    require_one_cluster_column(request, "randomization inference", or_none=True)
    request.refuse("vcov", because="randomization inference studentizes by CV1")
    check_variance(request, estimator, "CV1")
    if Supply.PLAIN_REGRESSION not in estimator.supplies and request.statistic != "t":
        raise unsupported("statistic", "only least squares compares the estimates themselves", mend="try statistic = t")
    if Supply.FIRST_STAGE in estimator.supplies and request.tail != "symmetric":
        detail = "with instruments the test has no direction, because their first stage may have either sign"
        raise unsupported("tail", detail, mend="try tail = symmetric")
    if request.assignments is not None:
        request.refuse("strata", because="the list of assignments already describes the design")
        require_one_cluster_column(request, "a list of assignments")
    require_treatment_among_regressors(read_formula(request.formula, schema, limits), request.treatment)
    return columns
