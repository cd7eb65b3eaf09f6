"""Eurostat's marks, and the option `missing`."""

import io
import json

import pandas as pd
import pyreadstat
import pytest

from gstar_core.data.readers import stray_cells
from tests.readers.helpers import as_csv, as_workbook, columns, labels, load, notes, one_column


def test_eurostat_marks_and_flags():
    content = "freq,geo\\TIME_PERIOD\t2019 \t2020 \nA,AL\t: \t: c\nA,AT\t12.3 p\t-4 be\nA,BE\t5.5 \t: @C\n"
    assert columns(content) == {
        "freq,geo\\TIME_PERIOD": ["A,AL", "A,AT", "A,BE"],
        "2019": [None, 12.3, 5.5],
        "2020": [None, -4, None],
    }
    assert "flags, such as p for provisional, were removed: '2019', '2020'" in notes(content)
    assert columns(content, missing=":") == columns(content)


def test_a_letter_after_a_number_is_a_flag_only_in_a_file_from_eurostat():
    assert columns(one_column("1.5 p", ": c", "2"))["x"] == [1.5, None, 2]
    assert stray_cells(load(one_column("1.5 m", ":", "2", "3")).table["x"]) == "1 cell: '1.5 m' in row 1"


FRAME = pd.DataFrame({"iso": ["NA", "none", "ZA"], "y": [-99, 2.5, 3], "n": [1, -99, 3]})
ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]


def written(write, **options):
    write(file := io.BytesIO(), **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        as_csv(ROWS),
        as_csv(ROWS).replace("-99.0", " -99.00"),
        as_workbook(ROWS),
        json.dumps(FRAME.to_dict("list")),
        written(FRAME.to_stata, write_index=False),
        written(FRAME.to_parquet),
        written(FRAME.astype({"iso": "category", "y": "float32"}).to_feather),
    ],
    ids=["csv", "padded csv", "workbook", "json", "stata", "parquet", "arrow"],
)
def test_the_marks_are_honoured_in_every_format(content):
    loaded = load(content, missing=["none", "-99"])
    assert loaded.table.to_pydict() == {"iso": ["NA", None, "ZA"], "y": [None, 2.5, 3], "n": [1, None, 3]}
    assert "('none', '-99') were read as missing: 'iso', 'y', 'n'" in " ".join(loaded.notes)


def test_a_code_that_is_missing_loses_its_label(tmp_path):
    pyreadstat.write_sav(FRAME, str(path := tmp_path / "data"), variable_value_labels={"n": {1: "one", -99: "none"}})
    assert labels(path, missing=-99) == {"n": (None, {"1": "one"})}


def test_the_marks_replace_the_usual_ones():
    content = one_column("1", "", "n.d.", "NA", "2", "3")
    assert stray_cells(load(content, missing="n.d.").table["x"]) == "1 cell: 'NA' in row 4"
    assert columns(content, missing=["n.d.", "NA"])["x"] == [1, None, None, None, 2, 3]
    assert columns(one_column("NA", ".", ""), missing=[])["x"] == ["NA", ".", None]
    assert columns('"iso","y"\n"NA",1\nNA,2\n"ZA",3\n', missing="NA")["iso"] == [None, None, "ZA"]
    assert columns('"iso","y"\n"NA",1\nNA,2\n"ZA",3\n', missing=".")["iso"] == ["NA", "NA", "ZA"]
    assert columns('{"x": [1, "n.d."], "day": ["2020-01-31", "n.d."]}', missing="n.d.")["x"] == [1, None]
