"""Stata cannot run here. These are gstar.ado's calls, made by curl and read with the ado's own patterns.

`literal` and `pattern` take their text from the ado, so a change there that these tests do not follow fails them.
"""

import json
import re
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from gstar_core import __version__, analyse
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from tests.clients.tools import CLIENTS, program
from tests.support.processes import Server, eventually, free_port

FOLDER = CLIENTS / "stata"
ADO = (FOLDER / "gstar.ado").read_text()
STRINGS = set(re.findall(r'"([^"\n]*)"', ADO[ADO.index("\nmata:\n") :]))
KEY = "a-key-only-for-these-tests"
ESTIMATES = ["estimate", "std_error", "statistic", "df", "p_value", "conf_low", "conf_high"]


def literal(text):
    assert text in STRINGS, f"gstar.ado no longer holds {text!r}"
    return text


def pattern(part):
    (found,) = (text for text in STRINGS if part in text)
    return re.compile(found.replace(r"\z", r"\Z"))


def line(name, value):
    """As gstar_line."""
    text = str(value).replace("\\", "\\\\").replace('"', '\\"').replace("\n", " ").replace("\r", " ")
    return f'{literal(name)} = "{text}"'


class RefusedError(Exception):
    pass


class Ado:
    def __init__(self, url, folder):
        self.url, self.key, self.folder = url, KEY, folder / "a folder; with, marks"
        self.folder.mkdir()

    def call(self, path, more):
        """As gstar_call. Returns the file with the answer."""
        config, headers, errors, output = (self.folder / f"St1.00000{number}" for number in range(4))
        for file in (headers, errors, output):
            file.unlink(missing_ok=True)
        lines = [*map(literal, ("silent", "show-error", "globoff")), line("stderr", errors)]
        lines += [line("proto", literal("=http,https")), line("connect-timeout", 10), line("dump-header", headers)]
        lines += [
            line("url", self.url + path),
            line("output", output),
            line("header", literal("X-API-Key: ") + self.key),
        ]
        config.write_text("\r\n".join([*lines, *more]) + "\r\n")
        program("curl")
        command = literal("quietly shell curl -q --config ").removeprefix("quietly shell ")
        subprocess.run(f'{command}"{config}"', shell=True, check=False, cwd=self.folder)
        if errors.read_text():
            raise RefusedError(errors.read_text())
        if pattern("HTTP/").search(headers.read_text()):
            return output
        code, detail = pattern(".detail.").search(output.read_text()).groups()
        raise RefusedError(json.loads(f'"{detail}"') + f" [{code}]")

    def run(self, analysis, fields, frame=None):
        """As gstar_submit and gstar_collect. Returns the printout and the cells."""
        lines = [line("form-string", f"{name}={value}") for name, value in fields]
        if frame is not None:
            frame.to_stata(data := self.folder / "St1.000009", version=118, write_index=False)
            lines.append(line("form", f'{literal("file=@")}"{data}"'))
        answer = self.call(literal("/v1/") + analysis + literal("?async=true"), lines).read_text()
        assert pattern(".status.").search(answer[:200])
        job, plain = literal("/v1/jobs/") + pattern("^..id.").search(answer)[1], [line("request", "GET")]
        try:
            eventually(
                lambda: not pattern(".status.").search(self.call(job + literal("?wait=2"), plain).read_text()[:200])
            )
            printout = self.call(job + literal("/result?format=text"), plain).read_text()
            cells, about = pyreadstat.read_dta(self.call(job + literal("/result?format=dta&table=all"), plain))
            assert about.column_names == [*map(literal, ("table", "row", "column", "number", "text"))]
            return printout, cells
        finally:
            self.call(job, [line("request", "DELETE")])


def cells_of(cells, table, column=None):
    return cells[(cells.table == table) & ((cells.column == column) | (column is None))]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("keyed"), api_keys=KEY) as server:
        yield server


@pytest.fixture
def ado(server, tmp_path):
    yield Ado(server.url, tmp_path)
    assert server.http.get("/v1/jobs", headers={"X-API-Key": KEY}).json()["jobs"] == []
    eventually(lambda: not server.files())


def test_a_regression_gives_what_is_posted(ado):
    # gstar log_wage c.age##c.age ib1.female##c.policy i.year [pw=exp], absorb(state#region) level(90) ...
    # Past 1 MB curl sends Expect, and the answer has two status lines.
    frame = pd.concat([example_table("states").to_pandas().rename(columns={"weight": "__000001"})] * 3)
    formula = "log_wage ~ age + I(age^2) + ib1.female*policy + i.year | state^region"
    fields = {"cluster": "state", "weights": "__000001", "weight_type": "probability", "confidence": "0.9000"}
    fields |= {"vcov": "CV3", "return_vcov": "true"}
    printout, cells = ado.run("regression", {"formula": formula, **fields}.items(), frame)
    expected = analyse("regression", frame, formula, **fields)

    terms = cells_of(cells, "coefficients", "term").text.tolist()
    assert terms[:4] == ["age", "I(age^2)", "C(female)[T.0]", "policy"]
    assert terms == [row.term for row in expected.coefficients]
    assert all(term in printout for term in terms)
    assert pattern("^I[(]").search(terms[1])[1] == "age"
    assert pattern("^C[(]").search("C(year)[T.2011]").groups() == ("year", "2011")
    assert [term for term in terms if not pattern("{1,9}").search(term + ":")] == ["I(age^2)"]
    for name in map(literal, ESTIMATES):
        figures = [getattr(row, name) for row in expected.coefficients]
        np.testing.assert_allclose(cells_of(cells, "coefficients", name).number, figures, rtol=1e-8)
    matrix = cells_of(cells, "vcov").number.to_numpy().reshape(len(terms), len(terms) + 1)[:, 1:]
    np.testing.assert_allclose(matrix, expected.vcov.matrix, rtol=1e-8, atol=1e-18)
    scalars = cells_of(cells, "scalars").set_index("column").number
    assert (scalars["n_obs"], scalars["n_clusters.state"], scalars["n_dropped.missing"]) == (len(frame), 30, 0)


