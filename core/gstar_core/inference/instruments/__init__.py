"""Tests on a model's instruments: their strength, Hansen's test, and Anderson and Rubin's."""

from gstar_core.inference.instruments.anderson_rubin import anderson_rubin_test, anderson_rubin_tests
from gstar_core.inference.instruments.first_stage import instrument_tests
from gstar_core.inference.instruments.subvector import subvector_test, testing_instruments
from gstar_core.inference.instruments.weakness import are_weak, strength_notices

__all__ = [
    "anderson_rubin_test",
    "anderson_rubin_tests",
    "are_weak",
    "instrument_tests",
    "strength_notices",
    "subvector_test",
    "testing_instruments",
]
