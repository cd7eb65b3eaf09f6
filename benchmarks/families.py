"""How often a family of five outcomes gives a false finding with 20 clusters: `python -m benchmarks.families`."""

import argparse
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.markdown import table
from gstar_core import analyse

CLUSTERS, OUTCOMES, LEVEL = 20, 5, 0.05


@dataclass(frozen=True, kw_only=True)
class Design:
    treated: int = 10
    size_spread: float = 0.0
    """Of the log of a cluster's size."""
    correlation: float = 0.3
    """Between two outcomes."""
    missing: float = 0.0
    """The share of rows that lack an outcome. A fifth as many clusters lack it altogether."""
    is_skewed: bool = False
    n_effects: int = 0
    """The outcomes on which the treatment has an effect."""


DESIGNS = {
    "uneven clusters, with outcomes missing": Design(size_spread=0.7, missing=0.25),
    "skewed outcomes, six treated": Design(treated=6, size_spread=0.4, is_skewed=True),
    "correlated at 0.8, and two have effects": Design(size_spread=0.4, correlation=0.8, n_effects=2),
}


def sample(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    """One trial, with an intraclass correlation of 0.2."""
    cluster = np.repeat(np.arange(CLUSTERS), np.ceil(15 * rng.lognormal(0, design.size_spread, CLUSTERS)).astype(int))
    treated = (rng.permutation(CLUSTERS) < design.treated)[cluster]

    def correlated(count: int) -> np.ndarray:
        common = design.correlation**0.5 * rng.normal(size=(count, 1))
        return common + (1 - design.correlation) ** 0.5 * rng.normal(size=(count, OUTCOMES))

    outcomes = 0.2**0.5 * correlated(CLUSTERS)[cluster] + 0.8**0.5 * correlated(len(cluster))
    if design.is_skewed:
        outcomes = np.exp(outcomes)
    outcomes[treated, : design.n_effects] += 1
    is_missing = rng.random(outcomes.shape) < design.missing
    is_missing |= (rng.random((CLUSTERS, OUTCOMES)) < design.missing / 5)[cluster]
    frame = pd.DataFrame(np.where(is_missing, np.nan, outcomes)).add_prefix("y")
    return frame.assign(cluster=cluster, treated=treated.astype(int))


def mistakes(name: str, seed: int) -> list[bool]:
    """Whether a true null is rejected: unadjusted, by either step-down, and by the omnibus test if all are true."""
    design = DESIGNS[name]
    frame = sample(design, np.random.default_rng(seed))
    formula = f"c({', '.join(frame.columns[:OUTCOMES])}) ~ treated"
    fields = {"cluster": "cluster", "replications": 199, "seed": seed}
    wild = analyse("wild-bootstrap", frame, formula, **fields)
    reassigned = analyse("randomization", frame, formula, treatment="treated", **fields)
    nulls = slice(design.n_effects, None)
    return [
        any(row.p_value < LEVEL for row in wild.tests[nulls]),
        any(row.p_romano_wolf < LEVEL for row in wild.tests[nulls]),
        any(row.p_romano_wolf <= LEVEL for row in reassigned.tests[nulls]),
        not design.n_effects and reassigned.joint_tests[1].p_value <= LEVEL,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    samples = parser.parse_args().samples
    rows = [["design", "unadjusted", "wild bootstrap", "randomization", "omnibus"]]
    for place, name in enumerate(DESIGNS):
        rates = np.mean([mistakes(name, place * samples + seed) for seed in range(samples)], axis=0)
        rows.append([name, *(f"{rate:.1%}" for rate in rates)])
        print(*rows[-1], file=sys.stderr)
    print(table(*rows))


if __name__ == "__main__":
    main()
