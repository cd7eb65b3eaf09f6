"""The analyses' commands, here and against a server."""

import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import asdict

import pytest
from typer.testing import CliRunner

from gstar_core import analyse
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from gstar_core.data.readers import ReadOptions
from gstar_core.formats import FORMATS
from gstar_service.cli import app
from tests.readers.helpers import zipped
from tests.support.processes import GSTAR, Server, environment, eventually, free_port

KEY = "a-key-only-for-these-tests"
MODEL = ["example:schools", "score ~ treated + baseline", "--cluster", "school"]


def gstar(*words, input=None, **variables):
    unset = {"GSTAR_URL": None, "GSTAR_API_KEY": None, "COLUMNS": "200"}
    return CliRunner().invoke(app, list(map(str, words)), input, unset | variables, catch_exceptions=False)


def result_of(*words, **options):
    run = gstar(*words, "--format", "json", **options)
    assert run.exit_code == 0, run.stderr
    return json.loads(run.stdout)


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("keyed"), api_keys=KEY) as server:
        server.http.headers["X-API-Key"] = KEY
        yield server


@pytest.fixture
def schools(tmp_path):
    path = tmp_path / "schools.csv"
    example_table("schools").to_pandas().to_csv(path, sep=";", decimal=",", index=False)
    return path


@pytest.mark.parametrize("name", ANALYSES)
def test_each_analysis_gives_the_http_result_here_and_on_a_server(name, service_url, http):
    fields = dict(ANALYSES[name].example)
    if ANALYSES[name].queued:
        fields |= {"seed": 5, "replications": 99}
    answer = http.post(f"/v1/{name}?wait=100", json=fields).json()
    words = [name, fields.pop("dataset"), *(fields.pop("models", None) or [fields.pop("formula")])]
    for field, values in fields.items():
        words += [f"--{field.replace('_', '-')}={value}" for value in (values if type(values) is list else [values])]
    assert result_of(*words) == result_of(*words, "--url", service_url) == answer.get("result", answer)


@pytest.mark.parametrize("name", ANALYSES)
def test_help_has_an_option_for_every_field(name):
    shown = gstar(name, "--help").stdout
    fields = ANALYSES[name].request_type.model_fields.keys() - {"formula"} | asdict(ReadOptions()).keys()
    assert f"{', '.join(FORMATS)}. Default" in shown
    assert [field for field in fields if f" --{field.replace('_', '-')} " not in shown] == []


def test_the_help_lists_the_analyses_first():
    shown = gstar("-h").stdout
    assert max(shown.index(analysis.summary) for analysis in ANALYSES.values()) < shown.index("serve ")
    assert gstar("report", "-h").stdout == gstar("report", "--help").stdout


def test_columns_are_listed_with_their_labels(tmp_path):
    frame = example_table("schools").to_pandas().assign(name="[red]\x1b[2J")
    frame.loc[:2, "score"] = None
    labels = {"variable_labels": {"female": "Sex [bold]"}, "value_labels": {"female": {0: "boy", 1: "girl"}}}
    frame.to_stata(tmp_path / "schools.dta", write_index=False, **labels)
    lines = {line.split()[0]: line for line in gstar("columns", tmp_path / "schools.dta").stdout.splitlines() if line}
    assert list(lines) == ["column", *frame, "1,592", "Columns"]
    assert lines["female"].endswith("Sex [bold]; 0 = boy, 1 = girl")
    assert lines["score"].split()[1:3] == ["number", "3"]
    assert lines["female"].split()[1] == "integer"
    assert lines["name"].split()[1:] == ["text", "0", "[red]\\x1b[2J"]


@pytest.mark.parametrize(
    "command",
    ["reg score treated baseline if school ~= 99, cl(school)", "feols(score ~ treated + baseline, d, ~school)"],
)
def test_a_command_stands_where_the_formula_does(command):
    assert result_of("regression", MODEL[0], command)["coefficients"] == result_of("regression", *MODEL)["coefficients"]


