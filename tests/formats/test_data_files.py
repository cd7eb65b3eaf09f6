import csv
import io
import json

import pyreadstat
import pytest

from gstar_core.analyses.registry import ANALYSES
from gstar_core.errors import InputError
from gstar_core.formats import check_table, encode
from tests.formats.results import HOSTILE, example, hostile


def from_csv(result, table=None):
    return list(csv.DictReader(io.StringIO(encode(result, "csv", table).decode(), newline="")))


def from_dta(result, table=None):
    frame, described = pyreadstat.read_dta(io.BytesIO(encode(result, "dta", table)))
    return frame.astype(object).where(frame.notna(), None).to_dict("records"), described


@pytest.mark.parametrize("analysis", ANALYSES)
def test_every_table_comes_back_at_full_precision(analysis):
    result = example(analysis)
    assert json.loads(encode(result, "json")) == result
    is_the_main_table = encode(result, "csv") == encode(result, "csv", ANALYSES[analysis].result_type.main_table)
    assert is_the_main_table == (analysis != "table")
    for table, records in result.items():
        if not (isinstance(records, list) and records and isinstance(records[0], dict)):
            continue
        assert json.loads(encode(result, "json", table)) == records
        for record, text, stata in zip(records, from_csv(result, table), from_dta(result, table)[0], strict=True):
            assert list(record) == list(text) == list(stata)
            for column, value in record.items():
                if value is None:
                    assert (text[column], stata[column] or None) == ("", None)
                elif isinstance(value, list):
                    assert json.loads(text[column]) == json.loads(stata[column]) == value
                else:
                    assert (text[column] if isinstance(value, str) else float(text[column])) == stata[column] == value


def test_what_is_not_a_list_of_records_is_a_table_too():
    result = example("regression", return_vcov=True)
    scalars = {row["name"]: row["value"] for row in from_dta(result, "scalars")[0]}
    assert (scalars["n_obs"], scalars["n_clusters.school"], scalars["n_dropped.missing"]) == (result["n_obs"], 24, 0)
    assert scalars["fit.r_squared"] == float(from_csv(result, "fit")[0]["r_squared"]) == result["fit"]["r_squared"]
    settings = {row["name"]: row["value"] for row in from_csv(result, "settings")}
    assert (settings["analysis"], settings["cluster"], settings["confidence"]) == ("regression", '["school"]', "0.95")
    terms, matrix = result["vcov"]["terms"], result["vcov"]["matrix"]
    assert [[float(row[term]) for term in terms] for row in from_csv(result, "vcov")] == matrix
    rows, described = from_dta(result, "vcov")
    assert [[row["v1"], row["v2"], row["v3"]] for row in rows] == matrix
    assert described.column_labels[1:] == [row["term"] for row in rows] == terms


def test_the_whole_result_fits_in_one_long_table():
    result = example("regression", return_vcov=True)
    cells = {
        (row["table"], row["row"], row["column"]): row["text"] or row["number"] for row in from_dta(result, "all")[0]
    }
    assert cells["scalars", 1, "n_obs"] == result["n_obs"]
    assert cells["coefficients", 2, "term"] == "treated"
    assert cells["vcov", 2, "baseline"] == result["vcov"]["matrix"][1][2]
    assert cells["warnings", 1, "code"] == "few_clusters"


def test_a_seed_too_long_for_a_double_stays_exact():
    result = example("wild-bootstrap")
    result = result | {"settings": result["settings"] | {"seed": 2**62 + 1}}
    assert [row["text"] for row in from_dta(result, "all")[0] if row["column"] == "seed"] == [str(2**62 + 1)]


def test_an_empty_table_keeps_its_columns_and_their_types():
    result = example("regression") | {"warnings": []}
    assert encode(result, "csv", "warnings") == b"code,message,advice\n"
    rows, described = from_dta(result, "tests")
    assert rows == []
    assert [described.readstat_variable_types[name] for name in ("hypothesis", "estimate")] == ["string", "double"]


def test_a_missing_table_is_refused_with_the_mend():
    with pytest.raises(InputError, match="its tables are warnings, coefficients, tests"):
        check_table("regression", "coefs")
    with pytest.raises(InputError, match="return_vcov"):
        encode(example("regression"), "csv", "vcov")


def test_labels_are_no_spreadsheet_formulas():
    result = hostile("report")
    expected = {f"'{label}" if label[0] in "=@" else label for label in HOSTILE}
    assert {row["cluster"] for row in from_csv(result, "clusters")} == expected
    assert {row["cluster"] for row in from_dta(result, "clusters")[0]} == set(HOSTILE)


def test_long_and_foreign_text_survives_in_a_dta_file():
    notes = ["東京 " * 999 + "é", "short"]
    assert [row["note"] for row in from_dta(example("regression") | {"notes": notes}, "notes")[0]] == notes
