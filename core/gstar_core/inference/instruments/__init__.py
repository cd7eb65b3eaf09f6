"""Tests on a model's instruments."""

from gstar_core.inference.instruments.first_stage import are_weak, instrument_tests

__all__ = ["are_weak", "instrument_tests"]
