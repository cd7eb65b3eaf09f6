"""The terminal and `import gstar` on Windows' Python, against the same calls on Linux.

`make windows` installs that Python under Wine and runs this file, whose name keeps it out of `make test`.
"""

import json
import os
import subprocess
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from typer.testing import CliRunner

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from gstar_core.formats import FORMATS
from gstar_service.cli import app
from tests.support.processes import environment
from tests.support.stata_client import estimates_of, loaded, request_text

HOME = Path(__file__).parents[2] / "build" / "windows"
SCHOOLS = example_table("schools").to_pandas()
MODEL = ["score ~ treated + baseline", "--cluster", "school"]
APART_FROM_THE_STRESS_TEST = {
    "report": "level_tests",
    "did": "event_times",
    "audit": "regressions",
    "power": "settings",
}
"""The table that is compared where a stress test runs, since its draws depend on the processor (analyses.md)."""


def on_windows(program, *words, input=b"", status=0, **settings):
    """What a program of the Windows environment prints. Its streams are pipes, and so have Windows' code page."""
    env = {name: value for name, value in environment(**settings).items() if not name.startswith("PYTHON")}
    env |= {"WINEPREFIX": str(HOME / "prefix"), "WINEDEBUG": "-all", "LC_ALL": "C.UTF-8"}
    command = ["wine", HOME / "venv" / "Scripts" / f"{program}.exe", *words]
    done = subprocess.run(command, input=input, env=env, capture_output=True, timeout=900, check=False)
    assert done.returncode == status, done.stderr[-2000:].decode(errors="replace")
    return done.stderr if status else done.stdout


