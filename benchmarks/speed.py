"""gstar over HTTP beside its peers, in one run: `python -m benchmarks.speed [WORKLOAD...]`.

It starts a `gstar serve` of its own on loopback, prints Markdown tables, and exits with 1 if a peer's answer differs.
"""

import argparse
import json
import math
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil

from benchmarks.jobs import JOBS, PLACEBO, Call, Job, Peer, Yardstick
from benchmarks.markdown import table
from benchmarks.times_plot import plot_times
from benchmarks.workloads import WORKLOADS
from tests.support.processes import Server

HERE = Path(__file__).parent
RUNS = 25
PATIENCE_SECONDS = 6
"""No further run starts once the runs have taken this long."""
PEER_TIMEOUT_SECONDS = 600
NOT_INSTALLED = 3
POLL_SECONDS = 0.1


@contextmanager
def peak_memory(processes: Callable[[], list[psutil.Process]]) -> Iterator[list[float]]:
    """Yields the first and the highest sum of resident memory, in MB, sampled every 10 ms."""
    family = processes()

    def total() -> float:
        resident = 0
        for process in family:
            with suppress(psutil.Error):
                resident += process.memory_info().rss
        return resident / 1e6

    seen, done = [total()] * 2, threading.Event()

    def watch() -> None:
        while not done.wait(0.01):
            seen[1] = max(seen[1], total())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield seen
    finally:
        done.set()
        watcher.join()


def processor_seconds(processes: list[psutil.Process]) -> float:
    """What these processes have computed for so far, in all their threads."""
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def call(server: Server, dataset: str, analysis_and_fields: Call) -> dict[str, Any]:
    analysis, fields = analysis_and_fields
    answer = server.http.post(f"/v1/{analysis}?wait=60", json=fields | {"dataset": dataset}).raise_for_status().json()
    while answer.get("status") in ("queued", "running"):
        answer = server.http.get(f"/v1/jobs/{answer['id']}?wait=60").raise_for_status().json()
    return answer["result"] if "status" in answer else answer


def send(server: Server, dataset: str, job: Job) -> list[dict[str, Any]]:
    return [call(server, dataset, each) for each in job.calls]


def longest_standstill(server: Server, dataset: str, analysis_and_fields: Call) -> float:
    """The most seconds for which a job's progress stays as it is."""
    analysis, fields = analysis_and_fields
    changes = [time.perf_counter()]
    job = server.http.post(f"/v1/{analysis}?async=true", json=fields | {"dataset": dataset}).raise_for_status().json()
    while job["status"] in ("queued", "running"):
        done = job["progress"]["done"]
        job = server.http.get(f"/v1/jobs/{job['id']}?wait={POLL_SECONDS}").raise_for_status().json()
        if job["progress"]["done"] != done:
            changes.append(time.perf_counter())
    return max(later - earlier for earlier, later in pairwise([*changes, time.perf_counter()]))


def best_time(run: Callable[[], object]) -> float:
    seconds: list[float] = []
    while len(seconds) < RUNS and sum(seconds) < PATIENCE_SECONDS:
        start = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


@contextmanager
def warm_server(folder: Path, workers: int = 2) -> Iterator[Server]:
    with Server(tempfile.mkdtemp(dir=folder), workers=workers) as server:
        for analysis in ("regression", "wild-bootstrap") * 4:
            call(server, "example:schools", (analysis, {"formula": "score ~ treated", "cluster": "school"}))
        yield server


def upload(server: Server, file: Path) -> str:
    with file.open("rb") as content:
        return server.http.post("/v1/datasets", content=content).raise_for_status().json()["id"]


