"""Stata cannot run here. These tests write gstar.ado's files and make its calls, and read the answers as it does.

`literal` and `pattern` take their text from the ado, so a change there that these tests do not follow fails them.
"""

import json
import re
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

from gstar_core import __version__, analyse
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from tests.clients.tools import CLIENTS, has_packages, program, r_installations
from tests.support.network import Site
from tests.support.processes import Server, environment, eventually, free_port
from tests.support.stata_client import estimates_of, file_text, loaded, request_text

FOLDER = CLIENTS / "stata"
ADO = (FOLDER / "gstar.ado").read_text()
MATA = ADO[ADO.index("\nmata:\n") :]
STRINGS = set(re.findall(r'"([^"\n]*)"', MATA))
KEY = "a-key-only-for-these-tests"
SCHOOLS = example_table("schools").to_pandas().assign(__000001=1)


def literal(text):
    assert text in STRINGS, f"gstar.ado no longer holds {text!r}"
    return text


def pattern(*parts):
    """The pattern that the ado joins from the strings which hold these parts."""
    texts = [next(text for text in STRINGS if part in text) for part in parts]
    return re.compile("".join(texts).replace(r"\z", r"\Z"))


def line(name, value):
    """As gstar_line."""
    text = str(value).replace("\\", "\\\\").replace('"', '\\"')
    return f'{literal(name)} = "{text}"'


class RefusedError(Exception):
    pass


class Ado:
    def __init__(self, url, folder):
        self.url, self.key, self.folder = url, KEY, folder / "a folder; with, marks"
        self.folder.mkdir()
        self.env = environment()
        self.request, self.data, self.answer, self.saved = (self.folder / f"St1.00001{n}" for n in range(4))

    def call(self, path, more, tries=1):
        """As gstar_call. Returns the file with the answer."""
        config, headers, errors, output = (self.folder / f"St1.00000{number}" for number in range(4))
        for file in (headers, errors, output):
            file.unlink(missing_ok=True)
        lines = [*map(literal, ("silent", "show-error", "globoff")), *more, line("stderr", errors)]
        lines += [line("proto", literal("=http,https")), line("connect-timeout", 10), line("dump-header", headers)]
        lines += [line("url", self.url + path), line("output", output)]
        lines += [line("header", literal("X-API-Key: ") + self.key)]
        lines += [line("noproxy", literal("*"))] if pattern("localhost").search(self.url) else []
        config.write_text("\r\n".join(lines) + "\r\n")
        program("curl")
        command = literal("quietly shell curl -q --config ").removeprefix("quietly shell ")
        subprocess.run(f'{command}"{config}"', shell=True, check=False, cwd=self.folder, env=self.env)
        if tries > 1 and (errors.read_text() or pattern("429|").search(headers.read_text())):
            time.sleep(int(literal("sleep 2000").split()[1]) / 1000)
            return self.call(path, more, tries - 1)
        if errors.read_text():
            raise RefusedError(errors.read_text())
        if pattern("HTTP/[0-9.]+ [345]").search(headers.read_text()):
            return output
        code, detail = pattern(".detail.").search(output.read_text()).groups()
        raise RefusedError(json.loads(f'"{detail}"') + f" [{code}]")

    def write(self, text, frame):
        self.request.write_bytes(text.replace("\n", "\r\n").encode())
        if frame is not None:
            frame.to_stata(self.data, version=118, write_index=False)

    def by_curl(self, frame, *estimates, **typed):
        """As gstar_submit and gstar_collect."""
        self.write(request_text(*estimates, **typed), frame)
        lines = [line("form", f'{literal("stata=<")}"{self.request}"')]
        lines += [] if frame is None else [line("form", f'{literal("file=@")}"{self.data}"')]
        path = literal("/v1/") + typed.get("analysis", "regression") + literal("?async=true")
        answer = self.call(path, lines).read_text()
        is_unfinished = pattern(".status.", ".done.").search
        assert is_unfinished(answer[:200])
        job, plain = literal("/v1/jobs/") + pattern("^..id.").search(answer)[1], [line("request", "GET")]
        try:
            eventually(lambda: not is_unfinished(self.call(job + literal("?wait=2"), plain).read_text()[:200]))
            return self.call(job + literal("/result?format=") + literal("ado"), plain).read_text()
        finally:
            self.call(job, [line("request", "DELETE")])

    def by_program(self, frame, *estimates, url="", extension="", **typed):
        """As gstar_run_program."""
        places = {"answer": self.answer, "data": self.data, "saved": self.saved}
        places |= {"extension": extension, "url": url, "key": self.key}
        assert " ".join(places) == literal("answer data saved extension url key")
        self.write("".join(f"{k} {v}\n" for k, v in places.items()) + request_text(*estimates, **typed), frame)
        command = [sys.executable, "-m", "gstar_service", literal(" stata ").strip(), self.request]
        subprocess.run(command, check=False, cwd=self.folder, env=self.env, capture_output=True)
        word, _, rest = (answer := self.answer.read_text()).partition(" ")
        if word == literal("error"):
            raise RefusedError(rest.strip())
        return answer


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("keyed"), api_keys=KEY) as server:
        yield server


