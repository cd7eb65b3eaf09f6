"""Ordinary and weighted least squares, with any absorbed effects."""

from gstar_core.arrays import Floats
from gstar_core.fit.estimator import Design, Estimator, Input
from gstar_core.fit.least_squares import least_squares
from gstar_core.fit.record import Fit
from gstar_core.fit.supplies import Supply


def ols(design: Design, outcome: Floats) -> Fit:
    return least_squares(design.regressors, design.terms, outcome, design.effects, design.sample.n_obs)


ESTIMATOR = Estimator(
    name="ols",
    family="least squares",
    fit=ols,
    takes=Input.SUMS | Input.WEIGHTS | Input.ABSORBED_EFFECTS | Input.SEVERAL_OUTCOMES,
    supplies=Supply.SCORES_AT_ANY_LEVEL
    | Supply.SCORES_OF_SINGLE_ROWS
    | Supply.CLASSICAL_VARIANCE
    | Supply.HAT_MATRIX
    | Supply.PLAIN_REGRESSION,
    names_follow_formula=True,
)
