"""The simulated data on which speed is measured."""

import numpy as np
import pandas as pd

TEENS_ROWS = 1_531_360
TEENS = "y ~ mw + black + female + C(age) + C(educ) + C(year) | state"
TEENS_ABSORBED = "y ~ mw + black + female | state + age + educ + year"
CONTROLS = [f"x{index}" for index in range(1, 9)]
EXPERIMENT = " + ".join(["y ~ treated", *CONTROLS])


def _memberships(rng: np.random.Generator, n_rows: int, n_clusters: int) -> np.ndarray:
    """Log-normal cluster sizes, no cluster empty, rows in no order."""
    sizes = rng.lognormal(0, 0.9, n_clusters)
    members = rng.choice(n_clusters, n_rows, p=sizes / sizes.sum())
    members[:n_clusters] = range(n_clusters)
    return members


def teens(n_rows: int = TEENS_ROWS) -> pd.DataFrame:
    """In the shape of MacKinnon, Nielsen and Webb's minimum wage example: 51 states, 15 years, 28 regressors."""
    rng = np.random.default_rng(1)
    cell = _memberships(rng, n_rows, 51), rng.integers(0, 15, n_rows)
    minimum_wage = (5.15 + rng.exponential(0.25, (51, 15)).cumsum(axis=1))[cell]
    shock = rng.normal(0, 0.02, (51, 15)).cumsum(axis=1)[cell]
    ids = {"state": cell[0], "region": cell[0] % 9, "year": 2005 + cell[1], "stateyear": 15 * cell[0] + cell[1]}
    people = {"black": rng.binomial(1, 0.15, n_rows), "female": rng.binomial(1, 0.5, n_rows)}
    people |= {"age": rng.integers(16, 20, n_rows), "educ": rng.integers(0, 9, n_rows)}
    outcome = 0.05 * people["age"] - 0.004 * minimum_wage + shock + rng.normal(0, 0.45, n_rows)
    return pd.DataFrame(ids | {"mw": minimum_wage} | people | {"y": outcome})


def experiment(n_rows: int, n_clusters: int) -> pd.DataFrame:
    """A trial that treats every fifth cluster, with eight controls."""
    rng = np.random.default_rng(2)
    g = _memberships(rng, n_rows, n_clusters)
    controls = {name: rng.normal(size=n_rows) + 0.5 * rng.normal(size=n_clusters)[g] for name in CONTROLS}
    outcome = 0.1 * sum(controls.values()) + 0.3 * rng.normal(size=n_clusters)[g] + rng.normal(size=n_rows)
    return pd.DataFrame(controls | {"y": outcome, "treated": (g % 5 == 0).astype(int), "g": g})


WORKLOADS = {
    "teens": teens,
    "teens10": lambda: teens(10 * TEENS_ROWS),
    "small": lambda: experiment(10_000, 50),
    "trial": lambda: experiment(100_000, 50),
    "many": lambda: experiment(500_000, 5_000),
}
