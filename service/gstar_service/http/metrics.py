"""Prometheus metrics: this process's requests, and the whole service's jobs and workers."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gstar_worker.ledger import Census

_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)
_METHODS = ("GET", "HEAD", "POST", "DELETE", "OPTIONS")


class _Snapshot(Collector):
    def __init__(self, census: Census | None, calls: int) -> None:
        self._census = census
        self._calls = calls

    def collect(self) -> Iterator[Metric]:
        census = self._census
        yield GaugeMetricFamily("gstar_calls", "Synchronous calls running or waiting in this process.", self._calls)
        yield GaugeMetricFamily("gstar_redis_up", "Whether Redis answers.", census is not None)
        if census is None:
            return
        yield GaugeMetricFamily("gstar_workers", "Worker processes alive.", census.workers)
        yield GaugeMetricFamily("gstar_jobs_waiting", "Jobs with a part that waits for a worker.", census.jobs_waiting)
        yield GaugeMetricFamily("gstar_leases", "Parts of jobs that workers hold.", census.leases)
        yield GaugeMetricFamily("gstar_datasets", "Datasets in storage.", census.datasets)
        yield GaugeMetricFamily("gstar_webhooks_waiting", "Webhooks not yet delivered.", census.webhooks)
        yield CounterMetricFamily("gstar_leases_lapsed", "Parts whose worker was lost.", census.counts.get("lapsed", 0))
        jobs = CounterMetricFamily("gstar_jobs", "Jobs accepted, and ended in each way.", labels=["event"])
        for name in ("accepted", "succeeded", "failed", "cancelled"):
            jobs.add_metric([name], census.counts.get(name, 0))
        yield jobs


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._requests = Counter("gstar_requests", "HTTP requests.", ["method", "route", "status"], registry=registry)
        self._seconds = Histogram(
            "gstar_request_seconds", "Time to answer, waits included.", ["route"], buckets=_BUCKETS, registry=registry
        )

    def record(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method if method in _METHODS else "other", route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def exposition(self, census: Census | None, calls: int) -> bytes:
        return generate_latest(self._registry) + generate_latest(_Snapshot(census, calls))
