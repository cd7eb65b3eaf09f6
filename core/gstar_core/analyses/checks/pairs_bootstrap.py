"""What `pairs-bootstrap` refuses before it reads a row."""

import pyarrow as pa

from gstar_core.analyses.checks.variance import check_variance
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.spec.bootstrap import PairsBootstrapRequest


def check(request: PairsBootstrapRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    estimator, columns = check_model(request, schema, limits)
    request.refuse("vcov", because="the pairs bootstrap studentizes by CV1")
    require_one_cluster_column(request, "the pairs bootstrap", or_none=True)
    check_variance(request, estimator, "CV1")
    return columns
