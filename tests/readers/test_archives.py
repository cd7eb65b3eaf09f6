"""Zip archives of several files."""

import gzip

import pytest

from tests.readers.helpers import as_workbook, columns, notes, refusal, zipped

BANK = {
    "Metadata_Indicator_API_NY.GDP.MKTP.CD_DS2_en_csv_v2_1234567.csv": '"CODE","NAME",\n"NY","GDP",\n',
    "API_NY.GDP.MKTP.CD_DS2_en_csv_v2_1234567.csv": (
        '\ufeff"Data Source","Indicators",\n\n"Last Updated Date","2024-01-01",\n\n'
        '"Country Name","Country Code","2019","2020",\n"Aland","AL","","",\n"Bland","BL","1.5","2",\n'
    ),
    "Metadata_Country_API_NY.GDP.MKTP.CD_DS2_en_csv_v2_1234567.csv": '"Code","Region",\n"AL","North",\n',
}
TWO = zipped({"raw/a.csv": "a\n1\n", "clean/a.csv": "b\n2\n", "clean/C.csv.gz": gzip.compress(b"c\n3\n")})


def test_the_data_are_told_from_their_documentation():
    content = zipped(BANK)
    assert columns(content) == {
        "Country Name": ["Aland", "Bland"],
        "Country Code": ["AL", "BL"],
        "2019": [None, 1.5],
        "2020": [None, 2],
    }
    assert all(name in notes(content) for name in BANK)
    assert columns(content, member=list(BANK)[2]) == {"Code": ["AL"], "Region": ["North"]}


@pytest.mark.parametrize(
    "content", [TWO, gzip.compress(TWO), zipped({"inner.zip": TWO})], ids=["zip", "gzip", "nested"]
)
def test_a_member_is_named_by_its_path_or_its_name(content):
    assert columns(content, member="clean/a.csv") == {"b": [2]}
    assert columns(content, member="c.csv.gz") == {"c": [3]}
    for member in (None, "a.csv", "d.csv"):
        error = refusal(content, member=member)
        assert error.field == "member"
        assert "'raw/a.csv', 'clean/a.csv'" in error.detail


@pytest.mark.parametrize("content", [b"a\n1\n", gzip.compress(b"a\n1\n"), as_workbook([["a"], [1]])], ids=range(3))
def test_member_is_refused_where_there_is_none(content):
    assert refusal(content, member="a.csv").code == "unsupported_option"
