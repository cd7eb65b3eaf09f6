"""Datasets from a URL. Every host here is a server of the test's own, on loopback."""

import gzip
import itertools
import time
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest
import trustme

from gstar_core.errors import InputError
from gstar_service.outbound.listed_hosts import ListedHosts
from tests.support import dataverse
from tests.support.calls import MODEL, REGRESSION, answer, problem, schools_csv, undisturbed
from tests.support.network import Site, certified_by
from tests.support.processes import Server

LIMIT = 1_000_000
FILE = (200, {}, schools_csv())


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("fetching"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "authority.pem")
    with (
        Site() as site,
        Site() as bucket,
        Site() as unlisted,
        Site(certified_by(authority)) as secure,
        Site(certified_by(trustme.CA())) as impostor,
        Server(
            folder,
            fetch_hosts=" ".join(each.host for each in (site, bucket, secure, impostor)),
            max_upload_bytes=LIMIT,
            max_call_seconds=8,
            log_level="debug",
            SSL_CERT_FILE=folder / "authority.pem",
            HTTP_PROXY=unlisted.url,
        ) as server,
    ):
        dataverse.install(site, bucket)
        yield SimpleNamespace(
            site=site, bucket=bucket, unlisted=unlisted, secure=secure, impostor=impostor, server=server
        )
        assert unlisted.received == impostor.received == server.events("internal error") == []
        assert "hush" not in server.log.read_text() + server.http.get("/v1/datasets").text


def fetch(world, query="", **fields):
    response = world.server.http.post(f"/v1/datasets{query}", json=fields)
    assert "hush" not in response.text
    return response


def is_the_schools(world, response):
    body = MODEL | {"dataset": answer(response, 201)["id"]}
    found = answer(world.server.http.post("/v1/regression", json=body))
    return found["coefficients"] == undisturbed(REGRESSION, "regression")["coefficients"]


def test_a_file_is_fetched_and_read_as_an_upload_is(world):
    world.secure.answers["/schools.csv"] = (200, {"Content-Encoding": "gzip"}, gzip.compress(schools_csv()))
    url = f"{world.secure.url}/schools.csv?key=hush"
    assert is_the_schools(world, response := fetch(world, url=url))
    assert response.json()["file_name"] == "schools.csv"
    assert is_the_schools(world, fetch(world, url=[url], authorization={}))
    assert is_the_schools(world, world.server.http.post("/v1/datasets", files={"url": (None, url)}))
    assert is_the_schools(world, world.server.http.post("/v1/datasets", data={"url": url}))
    assert (
        answer(fetch(world, "?header_row=0", url=url), 201)["columns"][0]["name"]
        != response.json()["columns"][0]["name"]
    )
    assert "?sheet=" in problem(fetch(world, url=url, sheet="a"), 422, "unknown_field")["detail"]


def test_a_link_that_is_sent_the_wrong_way_is_told_the_right_one(world):
    http, url = world.server.http, f"{world.site.url}/schools.csv?key=hush"
    assert "'url'" in problem(fetch(world, URL=url), 422, "unknown_field")["detail"]
    assert "installation" in problem(fetch(world, url=url, dataverse_file=3), 422, "invalid_value")["detail"]
    problem(fetch(world, url=world.site.url, dataverse_file=True), 422, "invalid_value")
    problem(http.post("/v1/datasets", content=f'{{"url": "{url}", "url": "{url}"}}'), 422, "repeated_field")
    problem(http.post("/v1/datasets", content=r'{"url": "http://\ud800"}'), 422, "invalid_value")
    for path, body, status in [
        ("/v1/datasets", {"content": url}, 422),
        ("/v1/regression", {"json": MODEL | {"url": url}}, 422),
        ("/v1/regression", {"json": MODEL | {"dataset": url}}, 404),
    ]:
        response = http.post(path, **body)
        assert response.status_code == status
        assert '{"url": ...} to /v1/datasets' in response.json()["detail"]
        assert "hush" not in response.text


def test_without_listed_hosts_a_url_is_refused_and_a_column_of_them_is_data(world, http):
    refusal = problem(http.post("/v1/datasets", json={"url": world.unlisted.url}), 422, "host_not_allowed")
    assert "GSTAR_FETCH_HOSTS" in refusal["detail"]
    assert answer(http.post("/v1/datasets", json={"url": ["a", "b"], "y": [1, 2]}), 201)["n_rows"] == 2


@pytest.mark.parametrize("sent", ["as a header", "in the URL"])
def test_credentials_follow_a_redirect_only_on_their_own_site(world, sent):
    world.site.answers["/first"] = (302, {"Location": "/second", "Set-Cookie": "hush=1"}, b"")
    world.site.answers["/second"] = (302, {"Location": f"{world.bucket.url}/third"}, b"")
    world.bucket.answers["/third"] = FILE
    fields = {"url": f"{world.site.url}/first", "authorization": "Bearer hush"}
    assert is_the_schools(
        world, fetch(world, **fields if sent == "as a header" else {"url": f"http://me:hush@{world.site.host}/first"})
    )
    assert world.site.at("/second")[-1].headers["Authorization"] == (
        "Bearer hush" if sent == "as a header" else "Basic bWU6aHVzaA=="
    )
    assert {"Authorization", "Cookie"}.isdisjoint(world.bucket.at("/third")[-1].headers)


