"""Workbooks and SPSS, SAS and R files, which are read in a child process."""

import io
from datetime import date, datetime

import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from gstar_core.data.readers import read_table, stray_cells
from gstar_core.errors import LimitError
from gstar_core.limits import Limits
from tests.readers.helpers import columns, load, needs_r, refusal, run_r


def saved(workbook):
    workbook.save(file := io.BytesIO())
    return file.getvalue()


@pytest.fixture(scope="module")
def workbook():
    book = openpyxl.Workbook()
    book.active.title = "About"
    book.active.append(["name", "meaning"])
    book.active.append(["wage", "per hour"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Wages"],
        [],
        [None, "state", "n", "wage", "day", "odd"],
        [None, "Ohio ", 1, 1.234, datetime(2020, 1, 31), 1],
        [None, None, 2, "2,5", datetime(2020, 2, 1), "<5"],
        [],
        [None, "Utah", 3, "#N/A", None, 3.5],
        [None, "Total", 6, 3.734],
    ]:
        sheet.append(row)
    sheet.merge_cells("B4:B5")
    return saved(book)


def test_a_workbook_as_people_make_it(workbook):
    loaded = load(workbook)
    assert loaded.table.drop_columns("odd").to_pydict() == {
        "state": ["Ohio", "Ohio", "Utah"],
        "n": [1, 2, 3],
        "wage": [1.234, 2.5, None],
        "day": [date(2020, 1, 31), date(2020, 2, 1), None],
    }
    assert loaded.table["n"].type == pa.int64()
    assert stray_cells(loaded.table["odd"]) == "1 cell: '<5' in row 2"
    for guess in ("sheet 'Data'", "Row 3", "1 merged cell", "1 empty row", "as a total"):
        assert guess in " ".join(loaded.notes)


def test_workbook_options(workbook):
    assert columns(workbook, sheet="1") == {"name": ["wage"], "meaning": ["per hour"]}
    assert columns(workbook, sheet="data", header_row=3)["n"] == [1, 2, 3]
    assert "'About', 'Data'" in refusal(workbook, sheet="Sheet9").detail
    assert refusal(workbook, encoding="utf-8").code == "unsupported_option"


@pytest.mark.parametrize("corner", ["BZ900000", "XFD1048576"])
def test_a_cell_in_a_far_corner_is_refused_at_a_limit(corner):
    book = openpyxl.Workbook()
    book.active["A1"], book.active[corner] = "x", 1
    with pytest.raises(LimitError, match="far outside its table"):
        read_table(saved(book), limits=Limits(max_memory_bytes=2**28))


FRAME = pd.DataFrame({"Y": [1.5, 99.0, None], "G": ["a", "", "c"]})


def test_spss_missing_values_and_labels(tmp_path):
    path = tmp_path / "data"
    pyreadstat.write_sav(FRAME, str(path), missing_ranges={"Y": [99]}, variable_value_labels={"Y": {99: "refused"}})
    assert columns(path) == {"Y": [1.5, None, None], "G": ["a", None, "c"]}
    assert refusal(path.read_bytes()[:-20]).code == "unreadable_data"
    with pytest.raises(LimitError, match="max_rows"):
        read_table(path, limits=Limits(max_rows=2))


@pytest.mark.parametrize("write", [pyreadstat.write_xport, pyreadstat.write_por])
def test_transport_files(tmp_path, write):
    write(FRAME, str(path := tmp_path / "data"))
    assert columns(path) == {"Y": [1.5, 99, None], "G": ["a", None, "c"]}


R_SCRIPT = """
d <- data.frame(i = c(1L, NA), x = c(NA, 0.1), s = c("\\u00e9", NA), f = factor(c("a", NA), c("z", "a")),
                b = c(NA, TRUE), day = as.Date(c("1950-01-31", NA)), n = 1:2)
d$m <- matrix(1:4, 2)
other <- data.frame(z = 1)
saveRDS(d, "d.rds"); saveRDS(1:3, "vector.rds"); save(d, other, file = "two.RData")
haven::write_sas(d[c("i", "x")], "d.sas7bdat")
"""


@needs_r
def test_files_written_by_r(tmp_path):
    run_r(R_SCRIPT, tmp_path)
    table = load(tmp_path / "d.rds").table
    assert table.to_pydict() == {
        "i": [1, None],
        "x": [None, 0.1],
        "s": ["é", None],
        "f": ["a", None],
        "b": [None, True],
        "day": [date(1950, 1, 31), None],
        "n": [1, 2],
    }
    assert table["f"].chunk(0).dictionary.to_pylist() == ["z", "a"]
    assert "data frame" in refusal(tmp_path / "vector.rds").detail
    assert refusal(tmp_path / "two.RData").field == "sheet"
    assert columns(tmp_path / "two.RData", sheet="other") == {"z": [1]}
    assert columns(tmp_path / "d.sas7bdat") == {"i": [1, None], "x": [None, 0.1]}
