"""A bounded load on a `gstar serve` of its own, on loopback, while it is killed, restarted and failed over at random.

Run as `python -m benchmarks.load`. It exits with 1 if anything accepted is lost, doubled or wrong, if a webhook never
comes, or if work takes more than 30 s to resume after a fault.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
import redis

from tests.support import calls
from tests.support.network import ReplicatedRedis, Site
from tests.support.processes import Server, eventually, free_port
from tests.support.registers import STREAMED, streamed_result, write_long_register

KILLS = ("worker's child", "worker", "api", "calculator")
FAULTS = {
    "embedded": (*KILLS, "clean restart", "redis"),
    "replicated": (*KILLS, "clean restart", "failover", "crash of the primary"),
}
LONGEST_RUN_SECONDS = 900
RESUME_TARGET_SECONDS = 30
ONE_LONG_JOB_IN = 100
ONE_STREAMED_JOB_IN = 500


class Deployment:
    """With default settings, on its embedded Redis or on a primary with a replica."""

    def __init__(self, stack: ExitStack, kind: str) -> None:
        self.faults, self._stack = FAULTS[kind], stack
        self._folder = stack.enter_context(tempfile.TemporaryDirectory())
        self.receiver = stack.enter_context(Site())
        self.receiver.answers["/"] = (204, {}, b"")
        self._settings = {"port": free_port(), "webhook_hosts": self.receiver.host, "webhook_secret": "load" * 8}
        self.register = write_long_register(Path(self._folder) / "register")
        self._settings["data_roots"] = self.register
        if kind == "replicated":
            self._pair = stack.enter_context(ReplicatedRedis(self._folder))
            self._settings["redis_url"] = self._pair.url
        self.servers: list[Server] = []
        self._start()

    def _start(self) -> None:
        self.server = self._stack.enter_context(Server(self._folder, **self._settings))
        self.servers.append(self.server)

    def suffer(self, fault: str) -> bool:
        """A process's name stands for its SIGKILL. False if there was no such process just then."""
        server = self.server
        if fault == "clean restart":
            server.process.terminate()
            assert server.process.wait(90) == 0
            self._start()
        elif fault == "failover":
            self._pair.fail_over()
        elif fault == "crash of the primary":
            self._pair.crash()
        else:
            several = {"worker's child": server.busy_workers, "calculator": server.calculators}
            try:
                (several[fault]()[0] if fault in several else server.role(fault)).kill()
            except (psutil.NoSuchProcess, IndexError, redis.RedisError):
                return False
        return True

    def announced(self) -> set[str]:
        return {request.headers["webhook-id"] for request in self.receiver.received}


class Clients:
    """They retry as the API's documentation says to, and check every answer."""

    def __init__(self, deployment: Deployment) -> None:
        self.register = str(deployment.register)
        self.webhook = {"webhook": deployment.receiver.url}
        # Only a crash of the primary may send a job that has ended back to a worker.
        self.as_csv = {"format": "csv"} | ({"wait": "60"} if "crash of the primary" in deployment.faults else {})
        self.http = deployment.server.client(limits=httpx.Limits(max_connections=None, max_keepalive_connections=None))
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
            if number % ONE_STREAMED_JOB_IN == 10:
                body = STREAMED
                dataset = self.call("register a folder", "POST", "/v1/datasets", json={"path": self.register}).json()
                sent = {"json": body | {"dataset": dataset["id"]}}
            elif number % 4 == 0:
                dataset = self.call("upload", "POST", "/v1/datasets", content=calls.schools_csv()).json()["id"]
                sent = {"json": body | {"dataset": dataset}}
                fit = self.call("regression", "POST", "/v1/regression", json=calls.MODEL | {"dataset": dataset})
                if fit.json()["coefficients"] != self.regression:
                    self.faults.append(f"regression {number} is wrong")
            elif number % 4 == 1:
                sent = {"data": body | {"dataset": []}, "files": {"file": calls.schools_csv()}}
            began = time.monotonic()
            key = {"Idempotency-Key": str(number)}
            job = self.call("submit", "POST", "/v1/wild-bootstrap", headers=key, params=self.webhook, **sent).json()
            self.call("health", "GET", "/healthz")
            self.call("list jobs", "GET", "/v1/jobs?limit=10")
            while job["status"] in ("queued", "running"):
                job = self.call("wait", "GET", f"/v1/jobs/{job['id']}?wait=20").json()
            self.seconds["job, from POST to result"].append(time.monotonic() - began)
            self.call("result as CSV", "GET", f"/v1/jobs/{job['id']}/result", params=self.as_csv)
            self.results.append((body, job["result"]["tests"]))
        except httpx.HTTPStatusError as error:
            self.faults.append(f"job {number}: {error.response.text}")