@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis_has_a_matrix_that_is_stored(name, ado):
    fields = dict(ANALYSES[name].example) | ({"replications": 99, "seed": 3} if ANALYSES[name].queued else {})
    pairs = [(field, each) for field, value in fields.items() for each in (value if type(value) is list else [value])]
    _, cells = ado.run(name, pairs)
    main = ANALYSES[name].result_type.main_table
    assert main in re.search(r"local tables (.*)", ADO)[1].split()
    assert cells_of(cells, main).number.notna().any()
    assert cells_of(cells, "settings", "seed").number.dropna().tolist() == [3] * ANALYSES[name].queued
    if name == "report":
        assert cells_of(cells, "recommendation", "method").text.item() in cells_of(cells, "methods").text.tolist()
        assert cells_of(cells, "recommendation", "reliability").text.item() in ("good", "caution", "unreliable")


def test_users_text_stays_text(ado):
    label = 'é "$(touch marker)"; @St1.000000 \\ %PATH%'
    frame = example_table("schools").to_pandas().assign(arm=lambda rows: np.where(rows.female, label, "other"))
    fields = [("formula", "score ~ treated"), ("cluster", "[]"), ("subset", f"arm == '{label}'")]
    _, cells = ado.run("regression", fields, frame)
    assert cells_of(cells, "scalars", "n_obs").number.item() == frame.female.sum()
    assert not (ado.folder / "marker").exists()


@pytest.mark.parametrize("fields", [{"cluster": 'Schöol "a"'}, {"cluster": "school", "subset": "score > 1000"}])
def test_a_refusal_or_a_failed_job_is_shown_whole(fields, ado, http):
    fields = {"dataset": "example:schools", "formula": "score ~ treated", **fields}
    problem = http.post("/v1/regression", json=fields).json()
    with pytest.raises(RefusedError) as refusal:
        ado.run("regression", fields.items())
    assert str(refusal.value) == f"{problem['detail']} [{problem['code']}]"


def test_a_wrong_key_and_a_closed_port(ado):
    ado.key = "not-the-key"
    with pytest.raises(RefusedError, match=r"\[invalid_key\]"):
        ado.run("regression", [("formula", "y ~ x")])
    ado.url = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(RefusedError, match="connect"):
        ado.run("regression", [("formula", "y ~ x")])


def test_the_patterns_for_varlists_and_options():
    part = pattern("^(c[.]|")
    assert [part.search(word).groups() for word in ("größe", "c.x", "i.x", "ib12.x")] == [
        ("", "größe"),
        ("c.", "x"),
        ("i.", "x"),
        ("ib12.", "x"),
    ]
    assert not any(map(part.search, ("L.x", "2.x", "ibn.x", "i(1/3).x", "o.x", "ib(last).x")))
    assert pattern("[^()]*").search("levels(a b) placebo").groups() == ("levels", "(a b)", " placebo")
    assert pattern("[^()]*").search("placebo seed(1)").groups() == ("placebo", "", "seed(1)")


def test_the_source_is_whole():
    code = re.sub(r'"[^"\n]*"|(?m:(^|\s)//.*)', "", ADO)
    assert all(code.count(left) == code.count(right) for left, right in ("()", "[]", "{}"))
    assert re.findall(r"\b(?:shell|winexec)\b.*", re.sub(r"(?m)^//.*", "", ADO)) == [
        'shell curl -q --config " + char(34) + config + char(34))'
    ]
    assert set(re.findall(r"\bgstar_\w+", ADO)) == set(re.findall(r"(?m)^(?:void|\w+ \w+) (gstar_\w+)\(", ADO))
    # Stata would expand these as macros while it reads the Mata code.
    assert not {"$", "`"} & set(ADO[ADO.index("\nmata:\n") :])


def test_the_package_and_its_help():
    assert re.findall(r"(?m)^f (.*)", (FOLDER / "gstar.pkg").read_text()) == ["gstar.ado", "gstar.sthlp"]
    assert "\np gstar " in (FOLDER / "stata.toc").read_text()
    assert ADO.startswith(f"*! version {__version__}\n")
    help_text = (FOLDER / "gstar.sthlp").read_text()
    declared = re.sub(r"\(.*?\)|///", "", re.search(r"(?s)\[, (.*?) \*\]", ADO)[1]).lower().split()
    assert set(declared) == {name.replace(":", "") for name in re.findall(r"{opt ([\w:]+)", help_text)}
    assert all(f"{{cmd:{name}}}" in help_text for name in ANALYSES)