@pytest.fixture
def ado(server, tmp_path):
    yield Ado(server.url, tmp_path)
    assert server.http.get("/v1/jobs", headers={"X-API-Key": KEY}).json()["jobs"] == []
    eventually(lambda: not server.files())


def test_a_regression_gives_what_is_posted_by_every_way(ado):
    # Past 1 MB curl sends Expect, and the answer has two status lines.
    frame = pd.concat([example_table("states").to_pandas().rename(columns={"weight": "__000001"})] * 3)
    typed = {"anything": "log_wage c.age##c.age ib1.female##c.policy", "absorb": "state#region", "level": "90"}
    typed |= {"vce": "cluster state", "weight": "pweight", "wvar": "__000001", "options": "vcov(CV3)"}
    with Site() as proxy:
        ado.env = {name: value for name, value in ado.env.items() if name.lower() != "no_proxy"}
        ado.env["http_proxy"] = proxy.url
        answer = ado.by_curl(frame, **typed)
        assert ado.by_program(frame, **typed, url=ado.url) == answer
        assert proxy.received == []
    assert ado.by_program(frame, **typed, extension="json") == answer

    formula = "log_wage ~ age + I(age^2) + ib1.female*policy | state^region"
    fields = {"cluster": "state", "weights": "__000001", "weight_type": "probability", "confidence": 0.9}
    expected = analyse("regression", frame, formula, vcov="CV3", return_vcov=True, **fields)
    stored = loaded(answer)
    assert list(stored["b"]) == ["age", "c.age#c.age", "0.female", "policy", "0.female#c.policy"]
    for name, figures in stored["coefficients"].iloc[:, :7].items():
        np.testing.assert_allclose(figures, [getattr(row, name) for row in expected.coefficients], rtol=1e-8)
    np.testing.assert_allclose(stored["V"], expected.vcov.matrix, rtol=1e-8, atol=1e-18)
    assert (stored["N"], stored["N_clust"], stored["df_r"], stored["left_out"]) == (len(frame), 30, 29, 0)
    assert json.loads(ado.saved.read_text())["n_obs"] == len(frame)


def test_a_fit_that_is_not_statas_stops_both_ways(ado):
    estimates = estimates_of("regress score treated, vce(cluster school)", SCHOOLS, "score ~ treated")
    assert "tests" in loaded(ado.by_curl(SCHOOLS, estimates, analysis="wild-bootstrap", reps="99"))
    for way in (ado.by_curl, ado.by_program):
        with pytest.raises(RefusedError, match=r"Stata's estimate for .*\[differs_from_fit\]"):
            way(SCHOOLS.assign(score=SCHOOLS.score * 1.01), estimates, analysis="wild-bootstrap")


def test_a_do_file_and_a_design_from_numbers_go_both_ways(ado):
    script = file_text("script", "* Table 1\n\nforeach y in score passed {\n  reg `y' treated, cl(school)\n}")
    log = file_text("log", "Number of obs = 7\n score | Coef. Std. Err.\n treated | 1 1 1 0.3 0 1")
    design = {"analysis": "power", "reps": "50", "options": "clusters(20 40) cluster_size(25) icc(.2) seed(1)"}
    expected = analyse("power", clusters=[20, 40], cluster_size=25, icc=0.2, replications=50, seed=1)
    for way in (ado.by_curl, ado.by_program):
        stored = loaded(way(SCHOOLS, script, log, analysis="audit", reps="19", options='file_name("a.dta")'))
        assert list(stored["tests"].line) == [4, 4]
        assert stored["headline"].endswith("differ from the log: 1. Regressions that the log does not show: 1.")
    ado.data = ""
    for way in (ado.by_curl, ado.by_program):
        assert list(loaded(way(None, **design))["designs"].mde) == [row.mde for row in expected.designs]


def test_users_text_stays_text(ado):
    label = 'é "$(touch marker)"; @St1.000000 \\ %PATH%'
    frame = SCHOOLS.assign(arm=np.where(SCHOOLS.female, label, "other"))
    answer = ado.by_curl(frame, formula="score ~ treated", robust="robust", subset=f"arm == '{label}'")
    assert loaded(answer)["N"] == frame.female.sum()
    assert not (ado.folder / "marker").exists()


@pytest.mark.parametrize("fields", [{"cluster": "Schöol"}, {"cluster": "school", "subset": "score > 1000"}])
def test_a_refusal_or_a_failed_job_is_shown_whole(fields, ado, http):
    fields = {"dataset": "example:schools", "formula": "score ~ treated", **fields}
    problem = http.post("/v1/regression", json=fields).json()
    with pytest.raises(RefusedError) as refusal:
        ado.by_curl(None, **fields)
    assert str(refusal.value) == f"{problem['detail']} [{problem['code']}]"


