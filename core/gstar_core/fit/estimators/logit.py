"""Logit: the chance of a one is the logistic function of the index."""

import numpy as np
from scipy import special

from gstar_core.arrays import Floats
from gstar_core.fit.estimator import Design
from gstar_core.fit.likelihood.index_model import IndexModel, RowTerms, share_of_ones
from gstar_core.fit.likelihood.single_index import fit_index_model, index_estimator
from gstar_core.fit.record import Fit
from gstar_core.fit.response import logistic_curve


def _terms(sign: Floats, index: Floats) -> RowTerms:
    signed = sign * index
    # One exponential gives all three, and it cannot overflow.
    odds = np.exp(-np.abs(signed))
    likelier = 1 / (1 + odds)
    rarer = odds * likelier
    return np.minimum(signed, 0) - np.log1p(odds), sign * np.where(signed > 0, rarer, likelier), rarer * likelier


def logit(design: Design, outcome: Floats) -> Fit:
    start, sign = special.logit(share_of_ones("logit", outcome, design.weights)), 2 * outcome - 1
    return fit_index_model(design, IndexModel(outcome=sign, terms=_terms, escapes=sign, start=start), logistic_curve)


ESTIMATOR = index_estimator("logit", logit)
