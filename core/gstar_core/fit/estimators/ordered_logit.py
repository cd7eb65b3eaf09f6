"""Ordered logit: cut points divide the index plus a logistic error into the outcome's categories."""

from dataclasses import replace

import numpy as np
from scipy import special

from gstar_core.arrays import Floats
from gstar_core.fit.estimator import Design
from gstar_core.fit.likelihood.maximization import likelihood_estimator, maximum_likelihood
from gstar_core.fit.likelihood.ordered_choice import LatentError, OrderedChoice
from gstar_core.fit.record import Fit
from gstar_core.fit.response import logistic_curve

_LOGISTIC = LatentError(
    curve=logistic_curve,
    quantile=special.logit,
    log_cdf=special.log_expit,
    log_density=lambda values: special.log_expit(values) + special.log_expit(-values),
    log_density_slope=lambda values: -np.tanh(values / 2),
)


def ordered_logit(design: Design, outcome: Floats) -> Fit:
    return maximum_likelihood(design, OrderedChoice("ordered_logit", design, outcome, _LOGISTIC))


ESTIMATOR = replace(likelihood_estimator("ordered_logit", ordered_logit), has_own_constant=True)
