"""A stored result lacks the fields that later releases add, and must render without them."""

import json
from dataclasses import replace

import pytest
from pydantic import Field, create_model

from gstar_core.analyses.registry import ANALYSES
from gstar_core.formats import FORMATS, encode
from gstar_core.formats.tables import record_columns
from gstar_core.spec.report import MethodRow, Recommendation, ReportResult
from gstar_core.spec.results import Notice
from tests.release.recording import FINISHED, RELEASES

ONE_OF_EACH = {(commit, RELEASES[commit].jobs[name]["analysis"]): name for commit, name in FINISHED}


@pytest.mark.parametrize(("commit", "analysis"), ONE_OF_EACH)
def test_each_table_of_today_can_be_asked_of_an_old_result(commit, analysis):
    result = RELEASES[commit].result(ONE_OF_EACH[commit, analysis])
    for table in (*(each for each in record_columns(analysis) if result.get(each, []) is not None), "all"):
        rows = json.loads(encode(result, "json", table))
        assert encode(result, "csv", table).count(b"\n") > len(rows)
        assert all(encode(result, each, table) for each in FORMATS if each != "html")


@pytest.fixture
def a_later_report(monkeypatch):
    """With a new figure, a new table, a new column and a new part of the recommendation."""
    row = create_model("Row", __base__=MethodRow, is_valid=(bool, True))
    recommendation = create_model("Advice", __base__=Recommendation, assumption=(str, "none"))
    added = {"n_designs": (int, 0), "rates": (list[Notice], Field(default_factory=list))}
    later = create_model(
        "Later", __base__=ReportResult, methods=(list[row], ...), recommendation=(recommendation, ...), **added
    )
    monkeypatch.setitem(ANALYSES, "report", replace(ANALYSES["report"], result_type=later))
    record_columns.cache_clear()
    yield
    record_columns.cache_clear()


@pytest.mark.usefixtures("a_later_report")
def test_added_fields_show_their_defaults_but_leave_the_stored_json_as_it_is():
    stored = RELEASES["30df093"].result("report")
    assert json.loads(encode(stored, "json")) == stored
    assert {row["is_valid"] for row in json.loads(encode(stored, "json", "methods"))} == {True}
    assert json.loads(encode(stored, "json", "recommendation"))[0]["assumption"] == "none"
    assert encode(stored, "csv", "rates").split() == [b"code,message,advice"]
    assert b"n_designs,0" in encode(stored, "csv", "scalars")
    for name in ("text", "markdown", "latex", "html"):
        assert b"Recommendation" in encode(stored, name)
