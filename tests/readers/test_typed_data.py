"""Parquet, Arrow, JSON and data frames."""

import io
import json
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from gstar_core.data.readers import stray_cells, table_from_frame, table_from_json
from gstar_core.errors import InputError
from tests.readers.helpers import columns, load, refusal


def write_stream(table, file):
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table)


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather, write_stream])
@pytest.mark.parametrize("nested", [{}, {"list": [["a"], []], "record": [{"a": "x"}, None]}])
def test_every_arrow_type_becomes_a_known_one(write, nested):
    cases = {
        "unsigned": (pa.array([255, None], pa.uint8()), pa.int64(), [255, None]),
        "huge": (pa.array([2**64 - 1, 1], pa.uint64()), pa.string(), [str(2**64 - 1), "1"]),
        "nan": (pa.array([np.nan, 0.5], pa.float32()), pa.float32(), [None, 0.5]),
        "decimal": (pa.array([Decimal("0.10"), None]), pa.float64(), [0.1, None]),
        "large": (pa.array(["NA", " "], pa.large_string()), pa.string(), ["NA", None]),
        "view": (pa.array(["a" * 20, None], pa.string_view()), pa.string(), ["a" * 20, None]),
        "bytes": (pa.array([b"a", None]), pa.string(), ["a", None]),
        "factor": (pa.array(["z", "a"]).dictionary_encode(), pa.dictionary(pa.int32(), pa.string()), ["z", "a"]),
        "nothing": (pa.nulls(2), pa.float64(), [None, None]),
        "day": (pa.array([date(2020, 1, 31), None], pa.date64()), pa.date32(), [date(2020, 1, 31), None]),
        "zoned": (
            pa.array([0, None], pa.timestamp("ms", "Asia/Tokyo")),
            pa.timestamp("ms"),
            [datetime(1970, 1, 1), None],
        ),
        "span": (pa.array([1500, None], pa.duration("ms")), pa.float64(), [1.5, None]),
    }
    write(pa.table(nested | {name: case[0] for name, case in cases.items()}), file := io.BytesIO())
    loaded = load(file.getvalue())
    assert loaded.table.schema == pa.schema({name: case[1] for name, case in cases.items()})
    assert loaded.table.to_pydict() == {name: case[2] for name, case in cases.items()}
    assert ("left out: 'list', 'record'" in " ".join(loaded.notes)) == bool(nested)
    assert "cut short" in refusal(file.getvalue()[:-30]).detail


@pytest.mark.parametrize(
    "data",
    [
        {"y": [1.5, None, 3], "g": ["a", "b", None]},
        {"y": [1.5, "NA", 3], "g": ["a", "b", None]},
        {"y": {"0": 1.5, "2": 3, "1": None}, "g": {"0": "a", "1": "b"}},
        [{"y": 1.5, "g": "a"}, {"g": "b"}, {"y": 3}],
        [{"y": [1.5], "g": ["a"]}, {"y": {}, "g": ["b"]}, {"y": [3], "g": [None]}],
    ],
)
def test_json_layouts(data):
    expected = [{"y": 1.5, "g": "a"}, {"y": None, "g": "b"}, {"y": 3, "g": None}]
    for table in (table_from_json(data).table, load(json.dumps(data)).table):
        assert sorted(table.to_pylist(), key=str) == sorted(pa.Table.from_pylist(expected).to_pylist(), key=str)


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_text_in_any_encoding(encoding):
    parquet.write_table(
        pa.table({"s": ["a", "ab"]}), file := io.BytesIO(), use_dictionary=False, column_encoding=encoding
    )
    assert columns(file.getvalue()) == {"s": ["a", "ab"]}


def test_json_lines():
    assert columns('{"a": 1}\n\n{"a": 2}\n') == {"a": [1, 2]}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0.1 + 0.2, "NaN", "Inf", "-Inf", 1.234], [0.1 + 0.2, None, np.inf, -np.inf, 1.234]),
        ([2**60 + 1, "NA"], [2**60 + 1, None]),
        ([10**25, 10**25 + 1], [str(10**25), str(10**25 + 1)]),
        (["NA", "NA"], [None, None]),
        (["NA", "ZA"], ["NA", "ZA"]),
        (["007", "7"], ["007", "7"]),
        ([True, "NA"], [True, None]),
        (["2020-01-31", None], [date(2020, 1, 31), None]),
    ],
)
def test_json_values(values, expected):
    assert table_from_json({"x": values}).table["x"].to_pylist() == expected


def test_a_word_among_json_numbers_is_a_stray_cell():
    assert stray_cells(table_from_json({"x": [1, 2.5, "oops"]}).table["x"]) == "1 cell: 'oops' in row 3"


def test_the_rounding_of_jsonlite_is_noticed():
    values = np.random.default_rng(1).normal(size=30)
    assert "digits = NA" in table_from_json({"x": values.round(4).tolist()}).notes[0]
    assert not table_from_json({"x": values.tolist(), "price": values.round(2).tolist()}).notes


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"a": [1, 2], "b": [1]}, "'b' has 1 values and 'a' has 2"),
        ([[1, 2]], "row 1"),
        ([{"a": [1, 2]}], "'a' holds"),
        ("text", "must be"),
        ([], "no column"),
        ({"a": []}, "no rows"),
        ({"a": ["\ud800"]}, "surrogate"),
        ({"\ud800": [1]}, "surrogate"),
    ],
)
def test_bad_inline_data(data, words):
    with pytest.raises(InputError, match=words) as caught:
        table_from_json(data)
    assert caught.value.field == "data"


@pytest.mark.parametrize(
    ("text", "words"), [('{"a": [1], "a": [2]}', "twice"), ("[" * 100_000, "JSON"), ('{"a": [1,', "line 1")]
)
def test_bad_json_files(text, words):
    assert words in refusal(text).detail


def test_a_pandas_frame_keeps_its_named_index_and_the_order_of_levels():
    frame = pd.DataFrame(
        {
            "y": [1.0, np.nan],
            "dose": pd.Categorical(["high", "low"], ["low", "high"]),
            "mixed": [1, "NA"],
            7: pd.array([1, None], "Int64"),
            "month": pd.period_range("2020-01", periods=2, freq="M"),
        },
        index=pd.Index(["a", "b"], name="firm"),
    )
    table = table_from_frame(frame).table
    assert table.to_pydict() == {
        "firm": ["a", "b"],
        "y": [1, None],
        "dose": ["high", "low"],
        "mixed": [1, None],
        "7": [1, None],
        "month": [datetime(2020, 1, 1), datetime(2020, 2, 1)],
    }
    assert table["dose"].chunk(0).dictionary.to_pylist() == ["low", "high"]
    assert table_from_frame(table).table == table
    with pytest.raises(InputError, match="cannot be read as a table"):
        table_from_frame(3)
