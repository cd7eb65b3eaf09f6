"""Refuses what the fields of a `did` request show to be wrong, before any row is read."""

import pyarrow as pa

from gstar_core.analyses.checks.variance import check_df, check_variance
from gstar_core.analyses.did.testers import requested_method
from gstar_core.errors import InputError, unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.language.expressions import require_column
from gstar_core.language.formula import read_formula
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.event_study.specification import with_two_way_effects
from gstar_core.model.support import Needs
from gstar_core.spec.did import DidMethod, DidRequest
from gstar_core.spec.regression import RegressionRequest

NEEDS = Needs("did", Supply.PLAIN_REGRESSION)
_COMPARISONS: dict[DidMethod, str] = {"imputation": "not_yet", "etwfe": "not_yet", "sun_abraham": "never"}
"""The one comparison that each of these methods makes."""


def check(request: DidRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    """The columns to read."""
    request.refuse("hypotheses", because="did tests the overall effect and the pre-trends")
    estimator, columns = check_model(request, schema, limits, NEEDS, uses=("unit", "time"), needs_coefficients=False)
    require_one_cluster_column(request, "did")
    if (request.treatment is None) == (request.cohort is None):
        detail = "did needs either 'treatment', a column of 0 and 1, or 'cohort', one of first treated periods"
        raise InputError("missing_option" if request.cohort is None else "invalid_option", detail, "cohort")
    field = "treatment" if request.cohort is None else "cohort"
    columns.append(require_column(getattr(request, field), schema, field))
    _check_window(request)

    if request.variant is not None:
        request.refuse("vcov", "df", because="a bootstrap's 'variant' sets the variance and takes the place of df")
    if (method := requested_method(request)) is None:
        request.refuse("small_sample", "rho", because="gstar chooses the tests unless 'vcov' or 'df' is sent")
    else:
        shared = request.model_dump(include={"formula", "cluster", "small_sample", "rho"})
        as_a_regression = RegressionRequest(**shared, vcov=method.wald.vcov)
        check_df(as_a_regression, estimator, method.wald.df)
        check_variance(as_a_regression, estimator, method.wald.vcov)

    if request.method == "callaway_santanna":
        _check_callaway_santanna(request, schema, limits)
    else:
        request.refuse("adjustment", because="only method = callaway_santanna has a choice of it")
        if request.comparison != _COMPARISONS.get(request.method):
            request.refuse("comparison", because="only method = callaway_santanna has a choice of it")
    return list(dict.fromkeys(columns))


def _check_window(request: DidRequest) -> None:
    if not request.window:
        return
    if len(request.window) != 2 or request.window[0] > request.window[1]:
        raise InputError(
            "invalid_option", "'window' takes the first event time and then the last, such as -5 and 5", "window"
        )
    if request.window[1] < 0:
        raise InputError("invalid_option", "'window' must reach event time 0 or later, to hold an effect", "window")


def _check_callaway_santanna(request: DidRequest, schema: pa.Schema, limits: Limits) -> None:
    if (
        len(with_two_way_effects(request, schema, limits).effects) > 2
        or read_formula(request.formula, schema, limits).slopes
    ):
        detail = "callaway_santanna compares groups and absorbs no fixed effects"
        mend = "write a factor as a control, such as C(region) for region^year, or send method = imputation"
        raise unsupported("formula", detail, mend=mend)
    if (method := requested_method(request)) is not None and method.wald.vcov == "CV2":
        detail = "callaway_santanna has no CV2, since each of its comparisons has residuals of its own"
        mend = "df = hansen gives the jackknife with degrees of freedom that fit the design"
        raise unsupported("df" if request.vcov is None else "vcov", detail, mend=mend)
    if request.small_sample not in ("clusters", "none"):
        request.refuse("small_sample", because="callaway_santanna counts no parameters: its factor is G/(G-1), or none")