def on_linux(*words):
    done = CliRunner().invoke(app, words, env={"GSTAR_URL": None}, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout_bytes


def assert_same(windows, linux, path):
    """The two systems' mathematical libraries round differently."""
    if isinstance(linux, dict):
        assert windows.keys() == linux.keys(), path
        for name in linux:
            assert_same(windows[name], linux[name], f"{path}.{name}")
    elif isinstance(linux, list):
        for place, pair in enumerate(zip(windows, linux, strict=True)):
            assert_same(*pair, f"{path}[{place}]")
    else:
        assert windows == (pytest.approx(linux, rel=1e-6, abs=1e-9) if isinstance(linux, float) else linux), path


def assert_as_on_linux(*calls):
    """Python is slow to start under Wine, so one process makes all of the calls."""
    script = """
import json, sys
from gstar_service.cli import app
for place, words in enumerate(json.load(sys.stdin)):
    sys.argv = ["gstar", *words, "-o", f"{place}.json"]
    assert not app(standalone_mode=False), words
"""
    on_windows("python", "-c", script, input=json.dumps(calls).encode())
    for place, words in enumerate(calls):
        windows = json.loads(Path(f"{place}.json").read_bytes())
        assert_same(windows, json.loads(on_linux(*words, "--format", "json")), " ".join(words[:2]))


@pytest.fixture(autouse=True)
def _in_a_folder_with_an_odd_name(tmp_path, monkeypatch):
    folder = tmp_path / "my données"
    folder.mkdir()
    monkeypatch.chdir(folder)


def test_it_is_windows():
    assert on_windows("python", "-c", "import sys; print(sys.platform, sys.stdout.encoding)") == b"win32 cp1252\r\n"


def test_each_analysis_gives_the_same_figures_from_the_same_seed():
    calls = []
    for name, analysis in ANALYSES.items():
        fields = dict(analysis.example) | ({"seed": 5, "replications": 99} if analysis.queued else {})
        table = ["--table", APART_FROM_THE_STRESS_TEST[name]] if name in APART_FROM_THE_STRESS_TEST else []
        calls.append([name, fields.pop("dataset"), "--fields", f"{name}.json", *table])
        Path(f"{name}.json").write_text(json.dumps(fields), "utf-8")
    assert_as_on_linux(*calls)


def test_each_kind_of_file_is_read():
    writers = {
        "schools.csv": lambda frame, path: frame.to_csv(path, index=False, lineterminator="\r\n"),
        "schools.csv.gz": pd.DataFrame.to_csv,
        "schools.dta": pd.DataFrame.to_stata,
        "schools.parquet": pd.DataFrame.to_parquet,
        "schools.xlsx": pd.DataFrame.to_excel,
        "schools.sav": pyreadstat.write_sav,
        "schools.xpt": pyreadstat.write_xport,
        "schools.rda": lambda frame, path: rdata.write_rda(path, {"schools": frame}),
    }
    for name, write in writers.items():
        write(SCHOOLS[["score", "treated", "baseline", "school"]].astype(float), name)
    assert_as_on_linux(*(["regression", name, *MODEL] for name in writers))


def test_the_memory_limit_holds_in_a_parsers_process():
    workbook = openpyxl.Workbook()
    workbook.active["A1"] = "y"
    workbook.active["CV500000"] = 1
    workbook.save("sparse.xlsx")
    assert b"limit_exceeded" in on_windows("gstar", "columns", "sparse.xlsx", status=1, max_memory_bytes="100MB")


def test_a_binary_file_passes_through_pipes():
    SCHOOLS.to_stata("schools.dta")
    words = [*MODEL, "--format", "dta", "--table", "coefficients"]
    written = on_windows("gstar", "regression", "-", *words, input=Path("schools.dta").read_bytes())
    Path("result.dta").write_bytes(written)
    assert pd.read_stata("result.dta").estimate[1] == pytest.approx(2.024658)


def test_every_format_is_written():
    names = [f"report.{each.extension}" for each in FORMATS.values()]
    words = ["report", "example:schools", *MODEL, "--seed", "1", "--replications", "99"]
    on_windows("gstar", *words, *(word for name in names for word in ("-o", name)))
    assert [name for name in names if not os.path.getsize(name)] == []
    assert "2.024658   1.233438" in Path("report.txt").read_text("utf-8")


def test_wildcards_and_macros_reach_gstar_as_typed():
    Path("treated.csv").touch()
    command = "global temp baseline\nreg score treated $temp, cl(school)"
    assert_as_on_linux(
        ["table", "example:schools", *MODEL, "--keep", "tr*", "--seed", "1"], ["regression", "example:schools", command]
    )


def test_text_outside_the_code_page_is_printed():
    SCHOOLS.rename(columns={"score": "成績"}).to_csv("schools.csv", index=False)
    assert "成績" in on_windows("gstar", "columns", "schools.csv").decode()
    assert "--cluster" in on_windows("gstar", "regression", "--help").decode()


def test_a_server_is_called_but_not_started(service_url):
    SCHOOLS.to_csv("schools.csv", index=False)
    assert_as_on_linux(["wild-bootstrap", "schools.csv", *MODEL, "--seed", "1", "--url", service_url])
    assert b"use WSL or Docker" in on_windows("gstar", "serve", status=2)


def test_statas_request_is_answered():
    frame = SCHOOLS.assign(__000001=1)
    frame.to_stata("ST_1.tmp", version=118, write_index=False)
    estimates = estimates_of("regress score treated baseline, vce(cluster school)", frame, MODEL[0])
    folder = "Z:" + os.getcwd().replace("/", "\\")
    text = f"answer {folder}\\ST_2.tmp\ndata {folder}\\ST_1.tmp\n" + request_text(estimates)
    Path("ST_3.tmp").write_text(text, "utf-8", newline="\r\n")
    on_windows("gstar", "stata", f"{folder}\\ST_3.tmp")
    stored = loaded(Path("ST_2.tmp").read_text("utf-8"))
    assert stored["coefficients"].std_error["treated"] == pytest.approx(1.188050)


def test_the_package_takes_a_frame_and_gives_tables_and_plots():
    SCHOOLS.to_csv("schools.csv", index=False)
    script = """
import gstar, pandas
result = gstar.report(pandas.read_csv("schools.csv"), "score ~ treated + baseline", cluster="school", seed=1)
result.plot().savefig("report.png")
result.save("report.docx")
print(result)
print(result.tidy("methods").set_index("method").p_value["CV2"])
"""
    assert float(on_windows("python", "-c", script, MPLBACKEND="Agg").split()[-1]) == pytest.approx(0.1264, abs=5e-5)
    assert Path("report.png").read_bytes().startswith(b"\x89PNG")
