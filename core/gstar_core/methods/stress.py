"""Puts methods to the stress test that suits their model and its clusters."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.inference.cautions.structure_warnings import persistent_period_shocks
from gstar_core.inference.stress import (
    MultiwaySetting,
    Rounds,
    Setting,
    Simulation,
    multiway_stress_test_of,
    setting_of,
    stress_test_of,
)
from gstar_core.methods.anderson_rubin import on_the_instruments
from gstar_core.methods.case import Case
from gstar_core.methods.evidence import hardest_dimension
from gstar_core.methods.method import Method
from gstar_core.methods.wald import SIMULATED
from gstar_core.model.fitted import Model


def stress_test_for(
    case: Case, methods: Sequence[Method], setting: Setting | None = None, *, needs_draws: bool = False
) -> Rounds[Method]:
    """The stress test of those methods that have a simulation, on the case's first hypothesis.

    Each method must have given that hypothesis a p-value. The `setting` is read from the tested regressor unless it
    is given. `needs_draws` is for a design so hard that the tests which draw are worth simulating on many clusters. A
    case that cannot be simulated is refused.
    """
    model = case.model
    if any(method.allows_for_weak_instruments for method in methods):
        model = on_the_instruments(case)
        setting = Setting(periods=case.periods)
    elif not model.fit.supplies & SIMULATED:
        detail = "it simulates least squares, likelihood models and Anderson and Rubin's test, each of one outcome"
        raise InputError("unsupported_estimator", detail)

    simulations = {}
    for method in methods:
        if (simulation := method.simulation(case)) is not None:
            simulations[method] = simulation
    if len(model.dimensions) > 1:
        return _where_clusters_cross(case, model, simulations, setting)
    setting = setting or setting_of(model, case.periods)
    return stress_test_of(model, model.hypotheses[0], simulations, setting, needs_draws=needs_draws)


def _where_clusters_cross(
    case: Case, model: Model, simulations: Mapping[Method, Simulation], given: Setting | None
) -> Rounds[Method]:
    """With shocks in every dimension; or if the cells are too many for that, in the one with the least G*."""
    periods = case.periods
    hypothesis = model.hypotheses[0]

    def setting_in(clusters: Grouping) -> Setting:
        return given or setting_of(model, periods, clusters)

    not_periods = [each for each in model.dimensions if periods is None or not each.nested_in(periods)]
    by_size = sorted(not_periods, key=lambda clusters: -clusters.count)
    units = next((each for each in by_size if setting_in(each).treated is not None), by_size[0])
    regressor_persists = any(persistent_period_shocks(case.model, case.model.hypotheses[:1]))
    setting = MultiwaySetting(units=units, of_the_units=setting_in(units), regressor_persists=regressor_persists)
    with suppress(InputError):
        return multiway_stress_test_of(model, hypothesis, simulations, setting)

    hardest = hardest_dimension(case.model)
    own_periods = periods if hardest in not_periods else None
    of_the_hardest = replace(setting_in(hardest), periods=own_periods, skews_trends=False)
    in_one_dimension = stress_test_of(model, hypothesis, simulations, of_the_hardest, clusters=hardest)
    return replace(in_one_dimension, without_shocks=[each for each in model.dimensions if each is not hardest])
