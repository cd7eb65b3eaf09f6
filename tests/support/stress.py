"""Opens a report's stress test, so that its simulated tests can be set beside the real ones."""

import numpy as np
import pytest

from gstar_core import analyse
from gstar_core.inference.stress import Rounds
from gstar_core.inference.stress.tests import DRAWS

SEED = 5


def report_with_test(data, text, **fields):
    """A report, and the stress test that it made."""
    made, plan = [], Rounds.plan
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Rounds, "plan", lambda test, *args: made.append(test) or plan(test, *args))
        result = analyse("report", data, text, **{"cluster": "g", "replications": DRAWS, "seed": SEED} | fields)
    return result, made[-1]


def by_method(result):
    return {row.method: row for row in result.stress_test}


def assert_same_decisions(result, test, decide, methods=None):
    """`decide(simulated, level)` rejects from the real p-value on, and not below it. Returns the methods compared."""
    tests = {method.name: each for method, each in test.tests.items() if methods is None or method.name in methods}
    compared = []
    for row in (row for row in result.methods if row.method in tests and row.level == result.recommendation.level):
        margin = 0.3 / DRAWS if row.replications else 1e-3 * row.p_value
        decisions = [decide(tests[row.method], row.p_value + sign * margin) for sign in (1, -1)]
        assert [bool(each[0]) for each in decisions] == [True, False], row.method
        compared.append(row.method)
    return compared


def assert_same_p_values(result, test, coordinates):
    """The same, for the real outcome in the stress test's coordinates."""
    outcome = coordinates.astype(np.float32)
    return assert_same_decisions(result, test, lambda simulated, level: simulated.decider(level, SEED)(outcome))
