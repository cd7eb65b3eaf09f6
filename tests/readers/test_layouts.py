"""One table, saved in the ways that people save it."""

import bz2
import csv
import gzip
import io
import itertools
import lzma

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.readers.helpers import as_csv, as_workbook, columns, load, notes, refusal, zipped

CLEAN = "state,year,wage\nQuébec,2001,1250.5\nNew York,2002,-3.25\nOhio,2003,\nOhio,2004,7\n"
EXPECTED = {
    "state": ["Québec", "New York", "Ohio", "Ohio"],
    "year": [2001, 2002, 2003, 2004],
    "wage": [1250.5, -3.25, None, 7],
}
HEADER, _, BODY = CLEAN.partition("\n")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


SAVED = {
    "clean": (CLEAN, None),
    "no final newline": (CLEAN.rstrip(), None),
    "windows": (CLEAN.replace("\n", "\r\n") + "\x1a", None),
    "old mac": (CLEAN.replace("\n", "\r"), None),
    "utf-8 mark": (CLEAN.encode("utf-8-sig"), None),
    "decomposed accent": (CLEAN.replace("é", "e\u0301"), None),
    "no-break space": (CLEAN.replace(" ", "\u00a0"), None),
    "utf-16": (CLEAN.replace(",", "\t").encode("utf-16"), "UTF-16"),
    "utf-16 without a mark": (CLEAN.encode("utf-16-be"), "UTF-16-BE"),
    "utf-32": (CLEAN.encode("utf-32"), "UTF-32"),
    "cp1252": (CLEAN.encode("cp1252"), "Windows-1252"),
    "tabs": (CLEAN.replace(",", "\t"), "tabs"),
    "bars": (CLEAN.replace(",", "|"), "vertical bars"),
    "decimal commas": (GERMAN, "decimal comma: 'wage'"),
    "thousands points": (GERMAN.replace("1250", "1.250"), "Thousands separators"),
    "thousands spaces": (GERMAN.replace("1250", "1\u202f250"), "Thousands separators"),
    "thousands commas": (CLEAN.replace("1250.5", '"1,250.5"'), "Thousands separators"),
    "declared separator": ("sep=;\n" + GERMAN, "decimal comma"),
    "title": ("Wages by state\n\n" + CLEAN, "Row 3 was taken as the header"),
    "padded title": ("Wages,,\n,,\n" + CLEAN, "'Wages'"),
    "title as wide as the table": ("Wages, by state, 2001\n" + CLEAN, "Row 2"),
    "title one cell short": ("Wages, by state\n" + CLEAN, "Row 2"),
    "comments": ("# made by a script\n# a, b, c\n" + CLEAN, "Row 3"),
    "units": (f"{HEADER}\n,AD,USD\n{BODY}", "units or labels"),
    "empty lines": ("\n\n" + CLEAN.replace("\n", "\n\n") + "  \n", None),
    "empty rows": (CLEAN.replace("Ohio,2003", ",,\n , ,\nOhio,2003") + ",,\n", "3 empty rows"),
    "footnote": (CLEAN + "\nSource: a survey\n", "footnotes"),
    "padded footnote": (CLEAN + ",,\nSource: a survey,,\n", "as a note"),
    "total": (CLEAN + "Total,,1254.25\n", "as a total"),
    "padding": (CLEAN.replace(",", " ,  ").replace("\n", " \n"), None),
    "padding before quotes": (CLEAN.replace(",2002,", ', "2002", '), None),
    "trailing separators": (CLEAN.replace("\n", ",\n"), None),
    "trailing separators in rows": (HEADER + "\n" + BODY.replace("\n", ",\n"), None),
    "trailing separator in the header": (f"{HEADER},\n{BODY}", None),
    "all quoted": ('"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1], None),
    "aligned": (
        'state  year   wage\n Québec 2001 1250.5\n"New York" 2002  -3.25 \nOhio 2003 NA\nOhio 2004 7\n',
        "spaces",
    ),
    "gzip": (gzip.compress(CLEAN.encode()), None),
    "bzip2": (bz2.compress(CLEAN.encode()), None),
    "xz": (lzma.compress(CLEAN.encode()), None),
    "zstd": (pa.compress(CLEAN.encode(), "zstd", asbytes=True), None),
    "zip": (zipped({"d/wages.csv": CLEAN, "__MACOSX/d/._wages.csv": "x", "README.txt": "hello"}), "'d/wages.csv'"),
}


@pytest.mark.parametrize("way", SAVED)
def test_reads_as_the_clean_file(way):
    content, note = SAVED[way]
    loaded = load(content)
    assert loaded.table.to_pydict() == EXPECTED
    assert loaded.table.schema.types == [pa.string(), pa.int64(), pa.float64()]
    assert note in " ".join(loaded.notes) if note else not loaded.notes


def test_a_path_reads_as_its_bytes(tmp_path):
    (path := tmp_path / "misnamed.xlsx").write_bytes(CLEAN.encode())
    assert columns(path) == EXPECTED


@pytest.mark.parametrize("content", ['"","y","g"\n"1",2.5,"a"\n"2",3,"b"\n', '"y" "g"\n"1" 2.5 "a"\n"2" 3 "b"\n'])
def test_row_names_from_r_do_not_shift_the_columns(content):
    assert columns(content) == {"row_names": [1, 2], "y": [2.5, 3], "g": ["a", "b"]}


def test_options_override_the_guesses():
    content = "a:b\n1:2\nимя:x\nЖук:1.234\n".encode("cp1251")
    assert columns(content, separator=":", header_row=3, decimal="comma", encoding="cp1251") == {
        "имя": ["Жук"],
        "x": [1234],
    }


def test_a_file_without_a_header_is_refused_until_that_is_said():
    assert refusal("a,1,2.5\nb,3,4\n").field == "header_row"
    assert columns("a,1\nb,3\n", header_row=0) == {"v1": ["a", "b"], "v2": [1, 3]}


@pytest.mark.parametrize("title", [[], [["Wages in 2020", *[""] * 4], [""] * 5]])
@pytest.mark.parametrize("first", [["a", 1.5, 2, 3, 4], ["a", "NA", 2, "", 4], [7, 1.5, 2, 3, 4]])
def test_a_header_may_have_any_blank_cells(title, first):
    body = [first, [first[0], 2.5, 5, 7, 9], [first[0], 3.5, 8, 4, 1]]
    for is_named in list(itertools.product([False, True], repeat=5))[1:]:
        header = [name * has_name for name, has_name in zip("gyxzw", is_named, strict=True)]
        content = as_csv([*title, header, *body])
        read = columns(content, header_row=len(title) + 1)
        assert list(read.values())[2] == [2, 5, 8]
        if sum(is_named) > 1:
            assert columns(content) == read
        else:
            assert f"set 'header_row' to {len(title) + 1} if" in refusal(content).detail


@pytest.mark.parametrize("cell", ["about 10", "", "#DIV/0!", "inf", "n/a"])
def test_an_odd_first_cell_does_not_make_a_header_of_the_first_row_of_data(cell):
    assert columns(f"wage,,,state\n{cell},1,2001,Ohio\n11.5,0,2002,Utah\n9.5,1,2003,Iowa\n")["v2"] == [1, 0, 1]


def test_headings_of_groups_stand_above_years_that_name_columns():
    assert list(columns(",Wages,,Hours,\nstate,1990,1991,2000,2001\nOhio,1,2,3,4\n"))[:2] == ["state", "1990"]


def test_a_sheets_header_may_have_blank_cells():
    assert list(columns(as_workbook([["y", "", "", "x"], [1, 2, 3, 4], [5, 7, 9, 8]]))) == ["y", "v2", "v3", "x"]


def test_years_may_name_columns():
    assert columns("state,1990,1991\nOhio,1,2\n") == {"state": ["Ohio"], "1990": [1], "1991": [2]}


def test_a_first_row_without_numbers_is_still_data():
    assert columns("g,x,y\na,NA,\nb,1,2\nc,3,4\n")["g"] == ["a", "b", "c"]
    assert columns("g,x\n\na,\n\nb,1\n")["g"] == ["a", "b"]


def test_no_column_keeps_a_name_that_two_share():
    assert columns("x,y,x,y\n1,2,3,2\n") == {"x_1": [1], "y": [2], "x_2": [3]}
    assert "'x_1', 'x_2'" in notes("x,y,x\n1,2,3\n")
    assert list(columns("x,x,x_1\n1,2,3\n").values()) == [[1], [2], [3]]


def test_one_id_in_two_encodings_is_one_id():
    content = "g,y\nQuébec,1\n".encode() + "Québec,2\n".encode("cp1252")
    assert columns(content)["g"] == ["Québec", "Québec"]


def test_cyrillic_is_recognized():
    names = ["Московская область", "Республика Татарстан", "Пермский край", "Новосибирская область"]
    assert columns(("регион,y\n" + "".join(f"{name},1\n" for name in names)).encode("cp1251"))["регион"] == names


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        ("a,b\n", "no rows"),
        ("id,x\n1,2,5\n2,3,5\n", "line 2 ('1,2,5') has 3 cells"),
        ("g,x\nOhio,1\nUtah,2\nTex", "cut short"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "line 4 ('7,8') has 2 cells"),
        ("g,b,c\nx,2,3\ny,5,6\nz,8", "line 4"),
        ("a,b\n1,2\n\n3,4,5\n6,7\n8,9\n", "line 4 ('3,4,5') has 3 cells"),
        ('a,b\n1,x\n2,"y\n3,z\n4,w\n', "quote is left open"),
        ('a,b\n1,x\n"2,y\n3,z\n', "quote is left open"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "several files ('a.csv', 'b.csv')"),
        (b"%PDF-1.7\n", "PDF"),
        ("<!DOCTYPE html><html>", "HTML"),
        (bytes(range(256)), "known format"),
    ],
)
def test_refusals_name_the_cause(content, words):
    assert words in refusal(content).detail


@pytest.mark.parametrize(
    "options",
    [
        {"separator": "ab"},
        {"separator": '"'},
        {"decimal": ";"},
        {"header_row": -1},
        {"header_row": 99},
        {"sheet": "Data"},
        *({"encoding": name} for name in ("klingon", "ascii", "zlib", "unicode_escape", "punycode", "idna", "a\0")),
    ],
)
def test_an_option_is_honoured_or_refused(options):
    assert refusal(CLEAN, **options).field == next(iter(options))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.integers(-(2**63), 2**63 - 1),
            st.floats(allow_nan=False, allow_infinity=False, min_value=-1e15, max_value=1e15),
            st.text('ab ,;"\né', max_size=6).map(lambda text: f"q{text}q"),
        ),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from(",\t|"),
)
def test_what_a_program_writes_comes_back_exactly(rows, separator):
    file = io.StringIO()
    csv.writer(file, delimiter=separator).writerows([("i", "x", "s"), *rows])
    assert list(zip(*columns(file.getvalue()).values(), strict=True)) == rows
