"""Probit: the chance of a one is the normal distribution function of the index."""

import numpy as np
from scipy import special

from gstar_core.arrays import Floats
from gstar_core.fit.estimator import Design
from gstar_core.fit.likelihood.maximization import likelihood_estimator, maximum_likelihood
from gstar_core.fit.likelihood.single_index import RowTerms, SingleIndex, share_of_ones
from gstar_core.fit.record import Fit


def normal_log_density(values: Floats) -> Floats:
    logs: Floats = -(values**2) / 2 - 0.5 * np.log(2 * np.pi)
    return logs


def probit(design: Design, outcome: Floats) -> Fit:
    start = special.ndtri(share_of_ones("probit", outcome, design.weights))
    sign = 2 * outcome - 1

    def rows(index: Floats) -> RowTerms:
        signed = sign * index
        log_chance = special.log_ndtr(signed)
        mills = np.exp(normal_log_density(signed) - log_chance)
        return log_chance, sign * mills, mills * (mills + signed)

    return maximum_likelihood(design, SingleIndex(design, rows, start=start))


ESTIMATOR = likelihood_estimator("probit", probit)