def run_peer(peer: Peer, job: Job, file: Path, python: str) -> dict[str, Any] | str:
    """Its time, memory and answer, or why there are none."""
    fields = job.calls[0][1]
    given = {"formula": fields["formula"], "cluster": fields["cluster"], "term": job.term, "runs": RUNS}
    given |= {"vcov": fields.get("vcov", "CV1"), "draws": fields.get("replications"), "patience": PATIENCE_SECONDS}
    given |= {"file": str(file.with_suffix(".csv") if peer.is_r else file)} | peer.options
    command = ["Rscript", HERE / "peers.R"] if peer.is_r else [python, HERE / "peers.py"]
    if shutil.which(command[0]) is None:
        return "not installed"
    with psutil.Popen(
        [*command, peer.name, json.dumps(given)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        with peak_memory(lambda: [process]) as memory:
            try:
                output, errors = process.communicate(timeout=PEER_TIMEOUT_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                return f"no answer in {PEER_TIMEOUT_SECONDS} s"
        if process.returncode == NOT_INSTALLED or "ModuleNotFoundError" in errors:
            return "not installed"
        if process.returncode:
            raise RuntimeError(f"{peer.name} failed:\n{errors[-2000:]}")
    return json.loads(output.splitlines()[-1]) | {"megabytes": memory[1]}


def agrees(answer: dict[str, float], result: dict[str, Any], term: str, digits: int) -> bool:
    """To so many digits; a simulated p-value to four standard errors of the difference."""
    row = next(iter(result.get("tests") or (row for row in result["coefficients"] if row["term"] == term)))
    return all(
        abs(value - row[name]) <= 4 * math.sqrt(2) * row["p_value_se"]
        if name == "p_value"
        else math.isclose(value, row[name], rel_tol=10.0**-digits)
        for name, value in answer.items()
    )


def verdict(target: float | None, unit: str, is_met: Callable[[float], bool]) -> str:
    return "" if target is None else f"{target:,g}{unit}, {'met' if is_met(target) else 'missed'}"


def add_row(rows: list[list[str]], *cells: str) -> None:
    """Adds a row to a table, and shows it at once."""
    rows.append(list(cells))
    print(*cells, file=sys.stderr)


@dataclass(frozen=True, kw_only=True)
class Measured:
    """What came of one job of gstar's."""

    result: dict[str, Any]
    seconds: float
    processor_seconds: float
    megabytes: float
    standstill: float


class Benchmark:
    def __init__(self, folder: Path, python: str) -> None:
        self.folder = folder
        self.python = python
        self.all_agree = True
        self.own = [["workload", "job", "seconds", "target", "MB above idle"]]
        self.peers = [["workload", "job", "peer", "its seconds", "its peak MB", "ratio", "target", "same answer"]]
        measured = ["processor seconds", "seconds", "one fit", "in fits", "target", "MB above idle", "target"]
        self.in_fits = [["workload", "job", *measured, "longest standstill", "same answer"]]
        self.times: dict[str, tuple[float, float]] = {}

    def run_workload(self, name: str, *, only_in_fits: bool) -> None:
        jobs = [job for job in JOBS if job.workload == name and (job.yardstick or not only_in_fits)]
        if not jobs:
            return
        file = self.folder / f"{name}.parquet"
        frame = WORKLOADS[name]()
        frame.to_parquet(file)
        if any(job.yardstick or any(peer.is_r for peer in job.peers) for job in jobs):
            frame.to_csv(file.with_suffix(".csv"), index=False)
        del frame
        if not only_in_fits:
            self.time_uploads(name)
        for job in jobs:
            self.run_job(job, file)
        if name == "teens":
            self.compare_workers(file)

    def time_uploads(self, name: str) -> None:
        with warm_server(self.folder) as server:
            for file in sorted(self.folder.glob(f"{name}.*")):
                seconds = best_time(partial(upload, server, file))
                self.own.append([name, f"upload as {file.suffix[1:]}", f"{seconds:.3g}", "", ""])

    def run_job(self, job: Job, file: Path) -> None:
        # A fresh server for each job, so that memory kept from the last one does not hide this one's.
        with warm_server(self.folder) as server:
            dataset = upload(server, file)
            before = processor_seconds(family := server.family())
            with peak_memory(server.family) as memory:
                result, *_ = send(server, dataset, job)
            computing = processor_seconds(family) - before
            seconds = best_time(lambda: send(server, dataset, job))
            standstill = longest_standstill(server, dataset, job.calls[0]) if job.yardstick else math.nan
        measured = Measured(
            result=result,
            seconds=seconds,
            processor_seconds=computing,
            megabytes=memory[1] - memory[0],
            standstill=standstill,
        )
        if job.yardstick:
            self.count_in_fits(job, job.yardstick, file, measured)
        else:
            target = verdict(job.target_seconds, " s", lambda most: seconds <= most)
            add_row(self.own, job.workload, job.name, f"{seconds:.3g}", target, f"{measured.megabytes:,.0f}")
        for peer in job.peers:
            self.compare_with(job, peer, file, measured)

    def agreement(self, job: Job, peer: Peer, answer: dict[str, float], result: dict[str, Any]) -> str:
        is_the_same = agrees(answer, result, job.term, peer.digits)
        self.all_agree &= is_the_same
        return "yes" if is_the_same else f"NO: {answer}"

    def count_in_fits(self, job: Job, yardstick: Yardstick, file: Path, measured: Measured) -> None:
        found = run_peer(yardstick.fit, job, file, self.python)
        if isinstance(found, str):
            in_fits = [found, "", ""]
            same = ""
        else:
            fits = measured.seconds / found["seconds"]
            in_fits = [f"{found['seconds']:.3g}", f"{fits:.3g}", verdict(yardstick.most_fits, "", fits.__le__)]
            same = "another estimator"
            if yardstick.is_the_same_estimator:
                same = self.agreement(job, yardstick.fit, found["answer"], measured.result)
        memory = f"{measured.megabytes:,.0f}", verdict(yardstick.most_megabytes, "", measured.megabytes.__le__)
        times = f"{measured.processor_seconds:.3g}", f"{measured.seconds:.3g}"
        figures = *times, *in_fits, *memory, f"{measured.standstill:.1f} s"
        add_row(self.in_fits, job.workload, job.name, *figures, same)

    def compare_with(self, job: Job, peer: Peer, file: Path, measured: Measured) -> None:
        name = f"{peer.name}, {peer.label}" if peer.label else peer.name
        found = run_peer(peer, job, file, self.python)
        if isinstance(found, str):
            add_row(self.peers, job.workload, job.name, name, found, "", "", "", "")
            return
        its_seconds = found["seconds"] * peer.scale
        self.times[f"{job.workload}, {job.name}: {name}"] = measured.seconds, its_seconds
        ratio = its_seconds / measured.seconds
        figures = f"{its_seconds:.3g}", f"{found['megabytes']:,.0f}", f"{ratio:,.{1 + (ratio < 1)}f}"
        target = verdict(peer.target_ratio, "", ratio.__ge__)
        same = self.agreement(job, peer, found["answer"], measured.result)
        add_row(self.peers, job.workload, job.name, name, *figures, target, same)

    def compare_workers(self, file: Path) -> None:
        for placebos in (1000, 9999):
            seconds, placebo = [], (PLACEBO[0], PLACEBO[1] | {"replications": placebos})
            for workers in (1, 2):
                with warm_server(self.folder, workers) as server:
                    dataset = upload(server, file)
                    seconds.append(
                        best_time(
                            lambda server=server, dataset=dataset, placebo=placebo: call(server, dataset, placebo)
                        )
                    )
            ratio = seconds[0] / seconds[1]
            figures = f"{seconds[0]:.3g} and {seconds[1]:.3g}", f"ratio {ratio:.2f}: " + verdict(1.7, "", ratio.__ge__)
            self.own.append(["teens", f"{placebos:,} placebo laws, one and two workers", *figures, ""])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=f"of {', '.join(WORKLOADS)}; default: all")
    parser.add_argument("--peer-python", default=sys.executable, help="the interpreter that has the Python peers")
    parser.add_argument("--in-fits", action="store_true", help="only the jobs that are measured in fits of fixest")
    parser.add_argument("--plot", type=Path, help="an .svg or .png file to write")
    arguments = parser.parse_args()
    if unknown := set(arguments.workloads) - set(WORKLOADS):
        parser.error(f"no workload {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        benchmark = Benchmark(Path(folder), arguments.peer_python)
        for name in arguments.workloads or WORKLOADS:
            benchmark.run_workload(name, only_in_fits=arguments.in_fits)
    tables = benchmark.own, benchmark.peers, benchmark.in_fits
    print(*(table(*rows) for rows in tables if len(rows) > 1), sep="\n")
    if arguments.plot and benchmark.times:
        plot_times(benchmark.times, arguments.plot)
    return int(not benchmark.all_agree)


if __name__ == "__main__":
    sys.exit(main())
