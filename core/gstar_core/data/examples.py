"""Built-in simulated datasets, the same in every process."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pyarrow as pa

from gstar_core.errors import InputError, suggestion

EXAMPLE_PREFIX = "example:"


def _schools() -> pa.Table:
    """A cluster-randomized trial: 24 uneven schools in 8 districts, one in each district treated. The effect is 3."""
    rng = np.random.default_rng(11)
    school = np.repeat(np.arange(24), np.round(rng.lognormal(4.0, 0.7, 24)).astype(int))
    rows = len(school)
    treated = np.concatenate([rng.permutation([1, 0, 0]) for _ in range(8)])[school]
    baseline = rng.normal(50, 10, rows) + rng.normal(0, 3, 24)[school]
    female = rng.integers(0, 2, rows)
    score = 20 + 3 * treated + 0.6 * baseline + female + rng.normal(0, 7, rows) + rng.normal(0, 2.5, 24)[school]
    return pa.table(
        {
            "district": school // 3 + 1,
            "school": school + 1,
            "classroom": (school + 1) * 10 + rng.integers(1, 4, rows),
            "treated": treated,
            "female": female,
            "baseline": baseline.round(1),
            "score": score.round(1),
            "passed": (score > 50).astype(int),
        }
    )


def _states() -> pa.Table:
    """Workers in 30 uneven states over 10 years; 9 states adopt a policy at different times. The effect is 0.05."""
    rng = np.random.default_rng(12)
    state = np.repeat(np.arange(30), np.round(rng.lognormal(5.6, 0.8, 30)).astype(int) + 100)
    rows = len(state)
    year = rng.integers(0, 10, rows)
    adoption = rng.permutation(np.concatenate([rng.integers(3, 8, 9), np.full(21, 10)]))
    policy = (year >= adoption[state]).astype(int)
    shock = rng.normal(0, 0.1, (30, 1)) + np.cumsum(rng.normal(0, 0.025, (30, 10)), axis=1)
    age, female = rng.integers(18, 65, rows), rng.integers(0, 2, rows)
    log_wage = 2.4 + 0.05 * policy + 0.01 * age - 0.1 * female + 0.02 * year + shock[state, year]
    return pa.table(
        {
            "region": state % 6 + 1,
            "state": state + 1,
            "year": year + 2010,
            "state_year": (state + 1) * 10_000 + year + 2010,
            "policy": policy,
            "age": age,
            "female": female,
            "log_wage": (log_wage + rng.normal(0, 0.3, rows)).round(4),
            "weight": rng.uniform(50, 150, rows).round(),
        }
    )


EXAMPLES: dict[str, Callable[[], pa.Table]] = {"schools": _schools, "states": _states}


@cache
def example_table(name: str) -> pa.Table:
    if name not in EXAMPLES:
        raise InputError("unknown_example", f"no example '{name}'; {suggestion(name, EXAMPLES)}", "dataset")
    return EXAMPLES[name]()