def test_a_table_of_four_columns_takes_one_call_and_gives_several_files(tmp_path):
    models = ["score ~ treated", "reg score treated baseline", "score ~ treated | district", "passed ~ treated"]
    (tmp_path / "more.json").write_text('{"labels": {"treated": "Program"}, "seed": 1}')
    files = [f"--output={tmp_path}/table.{extension}" for extension in ("tex", "docx", "json")]
    words = ["table", MODEL[0], *models, "--cluster=school", "--brackets=p_value", f"--fields={tmp_path}/more.json"]
    run = gstar(*words, *files)
    assert run.stderr.count("[few_clusters]") == 1
    rows = [row for row in json.loads((tmp_path / "table.json").read_text())["estimates"] if row["term"] == "treated"]
    assert " & ".join(f"{{[{row['bootstrap_p_value']:.3f}]}}" for row in rows) in (tmp_path / "table.tex").read_text()
    assert (len(rows), (tmp_path / "table.docx").read_bytes()[:2]) == (4, b"PK")
    assert "'seed' was given twice" in gstar(*words, "--seed=2").stderr


@pytest.mark.parametrize("words", ["key", "-h", "table -h", "columns -h"])
def test_the_help_and_the_servers_own_commands_load_no_analysis(words):
    script = (
        "import sys; from gstar_service.cli import app\n"
        f"app({words.split()}, standalone_mode=False); sys.exit(bool({{'numpy', 'httpx', 'redis'}} & {{*sys.modules}}))"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("name", "words", "fields"),
    [
        ("regression", ["--cluster", "school, female"], {"cluster": ["school", "female"]}),
        ("regression", ["--cluster", '["school", "female"]'], {"cluster": ["school", "female"]}),
        ("regression", ["--cluster", "[]", "--return-vcov"], {"cluster": [], "return_vcov": True}),
        (
            "regression",
            ["--cluster", "school", "--hypotheses", "treated, baseline", "--hypotheses", "-treated = 1"],
            {"cluster": "school", "hypotheses": ["treated, baseline", "-treated = 1"]},
        ),
        ("effective-clusters", ["--cluster", "school", "--rho", "0,0.5"], {"cluster": "school", "rho": [0, 0.5]}),
        (
            "clustering-level",
            ["--cluster", "school", "--finer", "[]", "--finer", "classroom", "--seed", 2**62 + 1, "--replications", 9],
            {"cluster": "school", "finer": [[], "classroom"], "seed": 2**62 + 1, "replications": 9},
        ),
    ],
)
def test_options_become_fields(name, words, fields):
    expected = analyse(name, *MODEL[:2], **fields).model_dump(mode="json")
    assert result_of(name, *MODEL[:2], *words)["settings"] == expected["settings"]


def test_a_file_or_a_pipe_is_uploaded_and_nothing_stays(keyed, schools):
    words = [*MODEL[1:], "--seed", 1, "--replications", 99, "--decimal", ","]
    here = result_of("report", schools, *words)
    assert here["n_obs"] == len(example_table("schools"))
    assert here == result_of("report", schools, *words, "--url", keyed.url, "--api-key", KEY)
    assert here == result_of("report", "-", *words, input=schools.read_bytes(), GSTAR_URL=keyed.url, GSTAR_API_KEY=KEY)
    assert gstar("report", schools, "score ~ no", *MODEL[2:], "--url", keyed.url, "--api-key", KEY).exit_code == 2
    assert keyed.http.get("/v1/jobs").json()["jobs"] == []
    eventually(lambda: not keyed.files())


@pytest.mark.parametrize("fields", [{"cluster": "School"}, {"cluster": "school", "subset": "score > 1000"}])
def test_the_servers_error_is_shown_whole(fields, service_url, http):
    problem = http.post("/v1/report?wait=60", json={"dataset": MODEL[0], "formula": MODEL[1], **fields}).json()
    words = ["report", *MODEL[:2], *(f"--{name}={value}" for name, value in fields.items())]
    for run in (gstar(*words), gstar(*words, "--url", service_url)):
        assert (run.exit_code, run.stdout) == (2, "")
        assert run.stderr == f"gstar: --{problem['field']}: {problem['detail']} [{problem['code']}]\n"


