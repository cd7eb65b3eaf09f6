from datetime import date, datetime

import pyarrow as pa
import pytest

from gstar_core.data.readers import describe_columns, stray_cells
from tests.readers.helpers import columns, load, notes, one_column, refusal


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "NA", ".", "#N/A", ".a", ".z", "", "n/a", "#DIV/0!", "NaN"], [1, *[None] * 9]),
        ([".5", "-.25", "+3", "1e-3", "1.5E+2", "Inf"], [0.5, -0.25, 3, 0.001, 150, float("inf")]),
        (["−1.5", "４.５"], [-1.5, 4.5]),
        (["$1,200.50", "-$3", "4"], [1200.5, -3, 4]),
        (["12.3%", "7%"], [0.123, 0.07]),
        (["(1,200.5)", "3"], [-1200.5, 3]),
        (["12,34,567", "1'000"], [1234567, 1000]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["TRUE", "false", "NA"], [True, False, None]),
        (["01001", "02013"], [1001, 2013]),
        (["01", "1", "001"], ["01", "1", "001"]),
        (["12345678901234567", "12345678901234568", ""], [12345678901234567, 12345678901234568, None]),
        (["12345678901234567.0", "12345678901234568.0"], [12345678901234567, 12345678901234568]),
        (["123456789012345678901", "123456789012345678902"], ["123456789012345678901", "123456789012345678902"]),
        (["0x10", "16"], ["0x10", "16"]),
        (["Ohio", "ohio", "Ohio ", "None", ".r", "NA"], ["Ohio", "ohio", "Ohio", "None", None, None]),
        (["2020-01-31", "."], [date(2020, 1, 31), None]),
        (["31/01/2020", "1/2/2020"], [date(2020, 1, 31), date(2020, 2, 1)]),
        (["01/31/2020", "1/2/2020"], [date(2020, 1, 31), date(2020, 1, 2)]),
        (["01.02.2020"], [date(2020, 2, 1)]),
        (["05jan2020", "5-Feb-2020"], [date(2020, 1, 5), date(2020, 2, 5)]),
        (["2020m1", "2020m12"], [date(2020, 1, 1), date(2020, 12, 1)]),
        (["2020q1", "2020Q4"], [date(2020, 1, 1), date(2020, 10, 1)]),
        (
            ["1/31/2020 12:05 AM", "1/31/2020 1:05:09 PM"],
            [datetime(2020, 1, 31, 0, 5), datetime(2020, 1, 31, 13, 5, 9)],
        ),
        (["2020-01-31T12:00:00+01:00"], [datetime(2020, 1, 31, 11)]),
        (["2020-02-30", "2020-01-01"], ["2020-02-30", "2020-01-01"]),
        (["2010-11", "2011-12"], ["2010-11", "2011-12"]),
    ],
)
def test_cells_get_their_values(cells, expected):
    assert columns(one_column(*cells))["x"] == expected


def test_dates_that_read_both_ways_stay_text_with_a_note():
    content = one_column("01/02/2020", "03/04/2020")
    assert columns(content)["x"] == ["01/02/2020", "03/04/2020"]
    assert "which part is the day" in notes(content)


def test_a_doubtful_mark_is_settled_by_other_columns_or_refused():
    assert columns("a;b\n1.234;0,5\n")["a"] == [1234]
    assert columns("a;b\n1.234;0.5\n")["a"] == [1.234]
    assert columns("a,b\n1.234,5\n")["a"] == [1.234]
    assert columns("a;b\n1,234;5\n", decimal=",")["a"] == [1.234]
    for content in ("a;b\n1.234;5\n", "a;b\n1,234;5\n", "a;b;c\n1.234;0,5;0.5\n", 'a,b\n1.234,"1,2"\n'):
        error = refusal(content)
        assert (error.code, error.field) == ("ambiguous_data", "decimal")
        assert "234' in column 'a'" in error.detail


def test_a_late_cell_decides_the_type_too():
    table = load("i,x,s\n" + "1,1,1.5\n" * 5000 + "1,2.5,oops\n").table
    assert table.schema.types == [pa.int64(), pa.float64(), pa.string()]
    assert stray_cells(table["s"]) == "1 cell: 'oops' in row 5001"


def test_namibia_survives_where_quotes_tell_it_from_a_missing_value():
    assert columns('"iso","y"\n"NA",1\nNA,NA\n"ZA",3\n') == {"iso": ["NA", None, "ZA"], "y": [1, None, 3]}
    assert "'NA' were read as missing: 'iso'" in notes("iso,y\nNA,1\nZA,3\n")


@pytest.mark.parametrize(
    ("cells", "phrase"),
    [
        (["1", "2", "<5", "", "4", "ten"], "2 cells: '<5' in row 3, 'ten' in row 6"),
        (["1.5", "2.5", "3,5"], "1 cell: '3,5' in row 3"),
        (["None", "1", "2"], "1 cell: 'None' in row 1"),
        (["5%", "6%", "7"], "1 cell: '7' in row 3"),
        ([*map(str, range(30)), *["refused"] * 100], "100 cells: 'refused' in row 31, "),
        (["01", "1"], "being stored as text"),
    ],
)
def test_stray_cells_are_shown_with_their_rows(cells, phrase):
    assert stray_cells(load(one_column(*cells)).table["x"]).startswith(phrase)


def test_words_and_declared_factors_have_no_stray_cells():
    assert stray_cells(pa.chunked_array([["a", "b", "3"]])) is None
    assert stray_cells(pa.chunked_array([["0", "1", "2+"]]).dictionary_encode()) is None
    assert stray_cells(pa.chunked_array([[None]], pa.string())) is None
    assert stray_cells(pa.chunked_array([[*map(str, range(30)), "x"]]).dictionary_encode()) == "1 cell: 'x' in row 31"


def test_columns_are_described():
    table = load("i,x,b,s,d,t\n1,.5,true,a,2020-01-01,2020-01-01 10:00\n2,,,,,\n").table
    kinds = ["integer", "number", "boolean", "text", "date", "timestamp"]
    assert describe_columns(table) == [
        {"name": name, "type": kind, "n_missing": int(name != "i")} for name, kind in zip("ixbsdt", kinds, strict=True)
    ]
