"""Each test as a value, with its name, its words, how to run it and how to simulate it; and how to choose among them.

`report`, `did` and `table` all run a test by `method.plan(case)`, and choose one by `choose`.
"""

from gstar_core.methods.case import Assigned, Case, Options
from gstar_core.methods.catalogue import METHODS, Trial, try_methods
from gstar_core.methods.choice import Choice, choose
from gstar_core.methods.method import AllOf, Method, Outcome, Words
from gstar_core.methods.stress import stress_test_for
from gstar_core.methods.wald import CV1, CV2, CV3, HANSEN, Wald
from gstar_core.methods.wild import WCR_C, WCR_S, Wild

__all__ = [
    "CV1",
    "CV2",
    "CV3",
    "HANSEN",
    "METHODS",
    "WCR_C",
    "WCR_S",
    "AllOf",
    "Assigned",
    "Case",
    "Choice",
    "Method",
    "Options",
    "Outcome",
    "Trial",
    "Wald",
    "Wild",
    "Words",
    "choose",
    "stress_test_for",
    "try_methods",
]
