"""Refuses the options that a request's variance, or its rule for degrees of freedom, cannot honour."""

from gstar_core.errors import InputError
from gstar_core.fit.estimator import Estimator
from gstar_core.inference.variance import require_variance
from gstar_core.inference.variance.registry import VARIANCES
from gstar_core.inference.wald.degrees_of_freedom import require_rule
from gstar_core.spec.requests import DfRule, VarianceRequest, Vcov


def check_variance(request: VarianceRequest, estimator: Estimator, vcov: Vcov) -> None:
    """Checks a request against what `vcov`, the variance in use, declares."""
    method = VARIANCES[vcov]
    require_variance(estimator, vcov, len(request.cluster))
    if not method.takes_factor(request.small_sample):
        request.refuse("small_sample", because=f"it is CV1's factor, and the variance here is {vcov}")
    if "singular" not in method.options:
        request.refuse("singular", because="only the jackknife deletes clusters")
    if len(request.cluster) < 2 or not method.uses_clusters:
        request.refuse("multiway", "cluster_factor", because="it applies to multiway clustering only")
    method.check_sample(request.cluster, request.weight_type)
    for name in method.required:
        if getattr(request, name) is None:
            raise InputError("missing_option", f"vcov = {vcov} needs '{name}'", name)


def check_df(request: VarianceRequest, estimator: Estimator, rule: DfRule) -> None:
    """Checks a request that also has `df` and `rho` against its rule for degrees of freedom."""
    if rule != "effective_clusters":
        request.refuse("rho", because="only df = effective_clusters uses it")
    require_rule(estimator, request.vcov, rule, len(request.cluster))
    if rule in ("young", "hansen"):
        request.refuse("small_sample", "singular", because=f"df = {rule} sets the variance's factor itself")
    if rule == "bester_conley_hansen" and request.small_sample == "none":
        request.cannot_honour("small_sample", "bester_conley_hansen needs the factor G/(G-1)")
