"""One bad cell, or a slip of the program that wrote the file, costs no other column."""

import io
import json
import re
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import feather, parquet

from gstar_core import analyse
from gstar_core.data.readers import stray_cells, table_from_frame, table_from_json
from tests.readers.helpers import as_workbook, columns, load, needs_r, notes, run_r, zipped

Y = [0.5, 1.5, 4.0]
SHEET = "xl/worksheets/sheet1.xml"
with zipfile.ZipFile(io.BytesIO(as_workbook([["y", "u"], *zip(Y, [1, 2, 3], strict=True)]))) as book:
    PARTS = {name: book.read(name) for name in book.namelist()}


def changed(part, pattern, new):
    content, count = re.subn(pattern, new, PARTS[part], count=1)
    assert count
    return zipped(PARTS | {part: content})


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        (b'<c r="B3" t="n"><v>NA</v></c>', None),
        (b'<c r="B3" t="b"><f>1=1</f><v>yes</v></c>', "yes"),
        (b'<c r="B3" t="odd"><v>7</v></c>', 7),
        (b'<c r="B3" t="e"><v>#SPILL!</v></c>', None),
        (b'<c r="B3" t="inlineStr"><is><t>R & D \xe9&#0;</t></is></c>', "R & D é"),
    ],
)
def test_a_bad_cell_of_a_workbook(cell, value):
    read = columns(changed(SHEET, rb'<c r="B3".*?</c>', cell))
    assert (read["y"], read["u"][1]) == (Y, value)


def with_differing_times():
    content = bytearray(zipped(PARTS))
    for found in re.finditer(b"PK\x03\x04", bytes(content)):
        content[found.start() + 10] ^= 1
    return bytes(content)


BENT = {
    "times that differ": with_differing_times(),
    "parts at the root": zipped({name.removeprefix("xl/"): part.replace(b"xl/", b"") for name, part in PARTS.items()}),
    "another name": zipped(
        {n.replace("workbook", "b"): p.replace(b"workbook.xml", b"b.xml") for n, p in PARTS.items()}
    ),
    "backslashes": zipped({name.replace("/", "\\"): part for name, part in PARTS.items()}),
    "empty dimension": changed(SHEET, b"A1:B4", b""),
    "bad merged range": changed(SHEET, b"</sheetData>", b'</sheetData><mergeCells><mergeCell ref="A0:"/></mergeCells>'),
    "unknown state": changed("xl/workbook.xml", b'state="visible"', b'state="show"'),
}


@pytest.mark.parametrize("way", BENT)
def test_workbooks_that_bend_the_rules(way):
    assert columns(BENT[way]) == {"y": Y, "u": [1, 2, 3]}


@pytest.mark.parametrize(
    ("write", "display", "day"),
    [(pyreadstat.write_sav, "DATE11", 86_400 * 141_428), (pyreadstat.write_xport, "DATE9.", 3653)],
)
def test_a_far_date_of_spss_or_sas(tmp_path, write, display, day):
    frame = pd.DataFrame({"Y": Y, "U": [day, 1e15, None]})
    write(frame, str(path := tmp_path / "data"), variable_format={"U": display})
    assert columns(path) == {"Y": Y, "U": [date(1970, 1, 1), None, None]}
    assert "outside the years 1 to 9999 were read as missing: 'U'" in notes(path)


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_xport])
def test_a_bad_byte_of_spss_or_sas(tmp_path, write):
    write(pd.DataFrame({"Y": Y, "U": ["Łódź", "QuXbec", "a"]}), str(path := tmp_path / "data"))
    content = path.read_bytes().replace(b"QuXbec", b"Qu\xe9bec")
    assert columns(content) == {"Y": Y, "U": ["Łódź", "Québec", "a"]}
    assert "('Québec') was read as Windows-1252" in notes(content)


@needs_r
def test_bad_cells_of_r(tmp_path):
    script = """d <- data.frame(y = c(0.5, 1.5, 4), s = c("a", rawToChar(as.raw(c(81, 233))), "b"),
      day = structure(c(0, 1e12, Inf), class = "Date"), f = structure(c(1L, 7L, 1L), levels = "a", class = "factor"))
    d$l <- list(1, sum, globalenv()); saveRDS(d, "d.rds")"""
    run_r(script, tmp_path)
    expected = {"y": Y, "s": ["a", "Qé", "b"], "day": [date(1970, 1, 1), None, None], "f": ["a", None, "a"]}
    assert columns(tmp_path / "d.rds") == expected


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
def test_bad_cells_of_parquet_and_arrow(write):
    text = pa.array([b"a", b"\xe9", b"c"]).view(pa.string())
    table = pa.table({"y": Y, "s": text, "day": pa.array([0, 2**30, 1], pa.date32())})
    write(table, file := io.BytesIO())
    assert columns(file.getvalue()) == {"y": Y, "day": [date(1970, 1, 1), None, date(1970, 1, 2)]}
    assert "not valid UTF-8 were left out: 's'" in notes(file.getvalue())


def test_a_lost_long_string_of_stata():
    frame = pd.DataFrame({"y": Y, "s": list("abc")})
    frame.to_stata(file := io.BytesIO(), write_index=False, version=118, convert_strl=["s"])
    content = file.getvalue().replace(b"GSO\x02\0\0\0\x02", b"GSO\x02\0\0\0\x09")
    assert columns(content) == {"y": Y, "s": ["a", None, "c"]}


def test_a_broken_character_in_text():
    content = "y,s\n0.5,Москва\n1.5,Тверь\n4,Казань\n".encode().replace("нь".encode(), "нь".encode()[:3])
    assert columns(content)["s"][:2] == ["Москва", "Тверь"]
    assert columns("y,s\n0.5,a\n1.5,b\0c\n4,d\n")["y"] == Y
    assert columns("y,s\n0.5,a\n1.5,\ud800\n4,c\n".encode("utf-16", "surrogatepass"))["y"] == Y


@pytest.mark.parametrize("cell", [[1, 2], {"a": 1}, "\ud800", 10**400, 1j, object(), b"\xff", np.arange(2)], ids=type)
@pytest.mark.parametrize("others", [1, "a", date(2020, 1, 1)])
def test_any_value_in_a_frame(cell, others):
    frame = pd.DataFrame({"y": Y, "u": pd.Series([others, cell, others], dtype=object)})
    assert analyse("regression", table_from_frame(frame).table, "y ~ 1", cluster=[]).n_obs == 3


def test_a_nested_cell_of_json_is_a_stray_cell():
    data = {"y": Y, "u": [1, [2, 3], 4], "tags": [["a", "b"], [], ["c", "d"]], "s": ["a", "\ud800", "c"]}
    for loaded in (table_from_json(data), load(json.dumps(data))):
        assert loaded.table.column_names == ["y", "u"]
        assert stray_cells(loaded.table["u"]) == "1 cell: '[2, 3]' in row 2"
        assert all(name in " ".join(loaded.notes) for name in ("'tags'", "'s'"))
