import pytest

from gstar_worker.settings import WorkerSettings
from gstar_worker.stores import Stores
from tests.support.processes import RedisServer


@pytest.fixture
def stores(tmp_path):
    """On a real Redis with no worker, so that a test can take the worker's steps one by one."""
    with RedisServer(tmp_path) as redis:
        yield Stores(WorkerSettings(state_dir=tmp_path, redis_url=redis.url, lease_seconds=1))
