"""Ordered probit: cut points divide the index plus a normal error into the outcome's categories."""

from dataclasses import replace

import numpy as np
from scipy import special

from gstar_core.arrays import Floats
from gstar_core.fit.estimator import Design
from gstar_core.fit.estimators.probit import normal_log_density
from gstar_core.fit.likelihood.maximization import likelihood_estimator, maximum_likelihood
from gstar_core.fit.likelihood.ordered_choice import LatentError, OrderedChoice
from gstar_core.fit.record import Fit
from gstar_core.fit.response import normal_curve

_NORMAL = LatentError(
    curve=normal_curve,
    quantile=special.ndtri,
    log_cdf=special.log_ndtr,
    log_density=normal_log_density,
    log_density_slope=np.negative,
)


def ordered_probit(design: Design, outcome: Floats) -> Fit:
    return maximum_likelihood(design, OrderedChoice("ordered_probit", design, outcome, _NORMAL))


ESTIMATOR = replace(likelihood_estimator("ordered_probit", ordered_probit), has_own_constant=True)
