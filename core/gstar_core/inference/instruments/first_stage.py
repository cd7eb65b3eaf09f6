"""Tests on the instruments: their strength, and Anderson and Rubin's test, which does not depend on it."""

from collections.abc import Callable

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.errors import InputError, listing
from gstar_core.fit.reduced_form import reduced_form
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import remedies
from gstar_core.inference.wald import WaldTests
from gstar_core.inference.wald.tests import Row
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.advice import advice, cause_of
from gstar_core.model.fitted import Model
from gstar_core.spec.regression import FirstStageRow
from gstar_core.spec.results import Notice

WEAK_F = 10
_WEAK = "weak_instruments"


def are_weak(notices: list[Notice]) -> bool:
    return any(notice.code == _WEAK for notice in notices)


def instrument_tests(
    model: Model, tester_for: Callable[[Model], WaldTests]
) -> tuple[list[FirstStageRow], dict[str, float], list[Notice]]:
    if not model.fit.has(Supply.FIRST_STAGE):
        return [], {}, []
    stages = model.fit.stages
    width, q = stages.instruments.width, stages.instruments.width - stages.n_exogenous
    excluded = Hypothesis("the excluded instruments", np.eye(width)[stages.n_exogenous :], np.zeros(q))
    notices: list[Notice] = []

    def test(values: Floats) -> Row:
        fit = reduced_form(model.fit, values, model.sample.n_obs)
        explained = float(fit.estimates[stages.n_exogenous :] @ fit.estimates[stages.n_exogenous :])
        row: Row = {"statistic": None, "df": None, "p_value": None}
        try:
            tester = tester_for(model.with_fit(fit))
            row = tester.joint_test(excluded)
            notices.extend(notice for notice in tester.notices if notice.code != "perfect_fit")
        except InputError as error:
            message = f"there is no test of the instruments: {cause_of(error.detail)}"
            notices.append(Notice(code="no_instrument_test", message=message))
        return row | {"partial_r_squared": explained / (explained + fit.statistics["rss"] or 1)}

    rows, weak = [], []
    for coefficient, values in zip(model.fit.coefficients[stages.n_exogenous :], stages.endogenous.T, strict=True):
        found = {name: value for name, value in test(values).items() if name in FirstStageRow.model_fields}
        rows.append(row := FirstStageRow(**found | {"term": coefficient.name, "df_num": q}))
        if row.statistic is not None and row.statistic < WEAK_F:
            weak.append(f"{row.term} (F = {row.statistic:.3g})")
    if weak:
        message = f"{listing(weak)}: the first stage is weak, so the estimate is biased and t tests mislead"
        notices.append(Notice(code=_WEAK, message=message + advice(model, remedies.anderson_rubin(model))))
    reduced = test(stages.outcome)
    return rows, {"anderson_rubin_f": reduced["statistic"], "anderson_rubin_p_value": reduced["p_value"]}, notices
