"""A bounded load on a `gstar serve` of its own, on loopback, while its processes are killed at random.

Run as `python -m benchmarks.load`. It exits with 1 if anything accepted is lost, doubled or wrong, or if work takes
more than 30 s to resume after a kill.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import httpx
import numpy as np
import psutil
import redis

from tests.support import calls
from tests.support.processes import Server, eventually

VICTIMS = ("worker's child", "worker", "api", "redis", "calculator")
LONGEST_RUN_SECONDS = 900
RESUME_TARGET_SECONDS = 30
ONE_LONG_JOB_IN = 100


def kill(server: Server, victim: str) -> bool:
    """False if there was no such process just then."""
    with suppress(psutil.NoSuchProcess, IndexError, redis.RedisError):
        several = {"worker's child": server.busy_workers, "calculator": server.calculators}
        (several[victim]()[0] if victim in several else server.role(victim)).kill()
        return True
    return False


class Clients:
    """They retry as the API's documentation says to, and check every answer."""

    def __init__(self, server: Server) -> None:
        self.http = server.client(limits=httpx.Limits(max_connections=None, max_keepalive_connections=None))
        self.deadline = time.monotonic() + LONGEST_RUN_SECONDS
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self.retries: list[str] = []
        self.faults: list[str] = []
        self.results: list[tuple[dict[str, Any], Any]] = []
        self.regression = calls.undisturbed(calls.REGRESSION, "regression")["coefficients"]

    def call(self, kind: str, method: str, path: str, **options: Any) -> httpx.Response:
        began = time.monotonic()
        while time.monotonic() < self.deadline:
            try:
                response = self.http.request(method, path, **options)
                if response.status_code not in (429, 503):
                    self.seconds[kind].append(time.monotonic() - began)
                    return response.raise_for_status()
                self.retries.append(response.json()["code"])
            except httpx.TransportError:
                self.retries.append("connection lost")
            time.sleep(0.5)
        raise TimeoutError(f"the run took more than {LONGEST_RUN_SECONDS} s")

    def visit(self, number: int) -> None:
        """One job, with the other calls that go with it."""
        body = calls.LONG_JOB if number % ONE_LONG_JOB_IN == 50 else calls.SHORT_JOB | {"seed": number}
        try:
            sent: dict[str, Any] = {"json": body}
            if number % 4 == 0:
                dataset = self.call("upload", "POST", "/v1/datasets", content=calls.schools_csv()).json()["id"]
                sent = {"json": body | {"dataset": dataset}}
                fit = self.call("regression", "POST", "/v1/regression", json=calls.MODEL | {"dataset": dataset})
                if fit.json()["coefficients"] != self.regression:
                    self.faults.append(f"regression {number} is wrong")
            elif number % 4 == 1:
                sent = {"data": body | {"dataset": []}, "files": {"file": calls.schools_csv()}}
            began = time.monotonic()
            key = {"Idempotency-Key": str(number)}
            job = self.call("submit", "POST", "/v1/wild-bootstrap", headers=key, **sent).json()
            self.call("health", "GET", "/healthz")
            self.call("list jobs", "GET", "/v1/jobs?limit=10")
            while job["status"] in ("queued", "running"):
                job = self.call("wait", "GET", f"/v1/jobs/{job['id']}?wait=20").json()
            self.seconds["job, from POST to result"].append(time.monotonic() - began)
            self.call("result as CSV", "GET", f"/v1/jobs/{job['id']}/result?format=csv")
            self.results.append((body, job["result"]["tests"]))
        except httpx.HTTPStatusError as error:
            self.faults.append(f"job {number}: {error.response.text}")


def run_load(server: Server, n_clients: int, n_jobs: int, kill_seconds: float, seed: int) -> list[str]:
    clients, done, rng, kills = Clients(server), threading.Event(), random.Random(seed), Counter[str]()

    def kill_at_random() -> None:
        while kill_seconds and not done.wait(rng.uniform(0.5, 1.5) * kill_seconds):
            for victim in rng.sample(VICTIMS, len(VICTIMS)):
                if kills[victim] == min(kills[name] for name in VICTIMS) and kill(server, victim):
                    kills[victim] += 1
                    break

    began = time.monotonic()
    with ThreadPoolExecutor(n_clients + 1) as pool:
        killing = pool.submit(kill_at_random)
        try:
            list(pool.map(clients.visit, range(n_jobs)))
        finally:
            done.set()
        killing.result()
    seconds = time.monotonic() - began
    server.wait_until_ready()
    counts = calls.metrics(server.http)
    accepted, succeeded = (int(counts[f'gstar_jobs_total{{event="{name}"}}']) for name in ("accepted", "succeeded"))
    right = sum(tests == calls.undisturbed(body)["tests"] for body, tests in clients.results)

    print(f"{n_clients} clients, {n_jobs} jobs, {seconds:.0f} s")
    print(f"accepted {accepted}, succeeded {succeeded}, equal to the undisturbed result {right}")
    print(f"kills {dict(kills)}; leases lapsed {counts['gstar_leases_lapsed_total']:.0f}")
    print(f"retries {dict(Counter(clients.retries))}")
    print(f"{'seconds, retries included':28}{'calls':>7}{'median':>9}{'99%':>9}{'longest':>9}")
    for kind, times in sorted(clients.seconds.items()):
        print(f"{kind:28}{len(times):7}" + "".join(f"{value:9.3f}" for value in np.quantile(times, [0.5, 0.99, 1])))
    return clients.faults + ([] if accepted == succeeded == right == n_jobs else ["jobs were lost, doubled or wrong"])


def time_recovery(server: Server) -> list[str]:
    """From a kill in the middle of a job to its result: the time to resume, and the rest of the job's own."""
    faults = []
    for victim in VICTIMS[:4]:
        job_id = calls.submit(server.http, calls.LONG_JOB)
        calls.under_way(server.http, job_id)
        eventually(lambda victim=victim: kill(server, victim))
        began = time.monotonic()
        server.wait_until_ready()
        result = calls.result(server.http, job_id)
        seconds = time.monotonic() - began
        print(f"from killing the {victim} to the job's result: {seconds:.1f} s")
        if result != calls.undisturbed(calls.LONG_JOB) or seconds > RESUME_TARGET_SECONDS:
            faults.append(f"the job did not recover in time from the death of the {victim}")
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--kill-seconds", type=float, default=4, help="the mean time between kills; 0 for none")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
        faults = run_load(server, options.clients, options.jobs, options.kill_seconds, options.seed)
        if options.kill_seconds:
            faults += time_recovery(server)
        faults += [f"internal error: {line}" for line in server.events("internal error")]
    print("\n".join(faults) or "nothing was lost")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
