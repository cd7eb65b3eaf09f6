"""Logit: the chance of a one is the logistic function of the index."""

from scipy import special

from gstar_core.arrays import Floats
from gstar_core.fit.estimator import Design
from gstar_core.fit.likelihood.index_model import IndexModel, RowTerms, share_of_ones
from gstar_core.fit.likelihood.single_index import fit_index_model, index_estimator
from gstar_core.fit.record import Fit
from gstar_core.fit.response import logistic_curve


def _terms(sign: Floats, index: Floats) -> RowTerms:
    signed = sign * index
    miss = special.expit(-signed)
    return special.log_expit(signed), sign * miss, miss * (1 - miss)


def logit(design: Design, outcome: Floats) -> Fit:
    start, sign = special.logit(share_of_ones("logit", outcome, design.weights)), 2 * outcome - 1
    return fit_index_model(design, IndexModel(outcome=sign, terms=_terms, escapes=sign, start=start), logistic_curve)


ESTIMATOR = index_estimator("logit", logit)
