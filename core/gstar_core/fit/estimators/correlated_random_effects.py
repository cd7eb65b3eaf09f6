"""Mundlak's correlated random effects: random effects with each regressor's unit mean added."""

from dataclasses import replace

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.fit.estimator import Design, Estimator, Input
from gstar_core.fit.estimators.random_effects import swamy_arora
from gstar_core.fit.quasi_demeaning import NO_EFFECTS, PooledPanel, pooled_regressors
from gstar_core.fit.record import Fit
from gstar_core.fit.regressors import build_regressors
from gstar_core.fit.supplies import Supply
from gstar_core.language.terms import INTERCEPT, TermColumns, named_coefficient


def correlated_random_effects(design: Design, outcome: Floats) -> Fit:
    """A mean that the other regressors span is left out."""
    regressors, terms, units, limits = pooled_regressors(design), design.terms, design.units, design.limits
    n_rows, means = len(outcome), []
    needed = 16 * n_rows * len(regressors.coefficients)
    limits.require("max_memory_bytes", needed, "the memory for the unit means, in bytes,", "formula")
    for term in terms:
        for index, coefficient in enumerate(term.coefficients):
            if coefficient in regressors.coefficients and not units.holds_constant(
                column := term.column(index, n_rows)
            ):
                mean = replace(
                    named_coefficient(f"mean({coefficient.name})", is_control=coefficient.is_control), is_unit_mean=True
                )
                values = units.sum(column) / units.sizes
                if np.abs(values).max() > 1e-12 * np.abs(column).max():
                    means.append(TermColumns((mean,), values[units.codes]))
    wider = build_regressors([*terms, *means], INTERCEPT in regressors.coefficients, NO_EFFECTS, n_rows, limits)
    aliases = {dropped: alias for dropped, alias in wider.aliases.items() if not dropped.is_unit_mean}
    wider = replace(wider, dropped=regressors.dropped, aliases=aliases)
    return swamy_arora(PooledPanel(wider, [*terms, *means], outcome, units))


ESTIMATOR = Estimator(
    name="correlated_random_effects",
    family="panel models",
    fit=correlated_random_effects,
    takes=Input.PANEL,
    supplies=Supply.SCORES_AT_ANY_LEVEL | Supply.CLASSICAL_VARIANCE | Supply.HAT_MATRIX,
    mixes_rows_of_a_unit=True,
)
