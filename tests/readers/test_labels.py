"""Variable and value labels, from the file to the expressions that use them."""

import io
import struct

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

from gstar_core import analyse
from gstar_core.data.labels import Labels, labelled_table, labels_of
from gstar_core.data.readers import table_from_frame
from tests.readers.helpers import columns, labels, load, needs_r, notes, run_r
from tests.support.samples import refusal

FRAME = pd.DataFrame({"region": np.int8([1, 2, 3]), "home": np.int8([3, 2, 1]), "y": [0.5, 1.5, 4.0]})
REGIONS = {1: "North", 2: "Québec", 3: "South"}
BY_CODE = {"1": "North", "2": "Québec", "3": "South"}


def dta(value_labels=None, **options):
    value_labels = value_labels or {"region": REGIONS}
    FRAME.to_stata(file := io.BytesIO(), write_index=False, value_labels=value_labels, **options)
    return file.getvalue()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("release", [114, 117, 118, 119])
def test_stata_labels(release, order):
    content = dta(version=release, byteorder=order, variable_labels={"y": "Salaire  à l'heure ", "region": "Region"})
    assert labels(content) == {"region": ("Region", BY_CODE), "y": ("Salaire à l'heure", None)}
    assert columns(content) == FRAME.to_dict("list")


def test_one_set_may_label_several_variables():
    content = dta({"region": REGIONS, "home": {9: "unused"}}, version=118)
    start = content.index(b"<value_label_names>")
    content = content[:start] + content[start:].replace(b"home\0\0", b"region", 1)
    assert labels(content) == {"region": (None, BY_CODE), "home": (None, BY_CODE)}


def test_the_label_of_a_missing_value_is_not_kept():
    content = dta({"region": {1: "North", 77: "Refused"}}, version=118)
    content = content.replace(struct.pack("<2i", 1, 77), struct.pack("<2i", 1, 2147483622))
    assert labels(content) == {"region": (None, {"1": "North"})}


def test_labels_in_a_legacy_encoding():
    content = dta({"region": {1: "Łódź".encode("cp1250").decode("latin-1")}}, version=114)
    assert labels(content, encoding="cp1250") == {"region": (None, {"1": "Łódź"})}
    assert "set 'encoding'" in notes(content)


def test_a_label_cut_within_a_character_spoils_no_other():
    content = dta(version=118, variable_labels={"y": "Зарплата"}).replace("та".encode(), "та".encode()[:3] + b"\0")
    assert labels(content) == {"region": (None, BY_CODE), "y": ("Зарплат", None)}


@pytest.mark.parametrize("release", [114, 118])
def test_no_damage_to_the_label_tables_costs_the_data(release):
    content = dta(version=release)
    start = content.rindex(b"region") - 4
    for at in range(start, len(content)):
        for damaged in (content[:at], content[:at] + b"\xff" + content[at + 1 :]):
            assert columns(damaged) == FRAME.to_dict("list")
    assert "value labels are damaged, so these were left out: 'region'" in notes(content[: content.index(b"South")])


def test_spss_and_sas_labels(tmp_path):
    frame = pd.DataFrame({"REGION": [1, 2.5, 9], "SEX": list("mfm")})
    values = {"REGION": {1: "North", 2.5: "Between", 9: "Refused"}, "SEX": {"m": "Male", "f": "Female"}}
    path = tmp_path / "data"
    pyreadstat.write_sav(
        frame, str(path), column_labels=["Where", None], variable_value_labels=values, missing_ranges={"REGION": [9]}
    )
    assert labels(path) == {"REGION": ("Where", {"1": "North", "2.5": "Between"}), "SEX": (None, values["SEX"])}
    pyreadstat.write_xport(frame, str(path), column_labels=["Where", None])
    assert labels(path) == {"REGION": ("Where", None)}


@needs_r
def test_labels_that_haven_gives(tmp_path):
    script = """library(haven)
    d <- data.frame(plain = 1:3)
    d$region <- labelled(c(1, 2, tagged_na("a")), c(North = 1, South = 2, Refused = tagged_na("a")), "Where")
    d$count <- labelled_spss(c(1L, 9L, NA), c(One = 1L, Unknown = 9L), na_values = 9L)
    d$sex <- labelled_spss(c("m", "f", "x"), c(Male = "m", Female = "f", Blank = "x"), na_values = "x")
    d$arm <- structure(factor(c("2", "1", "1")), label = "Arm", labels = c(Old = 1))
    d$odd <- structure(1:3, label = list(1), labels = list("a"))
    saveRDS(d, "d.rds"); write_sas(data.frame(region = structure(1:2, label = "Where")), "d.sas7bdat")"""
    run_r(script, tmp_path)
    assert labels(tmp_path / "d.rds") == {
        "region": ("Where", {"1": "North", "2": "South"}),
        "count": (None, {"1": "One"}),
        "sex": (None, {"m": "Male", "f": "Female"}),
        "arm": ("Arm", None),
    }
    assert columns(tmp_path / "d.rds")["sex"] == ["m", "f", None]
    assert labels(tmp_path / "d.sas7bdat") == {"region": ("Where", None)}


