"""The table `margins`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gstar_core.inference.margins.effects import Effect, EffectsOfColumns
from gstar_core.inference.wald import WaldTests, t_test
from gstar_core.model.equations import equations_of
from gstar_core.model.findings import Finding
from gstar_core.model.identification import NOT_IDENTIFIED
from gstar_core.spec.results import CoefficientRow


def margin_tests(tester: WaldTests, columns: Sequence[str]) -> tuple[list[CoefficientRow], list[Finding]]:
    """Each effect is tested against zero, with the regressors taken as fixed."""
    effects = list[Effect]()
    start = 0
    k = len(tester.model.fit.estimates)
    for prefix, equation in equations_of(tester.model).items() if columns else ():
        found = EffectsOfColumns(equation)
        end = start + len(equation.fit.estimates)
        for each in (each for column in dict.fromkeys(columns) for each in found.of(column)):
            effects.append(replace(each, name=prefix + each.name, gradient=np.pad(each.gradient, (start, k - end))))
        start = end
    known = [each for each in effects if each.is_identified]
    gradients = np.reshape([each.gradient for each in known], (len(known), k))
    tests = tester.t_tests([each.name for each in known], gradients, [0.0] * len(known)) if known else []
    rows = {
        each.name: t_test(each.value, test["std_error"], 0, test["df"], tester.confidence)
        for each, test in zip(known, tests, strict=True)
    }
    notices = []
    if unknown := [each.name for each in effects if not each.is_identified]:
        cause = "it needs a term that was dropped as collinear, or a combination of levels that no row has"
        notices.append(Finding(NOT_IDENTIFIED, f"there is no marginal effect, as {cause}", subjects=unknown))
    if jumping := [each.name for each in known if each.has_jumps]:
        message = "the marginal effect is the average slope, and leaves out any jumps at the steps"
        notices.append(Finding("jumps_left_out", message, subjects=jumping))
    return [CoefficientRow(term=each.name, **rows.get(each.name, {})) for each in effects], notices
