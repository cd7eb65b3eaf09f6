"""Settings are read as documented, and every one is documented."""

import re
from pathlib import Path

import pytest
from pydantic import ValidationError
from starlette.datastructures import Headers

from gstar_core.limits import Limits
from gstar_service.http.access import check_host_and_origin
from gstar_service.settings import VARIABLES, ServiceSettings
from gstar_worker.problems import StatusError


def test_the_manual_lists_every_setting_and_no_other():
    manual = (Path(__file__).parents[2] / "docs" / "deploying.md").read_text()
    assert set(re.findall(r"(?m)^\| `(GSTAR_\w+)` \|", manual)) == set(VARIABLES)


def test_sizes_take_units(monkeypatch):
    monkeypatch.setenv("GSTAR_MAX_UPLOAD_BYTES", "2GiB")
    monkeypatch.setenv("GSTAR_MAX_ROWS", "1000")
    assert ServiceSettings().limits == Limits(max_upload_bytes=2**31, max_rows=1000)


def test_a_redis_on_another_host_needs_a_password():
    with pytest.raises(ValidationError, match="needs a password"):
        ServiceSettings(redis_url="redis://redis.example:6379/0")
    assert "secret" not in repr(ServiceSettings(redis_url="redis://:secret@redis.example:6379/0"))


@pytest.mark.parametrize(
    ("settings", "host", "served"),
    [
        ({}, "192.0.2.1:8000", False),
        ({"allow_anonymous": True}, "192.0.2.1:8000", True),
        ({"allow_anonymous": True}, "lab.example", False),
        ({"allowed_hosts": "Lab.example, other.example"}, "lab.example:8000", True),
        ({"api_keys": "k" * 16}, "lab.example", True),
        ({"api_keys": "k" * 16, "allowed_hosts": "other.example"}, "lab.example", False),
        ({"api_keys": "k" * 16, "allowed_hosts": "other.example"}, "192.0.2.1", True),
    ],
)
def test_the_names_that_a_server_goes_by(settings, host, served):
    arguments = (ServiceSettings(**settings), Headers({"host": host}))
    if served:
        assert check_host_and_origin(*arguments) is None
    else:
        with pytest.raises(StatusError, match="GSTAR_ALLOWED_HOSTS"):
            check_host_and_origin(*arguments)
