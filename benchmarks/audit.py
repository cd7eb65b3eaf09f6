"""Times an audit of 100 regressions on 10,000 rows, as a job of a server with two workers.

    python -m benchmarks.audit [--regressions 100] [--clusters 40] [--samples shared different]

A paper's tables repeat a few specifications over many outcomes. In the second do-file each outcome has a sample of its
own, so that no simulation can be shared.
"""

import argparse
import tempfile
import time

import numpy as np
import pandas as pd

from tests.support.processes import Server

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


def cpu_seconds(server: Server) -> float:
    """Those of the worker and its children, of which some may have ended."""
    worker = server.role("worker")
    return sum(sum(process.cpu_times()[:4]) for process in (worker, *worker.children(recursive=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regressions", type=int, default=100)
    parser.add_argument("--clusters", type=int, default=40)
    parser.add_argument("--samples", nargs="+", choices=("shared", "different"), default=("shared", "different"))
    given = parser.parse_args()
    n_outcomes = given.regressions // len(SPECIFICATIONS)
    data = panel(n_outcomes, given.clusters)
    print("| samples | regressions | seconds | the workers' CPU seconds |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, Server(folder, workers=2) as server:
        dataset = server.http.post("/v1/datasets", content=data.to_parquet()).json()["id"]
        for name in given.samples:
            script = do_file(n_outcomes, shares_samples=name == "shared")
            start, cpu_before = time.monotonic(), cpu_seconds(server)
            job = server.http.post("/v1/audit", json={"dataset": dataset, "script": script, "seed": 1}).json()
            while job["status"] in ("queued", "running"):
                job = server.http.get(job["links"]["self"], params={"wait": 30}).json()
            seconds = time.monotonic() - start
            n_judged = sum(row["p_value"] is not None for row in job["result"]["tests"])
            print(f"| {name} | {n_judged} | {seconds:.0f} | {cpu_seconds(server) - cpu_before:.0f} |", flush=True)


if __name__ == "__main__":
    main()
