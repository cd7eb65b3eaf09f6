"""Poisson regression: the mean is the exponential of the index. The outcome need not be a count."""

import numpy as np
from scipy import special

from gstar_core.arrays import Floats, weighted
from gstar_core.fit.estimator import Design
from gstar_core.fit.likelihood.base import invalid_outcome
from gstar_core.fit.likelihood.index_model import IndexModel, RowTerms
from gstar_core.fit.likelihood.single_index import fit_index_model, index_estimator
from gstar_core.fit.record import Fit
from gstar_core.fit.response import exponential_curve


def _terms(outcome: Floats, index: Floats) -> RowTerms:
    means = np.exp(index)
    return outcome * index - means, outcome - means, means


def poisson(design: Design, outcome: Floats) -> Fit:
    mean = float(np.average(outcome, weights=design.weights))
    if outcome.min() < 0 or mean == 0:
        raise invalid_outcome("poisson needs an outcome that is never negative and not always zero")

    model = IndexModel(
        outcome=outcome,
        terms=_terms,
        escapes=-(outcome == 0).astype(float),
        start=np.log(mean),
        scale=mean,
        constant=-float(weighted(special.gammaln(outcome + 1), design.weights).sum()),
        is_exponential=True,
    )
    return fit_index_model(design, model, exponential_curve)


ESTIMATOR = index_estimator("poisson", poisson)