def run_load(deployment: Deployment, n_clients: int, n_jobs: int, kill_seconds: float, seed: int) -> list[str]:
    clients, done, rng, kills = Clients(deployment), threading.Event(), random.Random(seed), Counter[str]()

    def kill_at_random() -> None:
        while kill_seconds and not done.wait(rng.uniform(0.5, 1.5) * kill_seconds):
            for fault in rng.sample(faults := deployment.faults, len(faults)):
                if kills[fault] == min(kills[name] for name in faults) and deployment.suffer(fault):
                    kills[fault] += 1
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
    deployment.server.wait_until_ready()
    with suppress(AssertionError):
        eventually(lambda: len(deployment.announced()) == n_jobs)
    counts, announced = calls.metrics(deployment.server.http), len(deployment.announced())
    accepted, succeeded = (int(counts[f'gstar_jobs_total{{event="{name}"}}']) for name in ("accepted", "succeeded"))
    n_streamed = sum(body is STREAMED for body, _ in clients.results)
    streamed = streamed_result(deployment.register)
    right = sum(
        tests == (streamed if body is STREAMED else calls.undisturbed(body))["tests"] for body, tests in clients.results
    )

    print(f"{n_clients} clients, {n_jobs} jobs ({n_streamed} streamed), {seconds:.0f} s")
    print(f"accepted {accepted}, succeeded {succeeded}, equal to the undisturbed result {right}")
    print(f"announced {announced}, in {len(deployment.receiver.received)} webhooks")
    print(f"faults {dict(kills)}; leases lapsed {counts['gstar_leases_lapsed_total']:.0f}")
    print(f"retries {dict(Counter(clients.retries))}")
    print(f"{'seconds, retries included':28}{'calls':>7}{'median':>9}{'99%':>9}{'longest':>9}")
    for kind, times in sorted(clients.seconds.items()):
        print(f"{kind:28}{len(times):7}" + "".join(f"{value:9.3f}" for value in np.quantile(times, [0.5, 0.99, 1])))
    is_whole = accepted == succeeded == right == announced == n_jobs
    return clients.faults + ([] if is_whole else ["jobs were lost, doubled or wrong"])


def time_recovery(deployment: Deployment) -> list[str]:
    """From a fault in the middle of a job to its result: the time to resume, and the rest of the job's own."""
    faults = []
    for fault in (each for each in deployment.faults if each != "calculator"):
        job_id = calls.submit(deployment.server.http, calls.LONG_JOB)
        calls.under_way(deployment.server.http, job_id)
        began = time.monotonic()
        eventually(lambda fault=fault: deployment.suffer(fault))
        deployment.server.wait_until_ready()
        result = calls.result(deployment.server.http, job_id)
        seconds = time.monotonic() - began
        print(f"from the fault ({fault}) to the job's result: {seconds:.1f} s")
        if result != calls.undisturbed(calls.LONG_JOB) or seconds > RESUME_TARGET_SECONDS:
            faults.append(f"the job did not recover in time from the fault ({fault})")
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--kill-seconds", type=float, default=4, help="the mean time between faults; 0 for none")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--redis", choices=list(FAULTS), nargs="+", default=list(FAULTS))
    options, faults = parser.parse_args(), []
    for kind in options.redis:
        print(f"\nOn the {kind} Redis")
        with ExitStack() as stack:
            deployment = Deployment(stack, kind)
            faults += run_load(deployment, options.clients, options.jobs, options.kill_seconds, options.seed)
            if options.kill_seconds:
                faults += time_recovery(deployment)
            faults += [
                f"internal error: {line}" for each in deployment.servers for line in each.events("internal error")
            ]
    print("\n".join(faults) or "nothing was lost")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
