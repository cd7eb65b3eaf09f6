"""Each piece of advice is provoked, and then followed."""

import codecs
import io
import re
import zipfile
from dataclasses import fields

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from gstar_core import analyse
from gstar_core.data.readers import ReadOptions
from gstar_core.errors import GstarError, InputError
from gstar_core.limits import Limits
from tests.readers.helpers import as_workbook, columns, load, needs_r, run_r, zipped

OPTIONS = [option.name for option in fields(ReadOptions)]
LODZ = "Łódź".encode("cp1250")
LONG = "API_NY.GDP.MKTP.CD_DS2_en_csv_v2_1234567_and_then_some.csv"


def said(content, **options):
    try:
        return " ".join(load(content, **options).notes)
    except InputError as error:
        return error.detail


def old_dta():
    pd.DataFrame({"s": [LODZ.decode("latin-1")]}).to_stata(file := io.BytesIO(), write_index=False, version=114)
    return file.getvalue()


def two_sheets(state):
    book = openpyxl.Workbook()
    for sheet, name in ((book.active, "a"), (book.create_sheet("Second"), "b")):
        sheet.append([name])
        sheet.append([1])
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        return zipped({name: archive.read(name).replace(b'"visible"', state) for name in archive.namelist()})


NO_NAMES = {"v1": ["a", "b"], "v2": [1, 3], "v3": [2, 4]}
READING = {
    "decimal mark": ("a;b\n1.234;5\n", {}, "set 'decimal'", {"decimal": ","}, {"a": [1234], "b": [5]}),
    "decimal mark in a sheet": (
        as_workbook([["a", "b"], ["1.234", "0,5"]]),
        {},
        "set 'decimal'",
        {"decimal": ","},
        {"a": [1234], "b": [0.5]},
    ),
    "no header": ("a,1,2\nb,3,4\n", {}, "or to 0", {"header_row": 0}, NO_NAMES),
    "a title and no header": ("Wages\n\na,1,2\nb,3,4\n", {}, "or to 0", {"header_row": 0}, NO_NAMES),
    "the same in a sheet": (
        as_workbook([["Wages"], ["a", 1, 2], ["b", 3, 4]]),
        {},
        "or to 0",
        {"header_row": 0},
        NO_NAMES,
    ),
    "numbers as names": (
        '"Two\nlines"\na,2\nb,4\n',
        {},
        "'header_row' to 3",
        {"header_row": 3},
        {"a": ["b"], "2": [4]},
    ),
    "separator": (
        "a:b\n1:x,y\n2:z\n",
        {"separator": ","},
        "set 'separator'",
        {"separator": ":"},
        {"a": [1, 2], "b": ["x,y", "z"]},
    ),
    "a guessed encoding": (b"s\n" + LODZ, {}, "set 'encoding'", {"encoding": "cp1250"}, {"s": ["Łódź"]}),
    "a false byte-order mark": (
        codecs.BOM_UTF8 + b"s\n" + LODZ,
        {},
        "set 'encoding'",
        {"encoding": "cp1250"},
        {"s": ["Łódź"]},
    ),
    "a true one": ("s\né".encode("utf-16"), {"encoding": "cp1252"}, "leave 'encoding' out", {}, {"s": ["é"]}),
    "a wrong encoding": (b"s\n\xe9", {"encoding": "utf-8"}, "leave 'encoding' out", {}, {"s": ["é"]}),
    "encoding of JSON": (b'{"s": ["%s"]}' % LODZ, {}, "set 'encoding'", {"encoding": "cp1250"}, {"s": ["Łódź"]}),
    "encoding of Stata": (old_dta(), {}, "set 'encoding'", {"encoding": "cp1250"}, {"s": ["Łódź"]}),
    "a wrong one of Stata": (
        old_dta(),
        {"encoding": "utf-8"},
        "its own encoding",
        {"encoding": "cp1250"},
        {"s": ["Łódź"]},
    ),
    "another sheet": (
        two_sheets(b'"visible"'),
        {},
        "set 'sheet' for another ('Second')",
        {"sheet": "Second"},
        {"b": [1]},
    ),
    "hidden sheets": (two_sheets(b'"hidden"'), {}, "in 'sheet' ('Sheet', 'Second')", {"sheet": "Second"}, {"b": [1]}),
    "several members": (
        zipped({"a.csv": "a\n1", LONG: "b\n2"}),
        {},
        f"'{LONG}'); name one in 'member'",
        {"member": LONG},
        {"b": [2]},
    ),
    "another member": (
        zipped({"a.csv": "a\n1", "codebook.csv": "b\n2"}),
        {},
        "set 'member'",
        {"member": "codebook.csv"},
        {"b": [2]},
    ),
    "Namibia": ("g,y\nNA,.\nZA,1\n", {}, "the option 'missing'", {"missing": "."}, {"g": ["NA", "ZA"], "y": [None, 1]}),
}


