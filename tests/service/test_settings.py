"""Settings are read as documented, and every one is documented."""

import re
from pathlib import Path
from urllib.parse import unquote

import pytest
from pydantic import ValidationError
from starlette.datastructures import Headers

from gstar_core.limits import Limits
from gstar_service.http.access import check_host_and_origin
from gstar_service.settings import VARIABLES, ServiceSettings
from gstar_worker.connections import pool_options
from gstar_worker.problems import StatusError


def test_the_manual_lists_every_setting_and_no_other():
    manual = (Path(__file__).parents[2] / "docs" / "deploying.md").read_text()
    assert set(re.findall(r"(?m)^\| `(GSTAR_\w+)` \|", manual)) == set(VARIABLES)


def test_the_region_is_gstars_own_or_else_that_of_aws(monkeypatch):
    regions = {"AWS_DEFAULT_REGION": "eu-west-1", "AWS_REGION": "eu-north-1", "GSTAR_S3_REGION": "sa-east-1"}
    for variable in regions:
        monkeypatch.delenv(variable, raising=False)
    assert ServiceSettings().s3_region == "us-east-1"
    for variable, region in regions.items():
        monkeypatch.setenv(variable, region)
        assert ServiceSettings().s3_region == region


def test_sizes_take_units(monkeypatch):
    monkeypatch.setenv("GSTAR_MAX_UPLOAD_BYTES", "2GiB")
    monkeypatch.setenv("GSTAR_MAX_ROWS", "1000")
    assert ServiceSettings().limits == Limits(max_upload_bytes=2**31, max_rows=1000)


def test_a_redis_on_another_host_needs_a_password():
    with pytest.raises(ValidationError, match="needs a password"):
        ServiceSettings(redis_url="redis://redis.example:6379/0")
    assert "secret" not in repr(ServiceSettings(redis_url="redis://:secret@redis.example:6379/0"))


@pytest.mark.parametrize("password", ["a/b", "a%2Fb", "/a?b#c@d:e", "12/34"])
@pytest.mark.parametrize("rest", ["redis.example:6380/2?client_name=a@b", "[::1]:6380/2"])
def test_a_password_may_hold_any_mark(password, rest):
    options = pool_options(ServiceSettings(redis_url=f"redis://me:{password}@{rest}").redis_address)
    assert (options["username"], options["password"]) == ("me", unquote(password))
    assert (options["host"], options["port"], options["db"]) == (re.sub(r"[][]|:6380.*", "", rest), 6380, 2)


def test_the_port_that_kubernetes_sets_is_passed_over():
    assert ServiceSettings(port="tcp://192.0.2.1:80").port == ServiceSettings().port


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"redis_url": "redis://:secret@localhost/0?helth_check_interval=3"}, "no option helth_check_interval"),
        ({"redis_url": "redis://:secret@localhost/0?socket_timeout=long"}, "an option is not valid"),
        ({"fetch_hosts": "https://data.example"}, "without https://"),
        ({"fetch_hosts": "*"}, "HOST:PORT"),
        ({"webhook_hosts": "hooks.example"}, "needs GSTAR_WEBHOOK_SECRET"),
        ({"webhook_hosts": "hooks.example", "webhook_secret": "a secret that is not base64"}, "in base64"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_at_the_start(settings, words):
    with pytest.raises(ValidationError) as refusal:
        ServiceSettings(**settings)
    assert words in refusal.value.errors()[0]["msg"]


@pytest.mark.parametrize("origin", ["https://data.example/", "HTTPS://Data.Example:443"])
def test_an_origin_matches_however_it_is_written(origin):
    headers = Headers({"host": "localhost", "origin": "https://data.example"})
    assert check_host_and_origin(ServiceSettings(allowed_origins=origin), headers) is None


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
