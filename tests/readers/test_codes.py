"""Codes that are one number, such as 1.1 and 1.10, are two ids and still a number."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from pyarrow import parquet

from gstar_core import analyse
from gstar_core.data.readers import describe_columns, table_from_frame, table_from_json
from tests.readers.helpers import as_csv, as_workbook, load, one_column
from tests.support.samples import codes, refusal

CODES = ["1.1", "1.10", "1.2", "1.20", "2.5", "1E2", "10E1", "100"]
RNG = np.random.default_rng(5)
FRAME = pd.DataFrame({"g": np.repeat(CODES, 6), "t": np.tile(range(6), 8), "x": RNG.normal(size=48).round(3) + 10})
FRAME = FRAME.assign(y=RNG.normal(size=48).round(4), row=range(48))
ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
WORDS = FRAME.assign(g=np.repeat(list("abcdefgh"), 6))
SAVED = {
    "csv": as_csv(ROWS),
    "decimal commas": as_csv(ROWS).replace(",", ";").replace(".", ","),
    "text cells": as_workbook(ROWS),
    "text cells among numbers": as_workbook([[1.1 if row[0] == "1.1" else row[0], *row[1:]] for row in ROWS]),
    "json": json.dumps([row | {"g": 1.1} if row["g"] == "1.1" else row for row in FRAME.to_dict("records")]),
}
TABLE = load(SAVED["csv"]).table


def figures(result):
    return [(row.estimate, row.std_error) for row in result.coefficients if row.term == "x"]


@pytest.mark.parametrize("way", SAVED)
def test_codes_stay_apart_in_every_role(way):
    table = load(SAVED[way]).table
    assert [column["name"] for column in describe_columns(table)] == list(FRAME)
    for text, fields in [
        ("y ~ x", {"cluster": "g"}),
        ("y ~ x", {"cluster": "g^t"}),
        ("y ~ x | g", {"cluster": []}),
        ("y ~ x + C(g)", {"cluster": []}),
        ("y ~ x", {"cluster": "row", "strata": "g"}),
        ("y ~ x", {"cluster": [], "estimator": "first_difference", "unit": "g", "time": "t"}),
    ]:
        result, expected = (analyse("regression", data, text, **fields) for data in (table, WORDS))
        assert np.ravel(figures(result)) == pytest.approx(np.ravel(figures(expected)), rel=1e-10)
        assert [warning.code for warning in result.warnings].count("similar_ids") == 1


def test_the_same_column_is_still_a_number():
    for text in ("y ~ g", "g ~ x", "y ~ log(g)"):
        result = analyse("regression", TABLE, text, cluster="t")
        expected = analyse("regression", FRAME.astype({"g": float}), text, cluster="t")
        assert (result.coefficients, result.warnings) == (expected.coefficients, expected.warnings)


def test_levels_are_named_and_selected_as_written():
    result = analyse("regression", TABLE, "y ~ C(g, base='1.10')", cluster=[], subset="g < 2")
    assert [row.term for row in result.coefficients[1:]] == ["C(g)[T.1.1]", "C(g)[T.1.2]", "C(g)[T.1.20]"]
    assert "'1.1' and '1.10', '1.2' and '1.20'" in result.warnings[0].message
    for subset, count in {"g == '1.10'": 6, "g == 1.1": 12, "g in ['1E2', '2.5']": 12, "g != '100'": 42}.items():
        assert analyse("regression", TABLE, "y ~ x", cluster=[], subset=subset).n_obs == count
    assert "without quotes" in refusal("regression", TABLE, "y ~ x", cluster=[], subset="g < '2'").detail
    assert "as written" not in refusal("regression", TABLE, "y ~ g_as_written", cluster=[]).detail


@pytest.mark.parametrize(
    "cells",
    [("1", "1.0"), ("+1", "1"), ("-01", "-1"), ("1e2", "1E2"), ("1,000", "1000"), ("1E400", "2E400"), ("0", "0E1"),
     ("1.00000000000000001", "1.00000000000000002"), ("5%", "5.0%")],
)  # fmt: skip
def test_no_two_spellings_merge(cells):
    table = load(one_column(*cells * 3, "NA")).table
    assert analyse("regression", table, "id ~ 1", cluster="x").n_clusters == {"x": 2}


def test_twins_are_found_among_many_numbers():
    cells = [*map(str, np.arange(5000) / 8), "2.50"]
    assert analyse("regression", load(one_column(*cells)).table, "id ~ 1", cluster="x").n_clusters == {"x": 5001}


@pytest.mark.parametrize("cells", [("0.00", "-0.00", "1.25"), ("1.5", " 1.5 ", "2"), ("1.10", "1.20", "1.10", ".", "")])
def test_one_spelling_of_each_number_needs_nothing_more(cells):
    assert load(one_column(*cells)).table.column_names == ["id", "x"]


def test_a_number_and_its_text_are_one_code_in_a_workbook():
    table = load(as_workbook([["g", "h", "y"], [1.1, 1.1, 1], ["1.1", "1.1", 2], [2.5, "1.1.1", 4]])).table
    assert table.to_pydict() == {"g": [1.1, 1.1, 2.5], "h": ["1.1", "1.1", "1.1.1"], "y": [1, 2, 4]}


def test_spellings_follow_their_column():
    parquet.write_table(TABLE, file := io.BytesIO())
    for table in (table_from_frame(TABLE.to_pandas()).table, load(file.getvalue()).table):
        assert analyse("regression", table, "y ~ x", cluster="g").n_clusters == {"g": 8}
    renamed = load("y,g,g\n1,5,1.1\n2,5,1.10\n4,6,1.2\n").table
    assert analyse("regression", renamed, "y ~ 1", cluster="g_2").n_clusters == {"g_2": 3}


@pytest.mark.parametrize("text", ["y ~ arm", "y ~ C(arm)", "y ~ x | arm", "y ~ x:arm"])
@pytest.mark.parametrize("other", ["Treated", "treated."])
def test_factors_and_fixed_effects_warn_of_similar_levels(text, other):
    data = {"y": FRAME.y.tolist(), "x": FRAME.x.tolist(), "arm": ["treated", other, "control"] * 16}
    assert "similar_ids" in codes(analyse("regression", table_from_json(data).table, text, cluster=[]))


def test_a_treatment_is_one_amount_however_it_is_written():
    rows = [[y, ("1", "1.0")[row // 6 % 2] if row < 24 else "0", row // 6] for row, y in enumerate(FRAME.y)]
    content = as_csv([["y", "d", "g"], *rows])
    mixed, alike = load(content).table, load(content.replace(",1.0,", ",1,")).table
    for name, fields in (("cluster-estimates", {}), ("randomization", {"seed": 1})):
        first, second = (
            analyse(name, table, "y ~ d", cluster="g", treatment="d", **fields) for table in (mixed, alike)
        )
        assert (first.tests, first.warnings) == (second.tests, second.warnings)
    assert "write each alike" in refusal("randomization", mixed, "y ~ C(d)", cluster="g", treatment="d").detail
    assert (
        analyse("randomization", alike, "y ~ C(d)", cluster="g", treatment="d").tests[0].p_value
        == second.tests[0].p_value
    )