@pytest.mark.parametrize("case", READING)
def test_advice_on_reading_can_be_followed(case):
    content, options, advice, followed, expected = READING[case]
    assert advice in said(content, **options)
    assert columns(content, **followed) == expected


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_xport])
def test_advice_on_the_encoding_of_spss_and_sas(tmp_path, write):
    write(pd.DataFrame({"S": ["town"]}), str(path := tmp_path / "data"))
    content = path.read_bytes().replace(b"town", LODZ)
    assert "set 'encoding'" in said(content)
    assert columns(content, encoding="cp1250") == {"S": ["Łódź"]}


@needs_r
def test_advice_on_r_files(tmp_path):
    run_r(
        f"a <- data.frame(x = 1); b <- data.frame(s = rawToChar(as.raw(c{tuple(LODZ)}))); save(a, b, file = 'd')",
        tmp_path,
    )
    assert "name one in 'sheet'" in said(tmp_path / "d")
    assert "set 'encoding'" in said(tmp_path / "d", sheet="b")
    assert columns(tmp_path / "d", sheet="b", encoding="cp1250") == {"s": ["Łódź"]}


@pytest.mark.parametrize(
    "content",
    ['{"x": [1, "1.234", "0,5"], "g": ["NA", 1, "a"]}', as_workbook([["g"], ["a"]])[:-30]],
    ids=["json", "cut"],
)
def test_no_advice_names_an_option_that_the_format_refuses(content):
    assert not re.search(f"(set|option|in) '({'|'.join(OPTIONS)})'", said(content))


CSV = "y,x,odd one,2019,a b\n" + "".join(
    f"{n * n % 7},{n},{n % 3 if n else 'n.d.'},{n % 4},{n % 5}\n" for n in range(12)
)


def outcome(text, *, read=None, limits=None, **fields):
    table = load(CSV, **(read or {})).table
    try:
        return analyse("regression", table, text, cluster=[], limits=limits, **fields).n_obs
    except GstarError as error:
        return error.detail


@pytest.mark.parametrize(
    ("text", "advice", "followed"),
    [
        ("y ~ `odd one`", "write C(`odd one`)", "y ~ C(`odd one`)"),
        ("y ~ 2019", "write `2019` in backticks", "y ~ `2019`"),
        ("2019 ~ x", "write `2019` in backticks", "`2019` ~ x"),
        ("y ~ sqrt(2019)", "write `2019` in backticks", "y ~ sqrt(`2019`)"),
        ("y ~ a b", "`backticks`", "y ~ `a b`"),
        ("y ~ x#`a b`", "write a:b", "y ~ x:`a b`"),
        ("y ~ x / 2", "put arithmetic in I(...)", "y ~ I(x / 2)"),
        ("y ~ (x, `a b`)", "join them with '+'", "y ~ (x + `a b`)"),
        ("y ~ x - `a b`", "write I(a - b)", "y ~ I(x - `a b`)"),
        ("y ~ C(`a b`, 2)", "C(x, base=LEVEL)", "y ~ C(`a b`, base=2)"),
        ("y ~ sqr(x)", "did you mean 'sqrt'?", "y ~ sqrt(x)"),
        ("y ~ I(x * 1e70)", "rescale it", "y ~ I(x * 1e7)"),
        ("x + y", "as in 'y ~ x'", "y ~ x"),
        ("y ~ x | x ~ `a b`", "only before the second '~'", "y ~ 1 | x ~ `a b`"),
    ],
)
def test_advice_on_a_formula_can_be_followed(text, advice, followed):
    assert advice in outcome(text)
    assert outcome(followed) == 12


def test_a_year_that_names_a_column_is_not_taken_for_a_number_unasked():
    assert "write `2019` in backticks for the column, or 2019.0" in outcome("y ~ x", subset="x > 0 & 2019 > 0")
    for subset, count in {"`2019` > 0": 9, "2019.0 > 0": 12, "x < 2019": 12, "x not in c(2019, 0)": 11}.items():
        assert outcome("y ~ x", subset=subset) == count


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("`odd one` ~ x", {}),
        ("y ~ exp(`odd one`)", {}),
        ("y ~ x", {"subset": "`odd one` >= 0"}),
        ("y ~ x", {"weights": "odd one"}),
    ],
)
def test_a_factor_is_not_advised_where_only_a_number_will_do(text, fields):
    advice = outcome(text, **fields)
    assert "C(" not in advice
    assert "its marks in 'missing'" in advice
    assert outcome(text, read={"missing": "n.d."}, **fields) == (8 if "weights" in fields else 11)


def test_a_factor_with_too_many_levels_can_be_absorbed():
    limits = Limits(max_design_width=3)
    assert "absorb a large factor after '|'" in outcome("y ~ x + C(`a b`)", limits=limits)
    assert outcome("y ~ x | `a b`", limits=limits) == 12
