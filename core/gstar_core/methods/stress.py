"""Puts methods to the stress test, where they are linear in the errors."""

from collections.abc import Sequence

from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.stress import Setting, StressTest, setting_of, stress_test_of
from gstar_core.methods.anderson_rubin import on_the_instruments
from gstar_core.methods.case import Case
from gstar_core.methods.method import Method


def stress_test_for(case: Case, methods: Sequence[Method], setting: Setting | None = None) -> StressTest[Method]:
    """The stress test of those methods that have a simulation, on the case's first hypothesis.

    Each method must have given that hypothesis a p-value. The `setting` is read from the tested regressor unless it
    is given. A case that cannot be simulated is refused.
    """
    model = case.model
    if len(model.dimensions) > 1:
        raise InputError("unsupported_option", "it works from independent clusters, and these cross each other")
    if any(method.allows_for_weak_instruments for method in methods):
        model = on_the_instruments(case)
        setting = Setting(periods=case.periods)
    elif not model.fit.has(Supply.HAT_MATRIX):
        raise InputError("unsupported_estimator", "it simulates least squares and Anderson and Rubin's test only")

    simulations = {}
    for method in methods:
        if (simulation := method.simulation(case)) is not None:
            simulations[method] = simulation
    return stress_test_of(model, model.hypotheses[0], simulations, setting or setting_of(model, case.periods))
