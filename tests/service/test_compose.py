"""The container files, as far as they can be checked without Docker."""

import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import yaml

from gstar_service.supervision.embedded_redis import server_binary
from tests.support.calls import SHORT_JOB, problem, result, submit, undisturbed, upload
from tests.support.processes import GSTAR, Command, environment, eventually, free_port

ROOT = Path(__file__).parents[2]
SECRETS = {"GSTAR_REDIS_PASSWORD": "only-for-tests", "GSTAR_API_KEYS": "a-key-for-tests-only"}


def test_the_compose_file_meets_its_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", "docker-compose.yml"]
    checked = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr


def test_the_image_does_not_run_as_root():
    assert re.findall(r"(?m)^USER (\S+)", (ROOT / "Dockerfile").read_text())[-1] not in ("root", "0")


def test_the_services_commands_make_a_working_service(tmp_path):
    redis_port, api_port = free_port(), free_port()
    text = re.sub(r"\$\{(\w+):\?[^}]*\}", lambda match: SECRETS[match[1]], (ROOT / "docker-compose.yml").read_text())
    # Loopback stands in for the containers' own network, and one folder for their volume.
    services = yaml.safe_load(text.replace("@redis:6379", f"@127.0.0.1:{redis_port}").replace("0.0.0.0", "127.0.0.1"))[
        "services"
    ]
    programs = {"gstar": GSTAR, "valkey-server": [server_binary()]}
    extras = {"redis": ["--bind", "127.0.0.1", "--port", redis_port, "--dir", tmp_path]}

    def variables(name):
        return services[name]["environment"] | {"state_dir": tmp_path / "volume", "port": api_port}

    def healthy(name):
        _, program, *arguments = services[name]["healthcheck"]["test"]
        return subprocess.run([*programs[program], *arguments], env=environment(**variables(name))).returncode == 0

    assert not healthy("api")
    assert not healthy("worker")
    with ExitStack() as stack:
        running = {}
        for name, service in services.items():
            program, *arguments = service["command"]
            command = [*programs[program], *arguments, *extras.get(name, [])]
            running[name] = stack.enter_context(Command(command, tmp_path / f"{name}.log", **variables(name)))
        eventually(lambda: healthy("api") and healthy("worker"))
        http = stack.enter_context(httpx.Client(base_url=f"http://127.0.0.1:{api_port}", timeout=120, trust_env=False))
        problem(http.get("/v1/jobs"), 401, "missing_key")
        http.headers["X-API-Key"] = SECRETS["GSTAR_API_KEYS"]
        assert result(http, submit(http, SHORT_JOB | {"dataset": upload(http)})) == undisturbed(SHORT_JOB)
        for name in ("api", "worker"):
            running[name].process.terminate()
            assert running[name].process.wait(60) == 0
            assert SECRETS["GSTAR_REDIS_PASSWORD"] not in running[name].log.read_text()
        assert not healthy("worker")