@pytest.mark.parametrize("file", [dataverse.FILE_ID, dataverse.PERSISTENT_ID])
def test_a_restricted_file_of_dataverse(world, file):
    fields = {"url": f"{world.site.url}/", "dataverse_file": file}
    assert "not public" in problem(fetch(world, **fields), 502, "fetch_failed")["detail"]
    assert is_the_schools(world, response := fetch(world, **fields, dataverse_key=dataverse.API_TOKEN))
    assert response.json()["file_name"] == "écoles.csv"
    download = world.bucket.at("/18c")[-1]
    assert (download.target, download.headers["X-Dataverse-key"]) == ("/18c?X-Amz-Signature=hush%2Bbucket", None)


def test_a_guestbook_is_named_and_no_other_refusal_is_quoted(world):
    path, fields = "/api/v1/access/datafile/7", {"url": world.site.url, "dataverse_file": 7}
    world.site.answers[path] = (400, {}, b'{"status": "ERROR", "message": "A Guestbook response is required, hush"}')
    assert "hush" not in problem(fetch(world, **fields), 502, "guestbook_required")["detail"]
    for body in (b'{"status": "ERROR", "message": "hush"}', b"[]", b"<p>Our guestbook"):
        world.site.answers[path] = (400, {}, body)
        assert problem(fetch(world, **fields), 502, "fetch_failed")["detail"].endswith("answered 400")


def test_the_callback_of_the_manifests_tool(world):
    manifest = answer(world.server.http.get("/v1/dataverse/manifest"))
    assert manifest["toolUrl"] == f"{world.server.url}/"
    (callback,) = parse_qs(urlsplit(dataverse.launch(world.site, manifest)).query)["callback"]
    assert " " in callback
    assert is_the_schools(world, fetch(world, dataverse_callback=callback))
    dataverse.launch(world.site, manifest | {"allowedApiCalls": []})
    assert "manifest" in problem(fetch(world, dataverse_callback=callback), 502, "fetch_failed")["detail"]
    problem(fetch(world, dataverse_callback="%"), 422, "invalid_value")
    problem(fetch(world, dataverse_callback=callback, url=world.site.url), 422, "invalid_value")


def dripping():
    while True:
        yield b"1\n"
        time.sleep(0.1)


@pytest.mark.parametrize(
    ("sent", "status", "words"),
    [
        ((404, {}, b"hush"), 502, "answered 404"),
        ((206, {}, schools_csv()), 502, "answered 206"),
        ((200, {"Content-Length": len(schools_csv()) + 1}, schools_csv()), 502, "broke off"),
        ((302, {"Location": "/hush"}, b""), 502, "redirects more than"),
        ((302, {"Location": "file:///hush"}, b""), 422, "no http"),
        ((200, {"Content-Length": LIMIT + 1}, b""), 413, "max_upload_bytes"),
        ((200, {}, itertools.repeat(b"1\n" * 1000)), 413, "max_upload_bytes"),
        ((200, {}, gzip.compress(b"1\n" * LIMIT, mtime=0)), 413, "max_upload_bytes"),
        ((200, {}, dripping()), 413, "max_call_seconds"),
    ],
)
def test_an_answer_that_is_not_a_whole_file_within_the_limits_stores_nothing(world, sent, status, words):
    world.site.answers["/hush"], files = sent, world.server.files()
    assert words in answer(fetch(world, url=f"{world.site.url}/hush"), status)["detail"]
    assert world.server.files() == files


def test_no_other_host_is_reached(world):
    world.site.answers["/away"] = (302, {"Location": f"{world.unlisted.url}/hush"}, b"")
    for url in (world.unlisted.url, f"{world.site.url}/away", f"http://{world.site.host}@{world.unlisted.host}/"):
        assert world.unlisted.host in problem(fetch(world, url=url), 422, "host_not_allowed")["detail"]
    world.secure.answers["/down"] = (302, {"Location": world.site.url}, b"")
    assert "https to http" in problem(fetch(world, url=f"{world.secure.url}/down"), 502, "fetch_failed")["detail"]
    assert "certificate" in problem(fetch(world, url=world.impostor.url), 502, "fetch_failed")["detail"]


@pytest.mark.parametrize(
    ("entry", "url", "is_listed"),
    [
        ("data.example", "https://DATA.example/a", True),
        ("data.example", "http://data.example:80", True),
        ("data.example", "https://data.example:8443", False),
        ("data.example:443", "https://data.example", True),
        ("data.example:443", "http://data.example", False),
        ("data.example", "https://data.example.other.example", False),
        ("data.example", "https://a.data.example", False),
        ("*.data.example", "https://a.b.data.example", True),
        ("*.data.example", "https://bigdata.example", False),
        ("*.data.example", "https://other.example/.data.example", False),
        ("[::1]:9", "http://[::1]:9", True),
    ],
)
def test_which_addresses_an_entry_lists(entry, url, is_listed):
    """Nothing is sent: the address is only compared."""
    hosts = ListedHosts((entry,), "GSTAR_FETCH_HOSTS", "url")
    if is_listed:
        assert hosts.checked(url) == url
    else:
        with pytest.raises(InputError, match="has not listed"):
            hosts.checked(url)
