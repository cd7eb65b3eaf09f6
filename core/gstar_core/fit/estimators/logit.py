"""Logit: the chance of a one is the logistic function of the index."""

from scipy import special

from gstar_core.arrays import Floats
from gstar_core.fit.estimator import Design
from gstar_core.fit.likelihood.maximization import likelihood_estimator, maximum_likelihood
from gstar_core.fit.likelihood.single_index import RowTerms, SingleIndex, share_of_ones
from gstar_core.fit.record import Fit


def logit(design: Design, outcome: Floats) -> Fit:
    start = special.logit(share_of_ones("logit", outcome, design.weights))
    sign = 2 * outcome - 1

    def rows(index: Floats) -> RowTerms:
        signed = sign * index
        miss = special.expit(-signed)
        return special.log_expit(signed), sign * miss, miss * (1 - miss)

    return maximum_likelihood(design, SingleIndex(design, rows, start=start))


ESTIMATOR = likelihood_estimator("logit", logit)
