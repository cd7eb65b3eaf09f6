"""Tests of smooth functions of the coefficients, and a warning where their linearization misleads."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gstar_core.inference.wald.tests import Row, WaldTests
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.language.smooth_functions import SmoothFunction
from gstar_core.model.findings import Finding

MOST_BEND = 0.5
"""How far the function may move an end of its 95% interval from the tangent's, as a share of the half-width."""
_DRAWS = 4000


def shifted(row: Row, amount: float) -> Row:
    """The same test, of the contrast plus a constant."""
    return row | {
        name: row[name] + amount for name in ("estimate", "null_value", "conf_low", "conf_high") if name in row
    }


def delta_method_tests(tester: WaldTests, hypotheses: Sequence[Hypothesis]) -> list[Row]:
    """As `WaldTests.tests`, but a function's row has its own value as the estimate (methods.md, T5)."""
    rows = tester.tests(hypotheses)
    estimates = tester.model.fit.estimates
    for place, hypothesis in enumerate(hypotheses):
        if hypothesis.functions and not hypothesis.is_joint:
            row = shifted(rows[place], hypothesis.functions[0].linearized(estimates)[0] - rows[place]["estimate"])
            # Without the rounding that the shift leaves in a null such as 1.
            rows[place] = row | {"null_value": hypothesis.functions[0].null}
        for function in hypothesis.functions:
            tester.notices += _bend_notices(tester, hypothesis.text, function)
    return rows


def _bend_notices(tester: WaldTests, name: str, function: SmoothFunction) -> list[Finding]:
    fit = tester.model.fit
    places = list(function.places)
    value, gradient = function.linearized(fit.estimates)
    variances, directions = np.linalg.eigh(tester.variance.covariances(fit.bread[places].T)[0])
    # The same draws every time, so that the warning follows from the data alone.
    steps = np.random.default_rng(0).normal(size=(_DRAWS, len(places))) @ (directions * np.sqrt(variances.clip(0))).T
    values = function.at(fit.estimates[places] + steps)
    tails = special.ndtr([-1.96, 1.96])
    linear = np.quantile(value + steps @ gradient[places], tails)
    if np.mean(~np.isfinite(values)) > tails[0]:
        found = "it is undefined at values of the coefficients that the data do not rule out"
    elif (
        np.abs((ends := np.quantile(values[np.isfinite(values)], tails)) - linear).max()
        > MOST_BEND * np.ptp(linear) / 2
    ):
        found = f"at normal draws of the coefficients, 95% of its values lie between {ends[0]:.3g} and {ends[1]:.3g}"
    else:
        return []
    message = (
        "the function is far from linear within the coefficients' errors, as a ratio is whose denominator "
        f"may be near zero, so the delta method misleads ({found}). A linear form, such as a - 2*b = 0 for a / b = 2, "
        "has no such fault"
    )
    return [Finding("far_from_linear", message, subjects=[name])]
