"""The OpenAPI document is current and true, and nothing that it suggests breaks the service."""

import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
from openapi_spec_validator import validate

from gstar_core.analyses.registry import ANALYSES
from tests.support.calls import answer
from tests.support.processes import Server

DOCUMENT = Path(__file__).parents[2] / "openapi" / "openapi.json"


@pytest.fixture(scope="module")
def document(service):
    return answer(service.http.get("/openapi.json"))


def test_the_committed_document_is_current(document):
    assert json.loads(DOCUMENT.read_text()) == document, "run `make openapi`"


def test_the_document_is_valid_and_described(document):
    validate(document)
    for path, operations in document["paths"].items():
        for operation in operations.values():
            assert operation["summary"], path
            assert operation["description"], path
            assert all(parameter["description"] for parameter in operation.get("parameters", [])), path


@pytest.mark.parametrize("name", ANALYSES)
def test_each_example_and_its_answer_meet_their_schemas(http, document, name):
    operation = document["paths"][f"/v1/{name}"]["post"]
    request, response = (
        part["content"]["application/json"] for part in (operation["requestBody"], operation["responses"]["200"])
    )
    components = {"components": document["components"]}
    jsonschema.validate(request["example"], request["schema"] | components)
    jsonschema.validate(
        answer(http.post(f"/v1/{name}?wait=100", json=request["example"])), response["schema"] | components
    )


def test_the_interactive_reference_needs_no_other_host(http):
    links = re.findall(r'(?:src|href)="([^"]+)"', http.get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert re.match("/[^/]", link)
        assert http.get(link).status_code == 200


def test_schemathesis_finds_no_500_no_hang_and_no_undocumented_answer(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with Server(tmp_path, max_replications=9999) as server:
        options = (
            f"--checks {checks} --phases examples,fuzzing --max-examples 25 --seed 1 --request-timeout 60 --no-color"
        )
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.url}/openapi.json",
            *options.split(),
        ]
        ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert ended.returncode == 0, ended.stdout[-6000:]
        assert server.events("internal error") == []
