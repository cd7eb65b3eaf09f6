"""The rows that Stata's logit and probit leave out, because one dummy predicts their outcome perfectly."""

import numpy as np
import pyarrow as pa

from gstar_core.analyses.steps import model_for
from gstar_core.arrays import Bools
from gstar_core.fit.fitting import outcome_values
from gstar_core.limits import Limits
from gstar_core.spec.requests import Request


def predicted_by_a_dummy(request: Request, table: pa.Table, limits: Limits) -> Bools:
    """For each row of the table, whether all rows that share its value of some dummy have the same outcome.

    Leaving such rows out can reveal more, so Stata repeats the search, and so must the caller.
    """
    linear = model_for(request.model_copy(update={"estimator": "ols"}), table, limits)
    succeeds = outcome_values(linear.formula.outcomes[0], linear.sample) != 0
    is_predicted = np.zeros(len(succeeds), bool)
    for term in linear.fit.terms:
        for index in range(len(term.coefficients)):
            values = term.column(index, len(succeeds))
            sides = [values == values.min(), values == values.max()]
            is_a_dummy = (sides[0] != sides[1]).all()
            for side in sides if is_a_dummy else ():
                is_predicted |= side & (succeeds[side].all() | ~succeeds[side].any())
    in_the_table = np.zeros(len(table), bool)
    in_the_table[linear.sample.rows[is_predicted]] = True
    return in_the_table
