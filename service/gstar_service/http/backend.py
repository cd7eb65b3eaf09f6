"""What the routes work with: the stores, the calculators, and the news of ended jobs."""

import asyncio
import contextvars
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Annotated, Any, TypeVar

import redis
from fastapi import Depends, Request

from gstar_service.calculators.pool import Calculators
from gstar_service.http.job_endings import JobEndings
from gstar_service.settings import ServiceSettings
from gstar_worker.jobs import UNFINISHED, Job
from gstar_worker.stores import Stores

T = TypeVar("T")


class Threads:
    def __init__(self, count: int) -> None:
        self._pool = ThreadPoolExecutor(count)

    async def __call__(self, function: Callable[..., T], *arguments: Any) -> T:
        context = contextvars.copy_context()
        return await asyncio.get_running_loop().run_in_executor(self._pool, context.run, function, *arguments)


class Backend:
    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self.stores = Stores(settings)
        self.endings = JobEndings(settings.redis_address)
        # Each kind of work has its own lane, so that none can starve the polling of jobs.
        self.ask_redis = Threads(16)
        self.use_storage = Threads(8)
        self.calculators = Calculators(settings, settings.calculators)
        self.encoders = Calculators(settings, 2)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        listening = asyncio.create_task(self.endings.listen())
        await self.calculators.warm(1)
        try:
            yield
        finally:
            listening.cancel()
            self.calculators.close()
            self.encoders.close()
            await asyncio.wait([listening], timeout=1)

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
                    await asyncio.wait_for(news.wait(), left)


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


TheBackend = Annotated[Backend, Depends(_backend)]
