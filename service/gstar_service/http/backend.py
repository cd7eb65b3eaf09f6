"""What the routes work with: the stores, the calculators, and the news of ended jobs."""

import asyncio
import contextvars
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Annotated, Any, TypeVar
from urllib.parse import urlencode

import redis
from fastapi import Depends, Request

from gstar_service.calculators.pool import Calculators
from gstar_service.calculators.protocol import Call
from gstar_service.http.job_endings import JobEndings
from gstar_service.outbound.webhooks import Webhooks
from gstar_service.settings import ServiceSettings
from gstar_worker.jobs import UNFINISHED, Job
from gstar_worker.stores import Stores

T = TypeVar("T")
_CLERKS = 4
_LOOK_SECONDS = 5
"""How late a waiting call learns of an ending that was published on another server, in a failover."""


class Threads:
    def __init__(self, count: int) -> None:
        self._pool = ThreadPoolExecutor(count)

    def __call__(self, function: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        """It runs whether or not it is awaited."""
        context = contextvars.copy_context()
        return asyncio.get_running_loop().run_in_executor(self._pool, context.run, function, *arguments)


class Backend:
    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self.stores = Stores(settings)
        self.endings = JobEndings(settings.redis_address, self.stores.ledger)
        # Each kind of work has its own lane, so that none can starve the polling of jobs.
        self.ask_redis = Threads(16)
        self.use_storage = Threads(32)
        self.calculators = Calculators(settings, "calculator", settings.calculators, tidy_up=self._tidy_up)
        self.encoders = Calculators(settings, "encoder", 2)
        # A call that waits for a clerk holds a few kilobytes at most, so a burst of submissions need not be refused.
        self.clerks = Calculators(settings, "clerk", _CLERKS, tidy_up=self._tidy_up, has_waiting_limit=False)
        """They check and queue short requests, and describe datasets."""
        self.webhooks = Webhooks(settings, self.stores.webhooks, self.ask_redis, self.listed)

    def _tidy_up(self, call: Call) -> None:
        self.ask_redis(self.stores.datasets.abandon, call.new_dataset_id)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        chores = [asyncio.create_task(chore) for chore in (self.endings.listen(), self.webhooks.deliver())]
        await self.calculators.warm(1)
        await self.clerks.warm(1)
        try:
            yield
        finally:
            for chore in chores:
                chore.cancel()
            for lane in (self.calculators, self.encoders, self.clerks):
                lane.close()
            await asyncio.wait(chores, timeout=1)

    def job_path(self, job: Job) -> str:
        return f"{self.settings.root_path}/v1/jobs/{job['id']}"

    def linked(self, job: Job, result_options: dict[str, str] | None = None) -> Job:
        path, query = self.job_path(job), f"?{urlencode(result_options)}" if result_options else ""
        return job | {"links": {"self": path, "result": f"{path}/result{query}", "cancel": f"{path}/cancel"}}

    def listed(self, job: Job) -> Job:
        """As lists, events and webhooks show it: without its result."""
        return self.linked(job) | {"result": None}

    async def job_after(self, owner: str, job_id: str, seconds: float, known: Job | None = None) -> Job:
        """The job when it ends, or after that many seconds. Once `known`, it is answered even with Redis away."""
        deadline = time.monotonic() + seconds
        with self.endings.watching(job_id) as news:
            while True:
                news.clear()
                try:
                    known = await self.ask_redis(self.stores.jobs.get, owner, job_id)
                except redis.RedisError:
                    if known is None:
                        raise
                left = deadline - time.monotonic()
                if known["status"] not in UNFINISHED or left <= 0 or self.endings.released:
                    return known
                with suppress(TimeoutError):
                    await asyncio.wait_for(news.wait(), min(left, _LOOK_SECONDS))


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


TheBackend = Annotated[Backend, Depends(_backend)]
