"""Probit: the chance of a one is the normal distribution function of the index."""

import numpy as np
from scipy import special

from gstar_core.arrays import Floats
from gstar_core.fit.estimator import Design
from gstar_core.fit.likelihood.index_model import IndexModel, RowTerms, share_of_ones
from gstar_core.fit.likelihood.single_index import fit_index_model, index_estimator
from gstar_core.fit.record import Fit
from gstar_core.fit.response import normal_curve


def normal_log_density(values: Floats) -> Floats:
    logs: Floats = -(values**2) / 2 - 0.5 * np.log(2 * np.pi)
    return logs


def _terms(sign: Floats, index: Floats) -> RowTerms:
    signed = sign * index
    log_chance = special.log_ndtr(signed)
    mills = np.exp(normal_log_density(signed) - log_chance)
    return log_chance, sign * mills, mills * (mills + signed)


def probit(design: Design, outcome: Floats) -> Fit:
    start, sign = special.ndtri(share_of_ones("probit", outcome, design.weights)), 2 * outcome - 1
    return fit_index_model(design, IndexModel(outcome=sign, terms=_terms, escapes=sign, start=start), normal_curve)


ESTIMATOR = index_estimator("probit", probit)