def test_missing_marks_and_a_member_are_honoured_here_and_on_a_server(service_url, tmp_path):
    (path := tmp_path / "two.zip").write_bytes(zipped({"a.csv": "y\n1\n", "b.csv": "y\n1\n-99\nn.d.\n2\n4\n"}))
    words = [
        "regression",
        path,
        "y ~ 1",
        "--cluster",
        "[]",
        "--member",
        "b.csv",
        "--missing",
        "-99",
        "--missing",
        "n.d.",
    ]
    assert result_of(*words)["n_obs"] == 3
    assert result_of(*words, "--url", service_url) == result_of(*words)
    assert "--missing: 'missing' cannot be honoured" in gstar("regression", *MODEL, "--missing", ".").stderr


def test_a_server_that_cannot_be_used(keyed, schools):
    for url, message in [
        (keyed.url, "GSTAR_API_KEY"),
        (f"http://127.0.0.1:{free_port()}", "is `gstar serve` running"),
        (f"{keyed.url}/docs", "there is nothing at this path"),
    ]:
        run = gstar("regression", schools, *MODEL[1:], "--url", url)
        assert run.exit_code == 1
        assert message in run.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--vcov", "CV2", "--vcov", "CV3"], "--vcov was given twice"),
        (["--vcov", "CV9"], "should be 'CV1', 'CV2', 'CV3', "),
        (["--seed", "1"], "No such option"),
        (["--separator", ";"], "no meaning for a built-in example"),
        (["--api-key", KEY], "no --url"),
        (["--url", "127.0.0.1:8000"], "give an address such as"),
        (["--table", "methods"], "its tables are"),
        (["--fields", "no such file"], "must hold one JSON object"),
        (["--format", "pdf"], "no format 'pdf'"),
        (["--output", "result.pdf"], "give --format"),
        (["--output", "no/such/folder/result.csv"], "cannot write"),
        (["--weights", "\x1b[2J"], "no column '\\x1b[2J'"),
    ],
)
def test_refusals(words, message):
    run = gstar("regression", *MODEL, *words)
    assert (run.exit_code, run.stdout) == (2, "")
    assert message in run.stderr


def test_the_data_are_never_overwritten_and_must_exist(schools):
    before = schools.read_bytes()
    assert "overwrite the data" in gstar("regression", schools, *MODEL[1:], "--output", schools).stderr
    assert schools.read_bytes() == before
    assert "No such file" in gstar("regression", schools.with_name("none.csv"), *MODEL[1:]).stderr


@pytest.mark.parametrize("extension", ["csv", "dta", "tex", "html", "md", "txt"])
def test_the_extension_picks_the_format_and_warnings_are_not_lost(extension, tmp_path, http):
    path = tmp_path / f"result.{extension}"
    run = gstar("regression", *MODEL, "--table", "fit", "--output", path)
    fields = {"dataset": MODEL[0], "formula": MODEL[1], "cluster": "school"}
    assert path.read_bytes() == http.post(f"/v1/regression?format={extension}&table=fit", json=fields).content
    assert run.stdout == ""
    assert "[few_clusters]" in run.stderr


def test_a_terminal_shows_progress_and_ctrl_c_removes_the_job(keyed, schools):
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    words = ["pairs-bootstrap", schools, *MODEL[1:], "--replications", "10000000", "--url", keyed.url]
    shown = bytearray()

    def has_shown_draws():
        with suppress(BlockingIOError):
            shown.extend(os.read(screen, 2**16))
        return b"Computing" in shown and b"%" in shown

    with subprocess.Popen(
        [*GSTAR, *words],
        stderr=terminal,
        env=environment(api_key=KEY, TERM="xterm"),
        # A test run in the background would pass on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            eventually(has_shown_draws)
            assert len(keyed.http.get("/v1/jobs").json()["jobs"]) == 1
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert keyed.http.get("/v1/jobs").json()["jobs"] == []


def test_fields_may_begin_with_a_byte_order_mark(tmp_path):
    (tmp_path / "fields.json").write_text('{"vcov": "CV3"}', "utf-8-sig")
    assert result_of("regression", *MODEL, "--fields", tmp_path / "fields.json")["settings"]["vcov"] == "CV3"


def test_columns_are_listed_in_utf_8_whatever_the_code_page():
    env = environment(PYTHONIOENCODING="cp1252")
    done = subprocess.run(
        [*GSTAR, "columns", "-"], input="成績,x\n1,2\n".encode(), env=env, capture_output=True, check=True
    )
    assert "成績" in done.stdout.decode()
