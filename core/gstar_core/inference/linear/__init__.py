"""Tests for estimators that are linear in the outcome: `LinearTests`, `linear_bootstrap` and `linear_stress_test`.

Each estimator supplies its weights and its clusters' terms (`fit/linear/base.py`), and needs no code here.
"""

from gstar_core.inference.linear.simulated import linear_stress_test
from gstar_core.inference.linear.wald import LinearTests
from gstar_core.inference.linear.wild import linear_bootstrap

__all__ = ["LinearTests", "linear_bootstrap", "linear_stress_test"]
