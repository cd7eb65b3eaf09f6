"""`did`'s default tests and bands with 20 clusters: a small version of `benchmarks/event_studies.py`."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.event_studies import mistakes_on_one_panel

SAMPLES = 150


@pytest.mark.parametrize(
    ("design", "method"),
    [("even", "sun_abraham"), ("all-treated", "imputation"), ("random-dates", "callaway_santanna")],
)
@pytest.mark.slow
def test_the_default_tests_and_the_bands_hold_their_level(design, method):
    *errors, vouched = np.sum(mistakes_on_one_panel(20, method, SAMPLES, design, seed=0), axis=0)
    assert max(errors) <= stats.binom.ppf(0.99, SAMPLES, 0.05)
    assert sum(errors) >= stats.binom.ppf(0.01, 3 * SAMPLES, 0.03), "tests that never reject would pass otherwise"
    assert vouched == SAMPLES
