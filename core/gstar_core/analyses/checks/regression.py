"""What `regression` refuses before it reads a row."""

import pyarrow as pa

from gstar_core.analyses.checks.variance import check_df, check_variance
from gstar_core.analyses.equations import check_equations, equation_requests
from gstar_core.errors import unsupported
from gstar_core.fit.estimator import Estimator
from gstar_core.inference.margins import margin_column
from gstar_core.inference.variance.survey import SURVEY
from gstar_core.language.expressions import require_column
from gstar_core.language.formula import read_formula
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.requests import IntervalRequest


def check(request: RegressionRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    # Fixed effects alone have a fit and a sample to report, but no variance for any option to shape.
    has_options = any(map(request.sent, RegressionRequest.model_fields.keys() - IntervalRequest.model_fields.keys()))
    uses = ("time",) if request.lags or request.vcov == "driscoll_kraay" else ()
    if request.equations:
        estimator, columns = check_equations(request, schema, limits, uses)
    else:
        estimator, columns = check_model(request, schema, limits, uses=uses, needs_coefficients=has_options)
    _check_survey(request, estimator)
    _check_dependence(request, schema)
    # What can never be had is refused before an option that only needs another, which would be refused in turn.
    check_df(request, estimator, request.df)
    check_variance(request, estimator, request.vcov)
    if request.return_vcov and (request.multiway == "max_se" or request.df in ("young", "hansen")):
        raise unsupported("return_vcov", "max_se, young and hansen give each contrast its own variance, not a matrix")
    margin_columns(request, schema, limits)
    return columns


def margin_columns(request: RegressionRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    """The columns whose marginal effects are asked for. Refuses one whose effect the model does not give."""
    if not request.margins:
        return []
    if request.equations:
        formulas = [formula for _, formula in equation_requests(request, schema, limits).values()]
    else:
        formulas = [read_formula(request.formula, schema, limits)]
    return [margin_column(text, formulas) for text in request.margins]


def _check_survey(request: RegressionRequest, estimator: Estimator) -> None:
    if not request.is_survey:
        request.refuse("single_psu", because="the request names no 'strata'")
        return
    SURVEY.require(estimator, "strata")
    require_one_cluster_column(request, "a survey design", or_none=True)
    request.refuse("vcov", "small_sample", because="a survey design has its own variance")
    if request.df not in ("clusters", "normal"):
        request.cannot_honour("df", "a survey design has its own degrees of freedom: PSUs less strata")
    if request.weight_type == "frequency":
        raise unsupported("weight_type", "a survey design takes probability weights")


def _check_dependence(request: RegressionRequest, schema: pa.Schema) -> None:
    if request.vcov != "conley":
        request.refuse("latitude", "longitude", "cutoff_km", "kernel", because="only vcov = conley uses it")
    for field in ("latitude", "longitude"):
        if (name := getattr(request, field)) is not None:
            require_column(name, schema, field)
    if request.lags and request.vcov != "driscoll_kraay":
        request.refuse("vcov", because="'lags' goes with CV1 or driscoll_kraay")
        if len(request.cluster) != 2 or request.time not in request.cluster or request.multiway == "two_term":
            raise unsupported(
                "lags", "'lags' needs two cluster columns, one of them also named as 'time', and three terms"
            )
