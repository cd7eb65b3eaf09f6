"""Clients that the usual generators make from the OpenAPI document compile, and call the service."""

import json
import os
import shutil
import subprocess
from pathlib import Path

from gstar_core.analyses.registry import ANALYSES
from tests.clients.tools import absent, program
from tests.support.calls import REGRESSION, schools_csv, undisturbed

HERE = Path(__file__).parent
DOCUMENT = HERE.parents[1] / "openapi" / "openapi.json"
GENERATORS = HERE.parents[1] / "build" / "generators"


def installed(path):
    return GENERATORS / path if (GENERATORS / path).exists() else absent(f"{path} (`make generators`)")


def output(command, folder, url="", stdin=""):
    path = os.pathsep.join([str(GENERATORS / "bin"), os.environ["PATH"]])
    variables = os.environ | {"URL": url, "PATH": path, "NO_PROXY": "127.0.0.1"}
    ended = subprocess.run(command, cwd=folder, env=variables, input=stdin, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout[-3000:] + ended.stderr[-3000:]
    return ended.stdout


def test_openapi_python_client(service_url, tmp_path):
    options = ["--meta", "none", "--output-path", "generated", "--fail-on-warning"]
    output([installed("bin/openapi-python-client"), "generate", "--path", DOCUMENT, *options], tmp_path)
    examples = {name: (each.request_type.__name__, dict(each.example)) for name, each in ANALYSES.items()}
    order = json.dumps({"examples": examples, "csv": schools_csv().decode()})
    found = json.loads(
        output([installed("bin/python"), shutil.copy(HERE / "calls.py", tmp_path)], tmp_path, service_url, order)
    )
    for name, analysis in ANALYSES.items():
        assert found[name]["types"] == [analysis.result_type.__name__] * 2
        result = found[name]["result"]
        seed = {"seed": seed} if (seed := result["settings"].get("seed")) is not None else {}
        assert result == undisturbed(dict(analysis.example) | seed, name)
    assert found["fits"] == [undisturbed(REGRESSION, "regression")["coefficients"]] * 2
    assert found["code"] == "dataset_not_found"


def test_openapi_typescript(service_url, tmp_path):
    node, modules = program("node"), installed("node_modules")
    (tmp_path / "node_modules").symlink_to(modules)
    for name in ("calls.ts", "package.json"):
        shutil.copy(HERE / name, tmp_path)
    output([modules / ".bin/openapi-typescript", DOCUMENT, "--output", "gstar.ts"], tmp_path)
    output([modules / ".bin/tsc", "--strict", "--module", "nodenext", "--target", "es2022", "calls.ts"], tmp_path)
    report = undisturbed(REGRESSION | {"replications": 99, "seed": 1}, "report")
    assert json.loads(output([node, "calls.js"], tmp_path, service_url)) == {
        "coefficients": undisturbed(REGRESSION, "regression")["coefficients"],
        "methods": report["methods"],
        "code": "invalid_value",
        "quota": None,
    }
