"""Gathers the tests on a model's instruments into a result's rows, figures and warnings."""

import numpy as np

from gstar_core.inference.dependence import Dependence
from gstar_core.inference.instruments.moments import (
    classical_moments,
    clustered_moments,
    kernel_moments,
    survey_moments,
)
from gstar_core.inference.instruments.overidentification import hansen_test, no_hansen_test
from gstar_core.inference.instruments.reduced_forms import TesterFor, reduced_form_test
from gstar_core.inference.instruments.strength import strength_of
from gstar_core.inference.instruments.weakness import are_weak, judged, with_one_outcome
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.spec.regression import FirstStageRow


def instrument_tests(
    model: Model,
    tester_for: TesterFor,
    *,
    classical: bool = False,
    dependence: Dependence | None = None,
    first_stage_tester_for: TesterFor | None = None,
) -> tuple[list[FirstStageRow], dict[str, float], list[Finding]]:
    """The table `first_stage`, figures for `fit`, and warnings.

    `classical` says that the errors are taken as iid. The first stages may have a variance of their own.
    """
    if not model.formula.instruments:
        return [], {}, []
    single = with_one_outcome(model)
    if model.psus is not None:
        moments = survey_moments(single, tester_for)
    elif dependence is not None:
        moments = kernel_moments(single, dependence)
    else:
        moments = classical_moments(single) if classical else clustered_moments(single)
    stages = single.fit.stages
    strength = strength_of(stages.endogenous, moments)
    notices = judged(model, single, strength)
    if np.isinf([strength.figures["kleibergen_paap_f"], *strength.conditional_f]).any():
        message = "the instruments predict an endogenous term exactly, so its F statistics are infinite, and null here"
        notices.append(Finding("no_instrument_test", message))
    elif strength.obstacle and np.isnan(strength.figures["kleibergen_paap_lm"]) and not are_weak(notices):
        message = f"there is no Kleibergen-Paap LM test: {strength.obstacle}"
        notices.append(Finding("no_instrument_test", message))
    if single is not model:
        if moments.instruments.width > stages.endogenous.shape[1]:
            notices.append(no_hansen_test("it is of one outcome at a time"))
        return [], strength.figures, notices

    hansen, hansen_notices = hansen_test(model.fit, moments)
    of_outcome, *of_terms = map(tuple, np.eye(1 + stages.endogenous.shape[1]).tolist())
    reduced = reduced_form_test(model, tester_for, of_outcome)
    first = [reduced_form_test(model, first_stage_tester_for or tester_for, each) for each in of_terms]
    terms = model.fit.coefficients[stages.n_exogenous :]
    rows = [
        FirstStageRow(term=term.name, sanderson_windmeijer_f=conditional, **test.row)
        for term, test, conditional in zip(terms, first, strength.conditional_f, strict=True)
    ]
    figures = {"anderson_rubin_f": reduced.row["statistic"], "anderson_rubin_p_value": reduced.row["p_value"]}
    notices += [notice for test in (*first, reduced) for notice in test.notices]
    return rows, figures | strength.figures | hansen, notices + hansen_notices
