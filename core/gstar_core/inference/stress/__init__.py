"""The stress test: how often each test rejects a true null on the user's own design, under several error models."""

from gstar_core.inference.stress.error_models import Setting, setting_of
from gstar_core.inference.stress.rates import Rates, Rejections, StressTest
from gstar_core.inference.stress.simulations import (
    ReassignmentSimulation,
    Simulation,
    WaldSimulation,
    WildSimulation,
    stress_test_of,
)

__all__ = [
    "Rates",
    "ReassignmentSimulation",
    "Rejections",
    "Setting",
    "Simulation",
    "StressTest",
    "WaldSimulation",
    "WildSimulation",
    "setting_of",
    "stress_test_of",
]
