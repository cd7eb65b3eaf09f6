"""Times the streamed `register` workload beside DuckDB's own query for the same sums.

Run as `python -m benchmarks.register FOLDER`. It writes the Parquet files that the folder lacks, 80 MB each, and then
measures the terminal's commands, and jobs on servers of its own on loopback. It exits with 1 if the answers disagree.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import markdown
from benchmarks.workloads import REGISTER, REGISTER_FILE_ROWS, register
from gstar_worker.settings import cores
from tests.support import calls
from tests.support.processes import GSTAR, Server

MEASURES = ("x1", "x2", "x3", "y")
_PRODUCTS = list(combinations_with_replacement(MEASURES, 2))
_SUMS = [f"sum({name}::double)" for name in MEASURES] + [f"sum({a}::double * {b}::double)" for a, b in _PRODUCTS]
_QUERY = f"select state, year, law, count(*), {', '.join(_SUMS)} from read_parquet(?) group by all"
_DUCKDB = """
import duckdb, json, sys
duckdb.execute("set enable_progress_bar = false")
print(json.dumps(duckdb.execute(sys.argv[1], [sys.argv[2]]).fetchall()))
"""
_REQUEST = {"formula": REGISTER, "cluster": "state", "vcov": "CV3"}


@dataclass(frozen=True)
class Run:
    """One whole process or job."""

    seconds: float
    cpu_seconds: float
    peak_bytes: int
    answer: Any


def run_process(command: list[str]) -> Run:
    began = time.monotonic()
    with tempfile.TemporaryFile() as said, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=said) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        said.seek(0)
        assert not process.returncode, said.read().decode()
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(time.monotonic() - began, usage.ru_utime + usage.ru_stime, peak, json.loads(printed))


def at_the_terminal(analysis: str, folder: Path, *options: str) -> list[str]:
    return [*GSTAR, analysis, str(folder), REGISTER, "--cluster=state", "--format=json", "--url=", *options]


def run_job(server: Server, dataset: str) -> Run:
    """A regression as a job, from its POST to its result. The memory is the largest of any worker's, polled."""
    workers = server.workers()
    used_before = sum(sum(each.cpu_times()[:2]) for each in workers)
    began = time.monotonic()
    job = calls.answer(server.http.post("/v1/regression?async=true", json=_REQUEST | {"dataset": dataset}), 202)
    peak = 0
    while job["status"] in ("queued", "running"):
        job = calls.job(server.http, job["id"], wait=0.25)
        peak = max(peak, *(each.memory_info().rss for each in workers))
    seconds = time.monotonic() - began
    return Run(seconds, sum(sum(each.cpu_times()[:2]) for each in workers) - used_before, peak, job["result"])


def on_workers(count: int, folder: Path, tries: int) -> Run:
    with tempfile.TemporaryDirectory() as scratch, Server(scratch, workers=count, data_roots=folder) as server:
        dataset = calls.answer(server.http.post("/v1/datasets", json={"path": str(folder)}), 201)["id"]
        return min((run_job(server, dataset) for _ in range(tries)), key=lambda run: run.seconds)


def from_duckdbs_sums(cells: list[list[float]]) -> tuple[float, float]:
    """The estimate for `law` and its jackknife standard error, by refitting without each state."""
    sums = np.array(cells, float)
    state, year = sums[:, 0].astype(int), sums[:, 1].astype(int)
    keys = np.column_stack([sums[:, 2], np.eye(state.max() + 1)[state], np.eye(year.max() + 1)[year][:, 1:]])
    firsts = sums[:, 4:8]
    seconds = np.zeros((len(sums), 4, 4))
    for (a, b), column in zip(zip(*np.triu_indices(4), strict=True), sums[:, 8:].T, strict=True):
        seconds[:, a, b] = seconds[:, b, a] = column

    def estimate(kept: np.ndarray) -> float:
        own = keys[kept]
        across = own.T @ firsts[kept]
        gram = np.block([[own.T @ (own * sums[kept, 3:4]), across], [across.T, seconds[kept].sum(axis=0)]])
        return float(np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0][0])

    whole = estimate(state >= 0)
    changes = np.array([estimate(state != each) - whole for each in np.unique(state)])
    return whole, float(np.sqrt(changes @ changes * (len(changes) - 1) / len(changes)))


def folder_of(files: list[Path], folder: Path) -> Path:
    """A folder with just these files, as hard links."""
    folder.mkdir()
    for file in files:
        os.link(file, folder / file.name)
    return folder


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--files", type=int, default=40, help=f"of {REGISTER_FILE_ROWS:,} rows each")
    parser.add_argument("--tries", type=int, default=3)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    files = [options.folder.resolve() / f"part-{part:02}.parquet" for part in range(options.files)]
    for part, file in enumerate(files):
        if not file.exists():
            register(part).to_parquet(file.with_suffix(".draft"))
            file.with_suffix(".draft").rename(file)

    with tempfile.TemporaryDirectory(dir=options.folder.resolve(), prefix=".") as scratch:
        whole = folder_of(files, Path(scratch) / "whole")
        tenth = folder_of(files[: max(len(files) // 10, 1)], Path(scratch) / "tenth")
        commands = {
            "DuckDB's query for the sums": [sys.executable, "-c", _DUCKDB, _QUERY, f"{whole}/*.parquet"],
            "`gstar regression`, CV3": at_the_terminal("regression", whole, "--vcov=CV3"),
            "`gstar report`": at_the_terminal("report", whole, "--seed=1"),
            "`gstar regression` on a tenth of the rows": at_the_terminal("regression", tenth, "--vcov=CV3"),
        }
        # The commands take turns, so that a change in the machine's load falls on all of them.
        rounds = [{name: run_process(command) for name, command in commands.items()} for _ in range(options.tries)]
        runs = {name: min((each[name] for each in rounds), key=lambda run: run.seconds) for name in commands}
        runs["the regression as a job, one worker"] = on_workers(1, whole, options.tries)
        runs["the regression as a job, two workers"] = on_workers(2, whole, options.tries)

    print(f"{len(files) * REGISTER_FILE_ROWS:,} rows on {cores()} cores, the best of {options.tries}\n")
    rows = [[name, f"{r.seconds:.1f}", f"{r.cpu_seconds:.1f}", f"{r.peak_bytes / 1e9:.2f}"] for name, r in runs.items()]
    print(markdown.table(["run", "seconds", "CPU seconds", "peak GB in one process"], *rows))
    duckdb, regression, report, smaller, one, two = runs.values()
    print(f"the regression takes {regression.seconds / duckdb.seconds:.2f} times DuckDB's time (target: at most 1.5)")
    print(f"the report takes {report.seconds - regression.seconds:.1f} s more (target: at most 5)")
    print(f"two workers are {one.seconds / two.seconds:.2f} times as fast as one (target: 1.7)")
    print(f"ten times the rows take {regression.seconds / smaller.seconds:.1f} times as long (target: at most 11)")

    law = regression.answer["coefficients"][0]
    agrees = np.allclose([law["estimate"], law["std_error"]], from_duckdbs_sums(duckdb.answer), rtol=1e-6, atol=0)
    agrees &= regression.answer["coefficients"] == one.answer["coefficients"] == two.answer["coefficients"]
    print("the answers agree" if agrees else "THE ANSWERS DISAGREE")
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main())
