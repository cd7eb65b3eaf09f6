"""First differences: least squares on each unit's changes from one period to the next."""

from dataclasses import replace

from gstar_core.arrays import Floats
from gstar_core.errors import InputError
from gstar_core.fit.differencing import fit_differences
from gstar_core.fit.estimator import Design, Estimator, Input
from gstar_core.fit.record import Fit
from gstar_core.fit.supplies import Supply
from gstar_core.language.formula import Formula
from gstar_core.sample.periods import period_notices
from gstar_core.spec.requests import Request


def first_difference(design: Design, outcome: Floats) -> Fit:
    sample, units, time = design.sample, design.units, design.time
    assert time is not None
    later, fit = fit_differences(sample, units, time, design.terms, design.has_intercept, outcome, design.limits)
    return replace(fit, smaller_sample=later, warnings=(*fit.warnings, *period_notices(sample, time, units)))


def _check(request: Request, formula: Formula) -> None:
    if request.time is None:
        raise InputError("missing_option", "first_difference needs 'time', the column of periods", "time")


ESTIMATOR = Estimator(
    name="first_difference",
    family="panel models",
    fit=first_difference,
    takes=Input.PANEL | Input.WEIGHTS,
    supplies=Supply.SCORES_AT_ANY_LEVEL | Supply.CLASSICAL_VARIANCE | Supply.HAT_MATRIX | Supply.DIFFERENCED_RESIDUALS,
    check=_check,
)
