"""`did`'s default tests and bands with 20 clusters: a small version of `benchmarks/event_studies.py`."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.event_studies import mistakes

SAMPLES = 150


@pytest.mark.parametrize(
    ("design", "method"), [("four cohorts of three", "sun_abraham"), ("no never-treated", "imputation")]
)
@pytest.mark.slow
def test_the_default_tests_and_the_bands_hold_their_level(design, method):
    *errors, _, vouched = np.sum([mistakes(design, method, seed) for seed in range(SAMPLES)], axis=0)
    assert max(errors) <= stats.binom.ppf(0.99, SAMPLES, 0.05)
    assert sum(errors) >= stats.binom.ppf(0.01, 3 * SAMPLES, 0.03), "tests that never reject would pass otherwise"
    assert vouched >= 0.95 * SAMPLES
