"""Every variance, by the value of the request's `vcov`, and what follows from its declaration."""

from dataclasses import replace
from typing import Any

from gstar_core.errors import unsupported
from gstar_core.fit.estimator import Estimator
from gstar_core.inference.variance.cv1 import CV1
from gstar_core.inference.variance.cv2 import CV2
from gstar_core.inference.variance.cv2_linearized import CV2L
from gstar_core.inference.variance.cv3 import CV3
from gstar_core.inference.variance.cv3_linearized import CV3L
from gstar_core.inference.variance.iid import IID
from gstar_core.inference.variance.kernels import CONLEY, DRISCOLL_KRAAY, DYADIC
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.variance.record import Variance
from gstar_core.model.findings import as_findings
from gstar_core.model.fitted import Model
from gstar_core.spec.regression import KERNEL_VARIANCES
from gstar_core.spec.requests import Vcov

VARIANCES = {method.needs.method: method for method in (CV1, CV2, CV3, CV2L, CV3L, IID, DRISCOLL_KRAAY, CONLEY, DYADIC)}


def estimate_variance(model: Model, options: VarianceOptions) -> Variance:
    """The variance that the options name."""
    nesting = [] if options.vcov in KERNEL_VARIANCES else model.nesting_notices()
    variance = VARIANCES[options.vcov].estimate(model, options)
    return replace(variance, notices=[*as_findings(nesting), *variance.notices])


def require_variance(estimator: Estimator, vcov: Vcov, n_cluster_columns: int) -> None:
    """Refuses a variance that this estimator, with so many cluster columns, does not have."""
    method = VARIANCES[vcov]
    method.needs.require(estimator, "vcov")
    if n_cluster_columns > 1 and method.uses_clusters and "multiway" not in method.options:
        raise unsupported("vcov", f"{vcov} has no multiway form", mend="try vcov = CV3")


def variance_settings(options: VarianceOptions, n_cluster_columns: int) -> dict[str, Any]:
    """For a result's `settings`. Options that do not apply are None."""
    honoured = VARIANCES[options.vcov].options
    is_multiway = n_cluster_columns > 1 and "multiway" in honoured
    return {
        "vcov": options.vcov,
        "small_sample": options.small_sample if VARIANCES[options.vcov].takes_factor(options.small_sample) else None,
        "multiway": options.multiway if is_multiway else None,
        "cluster_factor": options.cluster_factor if is_multiway else None,
        "singular": options.singular if "singular" in honoured else None,
    }
