import pytest

from tests.support.processes import Server


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One real `gstar serve`, with default settings and no keys, for every test that leaves it running."""
    with Server(tmp_path_factory.mktemp("service")) as server:
        yield server


@pytest.fixture(scope="session")
def service_url(service):
    return service.url


@pytest.fixture
def http(service):
    """An httpx client of that server."""
    return service.http
