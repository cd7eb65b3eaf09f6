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
from pathlib import Path
from typing import Any

import psutil

from benchmarks.jobs import JOBS, PLACEBO, Call, Job, Peer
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


def call(server: Server, dataset: str, analysis_and_fields: Call) -> dict[str, Any]:
    analysis, fields = analysis_and_fields
    answer = server.http.post(f"/v1/{analysis}?wait=60", json=fields | {"dataset": dataset}).raise_for_status().json()
    while answer.get("status") in ("queued", "running"):
        answer = server.http.get(f"/v1/jobs/{answer['id']}?wait=60").raise_for_status().json()
    return answer["result"] if "status" in answer else answer


def send(server: Server, dataset: str, job: Job) -> list[dict[str, Any]]:
    return [call(server, dataset, each) for each in job.calls]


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
    row = result["tests"][0] if result["tests"] else next(row for row in result["coefficients"] if row["term"] == term)
    return all(
        abs(value - row[name]) <= 4 * math.sqrt(2) * row["p_value_se"]
        if name == "p_value"
        else math.isclose(value, row[name], rel_tol=10.0**-digits)
        for name, value in answer.items()
    )


def verdict(target: float | None, unit: str, is_met: Callable[[float], bool]) -> str:
    return "" if target is None else f"{target:,.4g}{unit}, {'met' if is_met(target) else 'missed'}"


class Benchmark:
    def __init__(self, folder: Path, python: str) -> None:
        self.folder, self.python, self.all_agree = folder, python, True
        self.own = [["workload", "job", "seconds", "target", "MB above idle"]]
        self.peers = [["workload", "job", "peer", "its seconds", "its peak MB", "ratio", "target", "same answer"]]
        self.times: dict[str, tuple[float, float]] = {}

    def run_workload(self, name: str) -> None:
        jobs, file, frame = (
            [job for job in JOBS if job.workload == name],
            self.folder / f"{name}.parquet",
            WORKLOADS[name](),
        )
        frame.to_parquet(file)
        if any(peer.is_r for job in jobs for peer in job.peers):
            frame.to_csv(file.with_suffix(".csv"), index=False)
        del frame
        with warm_server(self.folder) as server:
            for each in sorted(self.folder.glob(f"{name}.*")):
                self.own.append(
                    [
                        name,
                        f"upload as {each.suffix[1:]}",
                        f"{best_time(lambda each=each: upload(server, each)):.3g}",
                        "",
                        "",
                    ]
                )
        for job in jobs:
            self.run_job(job, file)
        if name == "teens":
            self.compare_workers(file)

    def run_job(self, job: Job, file: Path) -> None:
        # A fresh server for each job, so that memory kept from the last one does not hide this one's.
        with warm_server(self.folder) as server:
            dataset = upload(server, file)
            with peak_memory(server.family) as memory:
                result, *_ = send(server, dataset, job)
            seconds = best_time(lambda: send(server, dataset, job))
        target = verdict(job.target_seconds, " s", lambda most: seconds <= most)
        self.own.append([job.workload, job.name, f"{seconds:.3g}", target, f"{memory[1] - memory[0]:,.0f}"])
        print(*self.own[-1], file=sys.stderr)
        for peer in job.peers:
            start = [job.workload, job.name, f"{peer.name}, {peer.label}" if peer.label else peer.name]
            if isinstance(found := run_peer(peer, job, file, self.python), str):
                self.peers.append([*start, found, "", "", "", ""])
                continue
            ratio, same = (
                found["seconds"] * peer.scale / seconds,
                agrees(found["answer"], result, job.term, peer.digits),
            )
            self.all_agree &= same
            if peer.does_the_job:
                self.times[f"{job.workload}, {job.name}: {start[2]}"] = seconds, found["seconds"] * peer.scale
            figures = (
                f"{found['seconds'] * peer.scale:.3g}",
                f"{found['megabytes']:,.0f}",
                f"{ratio:,.{1 + (ratio < 1)}f}",
            )
            self.peers.append(
                [
                    *start,
                    *figures,
                    verdict(peer.target_ratio, "", ratio.__ge__),
                    "yes" if same else f"NO: {found['answer']}",
                ]
            )
            print(*self.peers[-1], file=sys.stderr)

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
    parser.add_argument("--plot", type=Path, help="an .svg or .png file to write")
    arguments = parser.parse_args()
    if unknown := set(arguments.workloads) - set(WORKLOADS):
        parser.error(f"no workload {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        benchmark = Benchmark(Path(folder), arguments.peer_python)
        for name in arguments.workloads or WORKLOADS:
            benchmark.run_workload(name)
    print(table(*benchmark.own), table(*benchmark.peers), sep="\n")
    if arguments.plot and benchmark.times:
        plot_times(benchmark.times, arguments.plot)
    return int(not benchmark.all_agree)


if __name__ == "__main__":
    sys.exit(main())