def test_the_server_takes_no_path_and_no_other_field_beside_the_request(http):
    text = request_text(formula="score ~ treated", cluster="school", dataset="example:schools")

    def code(path, **form):
        return http.post(path, files={name: (None, value) for name, value in form.items()}).json().get("code")

    assert code("/v1/regression", stata=text) is None
    assert code("/v1/regression", stata=f"answer answer.txt\n{text}") == "invalid_value"
    assert code("/v1/regression", stata=text, vcov="CV3") == "conflicting_fields"
    assert code("/v1/diagnostics", stata=text) == "conflicting_fields"


def test_a_wrong_key_and_a_closed_port(ado):
    ado.key = "not-the-key"
    with pytest.raises(RefusedError, match=r"\[invalid_key\]"):
        ado.by_curl(None, formula="y ~ x")
    ado.url = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(RefusedError, match="connect"):
        ado.by_curl(None, formula="y ~ x")


def test_a_poll_outlasts_a_server_that_is_away(tmp_path):
    port = free_port()
    ado, answers = Ado(f"http://127.0.0.1:{port}", tmp_path), []
    poll = threading.Thread(target=lambda: answers.append(ado.call("/v1/jobs", [line("request", "GET")], 15)))
    poll.start()
    with Server(tmp_path, port=port):
        poll.join()
    assert json.loads(answers[0].read_text())["jobs"] == []
    assert re.findall(r"gstar_call\(.*, plain, .*, (\d+)\)", ADO) == 3 * ["15"]


def test_the_patterns_for_lags_wildcards_and_this_machine():
    lags, many, here = pattern("[lfds0-9]"), pattern(r"\b_all"), pattern("localhost")
    assert all(map(lags.search, ("y L.x", "y L(1/3).x", "D2.y x", "y cL.x#i.g", "y LD.x", "y ~ l(x, 1)")))
    assert not any(map(lags.search, ("y i.x c.z ib2.d", "y x if wald > 1.5", "y ~ ceil(x)")))
    assert all(map(many.search, ("reg y x*", "reg y a-c", "reg y a - c", "reg y in~e")))
    assert not any(map(many.search, ("reg y x if x ~= 1", "reg y x if year-1 > 0")))
    assert all(map(here.search, ("http://localhost", "127.0.0.1:8000", "https://[::1]:1/gstar")))
    assert not any(map(here.search, ("http://localhost.example.org", "http://127.example.org")))


def test_the_source_is_whole():
    code = re.sub(r'"[^"\n]*"|(?m:(^|\s)//.*|^\s*\*.*)', "", ADO)
    assert all(code.count(left) == code.count(right) for left, right in ("()", "[]", "{}"))
    assert re.findall(r'"quietly (?:shell|winexec)\b.*', ADO) == [
        '"quietly shell " + command + " stata " + path)',
        '"quietly shell curl -q --config " + char(34) + config + char(34))',
    ]
    assert set(re.findall(r"\bgstar_\w+", ADO)) == set(re.findall(r"(?m)^(?:void|\w+ \w+) (gstar_\w+)\(", ADO))
    # Stata would expand these as macros while it reads the Mata code.
    assert not {"$", "`"} & set(MATA)
    assert max(map(len, ADO.splitlines())) <= 79


def test_the_ado_writes_the_lines_that_the_tests_do():
    body = re.search(r"(?s)void gstar_write_request.*?\n}", ADO)[0]
    keywords = " ".join(re.findall(r'(?:names = (?:names \+ )?|\\ \()"([^"]*)"', body)).split()
    assert keywords == [each.partition(" ")[0] for each in request_text().splitlines()]


def test_the_package_and_its_help():
    assert re.findall(r"(?m)^f (.*)", (FOLDER / "gstar.pkg").read_text()) == ["gstar.ado", "gstar.sthlp"]
    assert "\np gstar " in (FOLDER / "stata.toc").read_text()
    assert ADO.startswith(f"*! version {__version__}\n")
    help_text = (FOLDER / "gstar.sthlp").read_text()
    declared = re.sub(r"\(.*?\)|///", "", re.search(r"(?s)\[, (.*?) \*\]", ADO)[1]).lower().split()
    assert set(declared) == {name.replace(":", "") for name in re.findall(r"{opt ([\w:]+)", help_text)}
    assert all(f"{{cmd:{name}}}" in help_text for name in ANALYSES)
    body = re.search(r"(?s)void gstar_check.*?\n}", ADO)[0]
    assert set(" ".join(re.findall(r'names = (?:names \+ )?"(.*)"', body)).split()) == set(ANALYSES)


def test_the_server_offers_the_package_without_a_key(server):
    for file in FOLDER.iterdir():
        assert server.http.get(f"/stata/{file.name}").content == file.read_bytes()
    assert server.http.get("/stata/other.ado").status_code == 404


def test_r_installs_its_package_from_the_server(server, tmp_path):
    program("Rscript")
    folder = next(each for each in r_installations() if has_packages(each, "generics", "httr2", "jsonlite"))
    script = f"""install.packages("gstar", lib = ".", repos = "{server.url}/r", type = "source")
        library(gstar, lib.loc = ".")
        cat(format(packageVersion("gstar", ".")), is.function(gstar_report))"""
    done = subprocess.run([folder / "Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout.endswith(f"{__version__} TRUE"), done.stderr