def test_labels_follow_a_column_that_is_renamed_or_selected():
    given = [Labels("First", {"1": "a"}), Labels("Second")]
    table = table_from_frame(labelled_table(["x", " x"], [pa.array([1]), pa.array([2])], given)).table
    assert [labels_of(table.select([name]).take([0]).field(0)) for name in ("x_1", "x_2")] == given


@pytest.mark.parametrize("stored", ["{", "[]", '{"variable": 3}', '{"values": {"one": "a"}}', '{"values": {"1": 2}}'])
def test_foreign_metadata_are_not_trusted(stored):
    schema = pa.schema([pa.field("x", pa.int64(), metadata={"gstar.labels": stored})])
    parquet.write_table(pa.table({"x": [1]}, schema), file := io.BytesIO())
    assert labels(file.getvalue()) == {}
    assert not labels_of(table_from_frame(pa.table({"x": [1]}, schema)).table.field("x"))
    assert load(file.getvalue()).table["x"].to_pylist() == [1]


REGION = np.repeat([-1, 1, 2, 3, 4, np.nan], [3, 5, 7, 11, 13, 17])
SEX = np.resize(["m", "f", "f", "x"], len(REGION))
TABLE = labelled_table(
    ["y", "region", "small", "sex"],
    [
        pa.array(np.random.default_rng(1).normal(size=len(REGION))),
        pa.array(REGION, from_pandas=True),
        pa.array(REGION, from_pandas=True).cast(pa.int8()),
        pa.array(SEX),
    ],
    [
        Labels(),
        *[Labels(None, {"-1": "Abroad", "1": "North", "2": "South", "3": "Other", "4": "Other", "5": "Moon"})] * 2,
        Labels(None, {"m": "Male", "f": "Female"}),
    ],
)


@pytest.mark.parametrize("name", ["region", "small"])
@pytest.mark.parametrize(
    ("subset", "count"),
    [
        ('{} == "South"', 7),
        ('{} != "South"', 32),
        ('"Abroad" == {}', 3),
        ('{} == "Other"', 24),
        ('{} != "Other"', 15),
        ('{} != "Moon"', 39),
        ('{} in ["South", "Other"]', 31),
        ('{} %in% c("Abroad", 1)', 8),
        ('{} not in ["Other", "North"]', 10),
        ('{} >= "South"', 31),
        ('"South" > {}', 8),
    ],
)
def test_a_label_stands_for_its_codes(name, subset, count):
    assert analyse("regression", TABLE, "y ~ 1", cluster=[], subset=subset.format(name)).n_obs == count


@pytest.mark.parametrize(
    ("subset", "count"), [('sex == "Female"', 28), ('sex == "f"', 28), ('sex in ["x", "Male"]', 28)]
)
def test_labelled_text_takes_labels_and_codes(subset, count):
    assert analyse("regression", TABLE, "y ~ 1", cluster=[], subset=subset).n_obs == count


def test_labels_in_a_formula_give_the_model_of_their_codes():
    by_label = analyse("regression", TABLE, 'y ~ C(region, base="South") + I(sex == "Male")', cluster=[]).coefficients
    by_code = analyse("regression", TABLE, 'y ~ C(region, base=2) + I(sex == "m")', cluster=[]).coefficients
    assert [row.estimate for row in by_label] == [row.estimate for row in by_code]
    assert [row.term for row in by_label[1:3]] == ["C(region)[T.-1]", "C(region)[T.1]"]


@pytest.mark.parametrize(
    ("text", "subset", "code", "words"),
    [
        ("y ~ 1", 'region != "south"', "unknown_label", "did you mean 'South'?"),
        ("y ~ 1", 'region in ["North", "Atlantis"]', "unknown_label", "Abroad, North"),
        ("y ~ 1", 'sex != "male"', "unknown_label", "did you mean 'Male'?"),
        ("y ~ 1", 'region > "Other"', "invalid_expression", "codes 3, 4 share"),
        ('y ~ C(region, base="Suoth")', None, "unknown_label", "did you mean 'South'?"),
        ('y ~ C(region, base="Other")', None, "invalid_formula", "codes 3, 4"),
    ],
)
def test_a_label_that_settles_nothing_is_refused(text, subset, code, words):
    error = refusal("regression", TABLE, text, cluster=[], subset=subset)
    assert error.code == code
    assert words in error.detail
