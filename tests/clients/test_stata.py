"""Stata cannot run here. These are gstar.ado's calls, made by curl and read with the ado's own patterns.

`literal` and `pattern` take their text from the ado, so a change there that these tests do not follow fails them.
"""

import json
import re
import subprocess
import threading
import time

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

    def call(self, path, more, tries=1):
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
        if tries > 1 and (errors.read_text() or pattern("429|").search(headers.read_text())):
            time.sleep(int(literal("sleep 2000").split()[1]) / 1000)
            return self.call(path, more, tries - 1)
        if errors.read_text():
            raise RefusedError(errors.read_text())
        if pattern("HTTP/[0-9.]+ [345]").search(headers.read_text()):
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


def after(command, marker="__000000"):
    """As gstar_take_estimates."""
    return literal("ereturn repost, esample(") + marker + literal("); ") + command


def test_after_a_command_its_sample_stands_in_for_its_if(ado):
    frame = example_table("states").to_pandas().groupby(["state", "year"], as_index=False).mean()
    frame["__000000"] = (frame.year > 2012) * 1
    command = "xtreg log_wage L.policy ib2015.year##c.age if year > r(mean) & runiform() < 2, fe vce(cluster state)"
    _, cells = ado.run("regression", [("command", after(command)), ("unit", "state"), ("time", "year")], frame)
    formula = "log_wage ~ l(policy) + C(year, base=2015)*age | state"
    expected = analyse("regression", frame, formula, cluster="state", unit="state", time="year", subset="year > 2012")
    for name in ("estimate", "std_error"):
        figures = [getattr(row, name) for row in expected.coefficients]
        np.testing.assert_allclose(cells_of(cells, "coefficients", name).number, figures, rtol=1e-8)
    models = [("models", after("reg log_wage policy, cl(state)", marker)) for marker in ("__000000", "__000001")]
    _, cells = ado.run("table", [*models, ("unit", "state"), ("time", "year")], frame.assign(__000001=1))
    assert cells_of(cells, "models", "n_obs").number.tolist() == [210, 300]


@pytest.mark.parametrize(
    ("typed", "formula", "fields"),
    [
        ("log_wage c.age##c.age i.year, absorb(state#region)", "log_wage ~ age + I(age^2) + i.year | state^region", {}),
        ("log_wage ib1.female##c.policy", "log_wage ~ ib1.female*policy", {"vcov": "CV3", "weights": "weight"}),
        ("log_wage ib2015.year##i.female", "log_wage ~ ib2015.year*i.female", {"cluster": []}),
        ("log_wage (policy = age), absorb(i.year)", "log_wage ~ 1 | year | policy ~ age", {"estimator": "liml"}),
        ("female age", "female ~ age", {"estimator": "logit"}),
        ("log_wage age", "log_wage ~ age", {"estimator": "random_effects", "unit": "state_year"}),
    ],
)
def test_its_own_syntax_gives_what_the_formula_does(typed, formula, fields):
    fields = {"cluster": "state"} | fields
    own = analyse("regression", "example:states", command=literal("gstar ") + typed, **fields)
    assert own.coefficients == analyse("regression", "example:states", formula, **fields).coefficients


@pytest.mark.parametrize(
    ("typed", "fields", "said"),
    [
        ("log_wage (policy = )", [], "endogenous = instruments"),
        ("log_wage ( = age)", [], "endogenous = instruments"),
        ("log_wage age", [("formula", "log_wage ~ policy")], "leave 'formula' out"),
    ],
)
def test_the_server_refuses_what_the_ado_does_not_check(typed, fields, said, ado):
    sent = [("command", literal("gstar ") + typed), ("dataset", "example:states"), ("cluster", "state"), *fields]
    with pytest.raises(RefusedError, match=said):
        ado.run("regression", sent)


def test_its_own_lags_reach_rows_outside_the_sample(ado):
    frame = example_table("states").to_pandas().groupby(["state", "year"], as_index=False).mean()
    frame["__000000"] = (frame.year > 2012).astype("int8")
    fields = {"command": "gstar log_wage L.policy", "subset": "__000000" + literal(" & (") + "state > 0)"}
    _, cells = ado.run("regression", (fields | {"cluster": "state", "unit": "state", "time": "year"}).items(), frame)
    assert cells_of(cells, "scalars", "n_obs").number.item() == (frame["__000000"] & (frame.state > 0)).sum()
    lag = cells_of(cells, "coefficients", "term").text.iloc[1]
    assert pattern("^([lfd])").search(lag).groups() == ("l", "policy", "1")
    assert pattern("^([lfd])").search("d(x2)").groups() == ("d", "x2", "")


def test_a_poll_outlasts_a_server_that_is_away(tmp_path):
    port = free_port()
    ado, answers = Ado(f"http://127.0.0.1:{port}", tmp_path), []
    poll = threading.Thread(target=lambda: answers.append(ado.call("/v1/jobs", [line("request", "GET")], 15)))
    poll.start()
    with Server(tmp_path, port=port):
        poll.join()
    assert json.loads(answers[0].read_text())["jobs"] == []
    assert re.findall(r"gstar_call\(job .*, (\d+)\)", ADO) == 4 * ["15"]


def test_the_patterns_for_lags_wildcards_and_options():
    lags, many = pattern("[lfds0-9]"), pattern("_all")
    assert all(map(lags.search, ("y L.x", "y L(1/3).x", "D2.y x", "y cL.x#i.g", "y LD.x", "y ~ l(x, 1)")))
    assert not any(map(lags.search, ("y i.x c.z ib2.d", "y x if wald > 1.5", "y ~ ceil(x)")))
    assert all(map(many.search, ("reg y x*", "reg y a-c", "reg y a - c", "reg y in~e")))
    assert not any(map(many.search, ("reg y x if x ~= 1", "reg y x if year-1 > 0")))
    assert pattern("[^()]*[)]|").search("levels(a b) placebo").groups() == ("levels", "(a b)", " placebo")
    option = pattern("[^()]*[)]|")
    assert option.search("keep(log(x) z) seed(1)").groups() == ("keep", "(log(x) z)", " seed(1)")
    assert option.search('labels("x = a) (b ((") q').groups() == ("labels", '("x = a) (b ((")', " q")
    assert pattern("[^()]*[)]|").search("placebo seed(1)").groups() == ("placebo", "", "seed(1)")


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
    assert set(" ".join(re.findall(r'names = (?:names \+ )?"(.*)"', ADO)).split()) == set(ANALYSES)
