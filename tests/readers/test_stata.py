import io
import struct
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from gstar_core.data.readers.stata_characteristics import missing_values_among
from gstar_core.data.stata_traits import stata_traits
from tests.readers.helpers import columns, labels, load, notes, refusal
from tests.support.stata_files import EXTENDED, stata_table


def dta(frame, **options):
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, **options)
    return file.getvalue()


def old_dta(release, order, *, labelled=False):
    """Two rows in a layout that no library writes any more; the second is missing throughout."""
    name_size = 33 if release >= 110 else 9
    label_size = 81 if release >= 108 else 32
    format_size = 49 if release >= 114 else 12 if release >= 105 else 7
    missing_double = 2.0**333 if release <= 105 else 2.0**1023
    return b"".join(
        [
            struct.pack(f"{order}4BH{'H' if release == 102 else 'I'}", release, 1 + (order == "<"), 1, 0, 5, 2),
            bytes(label_size + (18 if release >= 105 else 0)),
            bytes([252, 253, 254, 255, 3]) if release >= 111 else b"ilfd\x82",
            *(name.ljust(name_size, b"\0") for name in (b"i", b"l", b"f", b"d", b"s")),
            bytes(12),
            b"%9.0g".ljust(format_size, b"\0") * 5,
            (b"signs" * labelled).ljust(5 * name_size, b"\0"),
            (b"An integer" * labelled).ljust(5 * label_size, b"\0"),
            bytes(5 if release >= 110 else 3 if release >= 105 else 0),
            struct.pack(f"{order}hifd3s", -7, 70000, 0.5, 0.1, b"a\0x"),
            struct.pack(f"{order}hifd3s", 2**15 - 1, 2**31 - 1, 2.0**127, missing_double, b""),
            old_label_table(release, order, name_size) * labelled,
        ]
    )


def old_label_table(release, order, name_size):
    if release < 108:
        return struct.pack(f"{order}H9sx2h8s8s", 2, b"signs", -7, 7, b"negative", b"plus")
    table = struct.pack(f"{order}6i", 2, 14, 0, 9, -7, 7) + b"negative\0plus\0"
    return struct.pack(f"{order}i{name_size}s3x", len(table), b"signs") + table


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("release", [102, 103, 104, 105, 108, 110, 111, 113, 114, 115])
def test_old_releases(release, order):
    content = old_dta(release, order)
    expected = {"i": [-7, None], "l": [70000, None], "f": [0.5, None], "d": [0.1, None], "s": ["a", None]}
    assert columns(content) == expected
    # An independent reader agrees that the bytes are a file of that release.
    assert pd.read_stata(io.BytesIO(content)).iloc[0].tolist() == [-7, 70000, 0.5, 0.1, "a"]
    labelled = old_dta(release, order, labelled=True)
    assert labels(labelled) == {"i": ("An integer", {"-7": "negative", "7": "plus"})}
    assert pd.read_stata(io.BytesIO(labelled))["i"][0] == "negative"


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("release", [114, 117, 118, 119])
def test_every_type(release, order):
    frame = pd.DataFrame(
        {
            "small": np.int8([-127, 100]),
            "single": np.float32([0.25, np.nan]),
            "text": ["Québec", ""],
            "arm": pd.Categorical(["control", "treated"]),
            "day": pd.to_datetime(["1959-12-31", None]),
            "clock": pd.to_datetime(["2020-01-31 12:00:01", None]),
            "month": pd.to_datetime(["1961-02-01", None]),
            "year": pd.to_datetime(["1999-01-01", None]),
        }
    )
    units = {"day": "td", "clock": "tc", "month": "tm", "year": "ty"}
    content = dta(frame, version=release, byteorder=order, convert_dates=units)
    assert columns(content) == {
        "small": [-127, 100],
        "single": [0.25, None],
        "text": ["Québec", None],
        "arm": [0, 1],
        "day": [date(1959, 12, 31), None],
        "clock": [datetime(2020, 1, 31, 12, 0, 1), None],
        "month": [13, None],
        "year": [1999, None],
    }
    assert "by their numbers: 'arm'" in notes(content)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("release", [117, 118, 119])
def test_long_strings(release, order):
    texts = ["x" * 3000, "", "short", "x" * 3000]
    content = dta(pd.DataFrame({"y": range(4), "s": texts}), version=release, byteorder=order)
    assert columns(content)["s"] == [text or None for text in texts]


@pytest.mark.parametrize(
    ("kind", "largest", "dot", "step"),
    [("i1", 100, 101, 1), ("i2", 32740, 32741, 1), ("i4", 2147483620, 2147483621, 1),
     ("f4", 2.0**126, 2.0**127, 2.0**115), ("f8", 2.0**1022, 2.0**1023, 2.0**1011)],
)  # fmt: skip
def test_all_27_missing_values(kind, largest, dot, step):
    placeholder = np.arange(28).astype(kind)
    stored = np.array([largest, *(dot + index * step for index in range(27))], kind)
    content = dta(pd.DataFrame({"x": placeholder}), version=118)
    content = content.replace(b"<data>" + placeholder.tobytes(), b"<data>" + stored.tobytes())
    assert columns(content)["x"] == [largest, *[None] * 27]


def test_the_encoding_of_an_old_file_can_be_given():
    content = dta(pd.DataFrame({"s": ["Łódź".encode("cp1250").decode("latin-1")]}), version=114)
    assert load(content, encoding="cp1250").table["s"].to_pylist() == ["Łódź"]
    assert refusal(content, encoding="utf-8").field == "encoding"


def test_a_cut_file_and_a_foreign_option_are_refused():
    content = dta(pd.DataFrame({"x": np.arange(100.0)}), version=114)
    assert "holds 90 of its 100 rows" in refusal(content[:-80]).detail
    assert refusal(content, separator=",").code == "unsupported_option"


@pytest.mark.parametrize("release", [117, 118])
def test_what_a_command_depends_on_is_kept(release):
    frame = pd.DataFrame({"id": [1, 2], "year": [1950, 1955], "arm": [1, 3], "q": [np.nan, 26 * EXTENDED]})
    saved = [
        ("_dta", "_TSpanel", "id"),
        ("_dta", "tis", "year"),
        ("_dta", "_TSdelta", "+1.4000000000000X+00a"),
        ("_dta", "note1", "a note"),
        ("arm", "_fv_base", "3"),
        ("arm", "omit", "1"),
    ]
    traits = {each.name: stata_traits(each) for each in stata_table(frame, saved, version=release).schema}
    assert (traits["id"].role, traits["year"].role, traits["year"].period_length) == ("unit", "time", 1280)
    assert (traits["arm"].base, traits["arm"].omit, traits["arm"].role) == ("3", "1", "")
    assert (traits["q"].missing_values, traits["arm"].missing_values) == (". .z", "")


@pytest.mark.parametrize(
    "stored",
    [
        np.int8([102, 127]),
        np.int16([32742, 32767]),
        np.int32([2147483622, 2147483647]),
        np.uint32([0x7F000800, 0x7F00D000]).view(np.float32),
        np.uint64([0x7FE0010000000000, 0x7FE01A0000000000]).view(np.float64),
    ],
)
def test_extended_missing_values_of_every_type(stored):
    """The codes are those of Stata's description of its format."""
    assert missing_values_among(stored, 118) == ".a .z"
