"""The stress test: how often each test rejects a true null on the user's own design, under several error models."""

from gstar_core.inference.stress.assembly import multiway_stress_test_of, stress_test_of
from gstar_core.inference.stress.error_models import Setting, setting_of
from gstar_core.inference.stress.likelihood_refits import LikelihoodStressTest
from gstar_core.inference.stress.multiway_errors import MultiwaySetting
from gstar_core.inference.stress.rates import Rates, Rejections, Rounds, StressTest
from gstar_core.inference.stress.shared_rounds import SharedRounds
from gstar_core.inference.stress.simulations import (
    ReassignmentSimulation,
    ScoreSimulation,
    Simulation,
    WaldSimulation,
    WildSimulation,
)

__all__ = [
    "LikelihoodStressTest",
    "MultiwaySetting",
    "Rates",
    "ReassignmentSimulation",
    "Rejections",
    "Rounds",
    "ScoreSimulation",
    "Setting",
    "SharedRounds",
    "Simulation",
    "StressTest",
    "WaldSimulation",
    "WildSimulation",
    "multiway_stress_test_of",
    "setting_of",
    "stress_test_of",
]
