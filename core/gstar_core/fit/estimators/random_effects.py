"""Random effects by feasible GLS, as Stata's `xtreg, re`."""

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.fit.estimator import Design, Estimator, Input
from gstar_core.fit.quasi_demeaning import PooledPanel, pooled_regressors, variance_components
from gstar_core.fit.record import Fit
from gstar_core.fit.supplies import Supply


def swamy_arora(panel: PooledPanel) -> Fit:
    """GLS with the variance components of the within and the between regression (methods.md, F6)."""
    idiosyncratic = panel.within_variance()
    unit = max(panel.between_variance() - idiosyncratic * float((1 / panel.sizes).mean()), 0)
    shares = 1 - np.sqrt(idiosyncratic / (panel.sizes * unit + idiosyncratic))
    return panel.fit(shares[:, None] * panel.means, variance_components(idiosyncratic, unit, shares))


def random_effects(design: Design, outcome: Floats) -> Fit:
    return swamy_arora(PooledPanel(pooled_regressors(design), design.terms, outcome, design.units))


ESTIMATOR = Estimator(
    name="random_effects",
    family="panel models",
    fit=random_effects,
    takes=Input.PANEL,
    supplies=Supply.SCORES_AT_ANY_LEVEL | Supply.CLASSICAL_VARIANCE | Supply.HAT_MATRIX,
    mixes_rows_of_a_unit=True,
)
