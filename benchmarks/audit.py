"""Times an audit of 100 regressions on 10,000 rows, in one process.

    python -m benchmarks.audit [--regressions 100] [--clusters 40]

A paper's tables repeat a few specifications over many outcomes. In the second do-file no two regressions have the same
sample, so that nothing can be shared.
"""

import argparse
import time

import numpy as np
import pandas as pd

from gstar_core.library import analyse

N_ROWS = 10_000
N_YEARS = 10
SPECIFICATIONS = (
    "regress `y' policy `rows', cluster(state)",
    "regress `y' policy x1 x2 x3 `rows', cluster(state)",
    "areg `y' policy x1 x2 x3 i.year `rows', absorb(state) cluster(state)",
    "reghdfe `y' policy x1 x2 x3 `rows', absorb(state year) cluster(state)",
    "reghdfe `y' policy x1 x2 x3 `rows' [aw = w], absorb(state year) cluster(state)",
)


def panel(n_outcomes: int, n_clusters: int) -> pd.DataFrame:
    """States of uneven sizes, of which a third adopt a policy in one year."""
    rng = np.random.default_rng(1)
    shares = rng.lognormal(sigma=0.6, size=n_clusters)
    state = rng.choice(n_clusters, N_ROWS, p=shares / shares.sum())
    year = rng.integers(N_YEARS, size=N_ROWS)
    policy = (state % 3 == 0) & (year >= N_YEARS // 2)
    columns = {"id": np.arange(N_ROWS), "state": state, "year": year, "policy": 1 * policy}
    columns["w"] = rng.uniform(0.5, 2, N_ROWS)
    columns |= {f"x{number}": rng.normal(size=N_ROWS) for number in (1, 2, 3)}
    for number in range(1, n_outcomes + 1):
        shocks = rng.normal(scale=0.3, size=(n_clusters, N_YEARS))
        columns[f"y{number}"] = 0.15 * policy + shocks[state, year] + rng.normal(size=N_ROWS)
    return pd.DataFrame(columns)


def do_file(n_outcomes: int, *, shares_samples: bool) -> str:
    """Each specification for each outcome."""
    lines = [f"forvalues number = 1/{n_outcomes} {{", "local y y`number'"]
    if not shares_samples:
        lines.append("local rows if id != `number'")
    return "\n".join([*lines, *SPECIFICATIONS, "}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regressions", type=int, default=100)
    parser.add_argument("--clusters", type=int, default=40)
    given = parser.parse_args()
    n_outcomes = given.regressions // len(SPECIFICATIONS)
    data = panel(n_outcomes, given.clusters)
    print("| samples | regressions | CPU seconds |\n|---|---|---|")
    for name, shares_samples in (("shared", True), ("all different", False)):
        start = time.process_time()
        result = analyse("audit", data, script=do_file(n_outcomes, shares_samples=shares_samples), seed=1)
        seconds = time.process_time() - start
        n_judged = sum(row.p_value is not None for row in result.tests)
        print(f"| {name} | {n_judged} | {seconds:.1f} |")


if __name__ == "__main__":
    main()
