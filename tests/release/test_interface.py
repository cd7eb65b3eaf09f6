"""The first promise: a program written against a release keeps working."""

import json
from pathlib import Path

import pytest
from packaging.version import Version

from gstar_core import __version__, analyse
from tests.release.interface import breaks, interface
from tests.release.recording import FINISHED, RELEASES, differences, figures_of


@pytest.fixture(scope="module")
def today():
    return interface(Path(__file__).parents[2])


@pytest.mark.parametrize("commit", RELEASES)
def test_every_route_field_value_flag_and_import_of_a_release_is_still_there(commit, today):
    assert breaks(RELEASES[commit].interface, today) == []


@pytest.mark.parametrize("commit", RELEASES)
def test_the_version_number_has_risen_since_a_release(commit):
    released = RELEASES[commit].result("CV1")["version"]
    assert Version(__version__) > Version(released)


@pytest.mark.parametrize(
    ("subject", "removed", "added", "is_a_break"),
    [
        ("POST /v1/report", "query format = latex", None, True),
        ("RegressionRequest", "vcov = CV2", None, True),
        ("RegressionRequest", 'vcov defaults to "CV1"', 'vcov defaults to "CV3"', True),
        ("RegressionRequest", None, "needs weights", True),
        ("RegressionRequest", "needs cluster maxItems 6", "needs cluster maxItems 5", True),
        ("RegressionRequest", None, "needs subset maxLength 80", True),
        ("RegressionResult", "always has fit", None, True),
        ("gstar serve", "--port VALUE", "--port", True),
        ("gstar_service.formats.encode", "argument 3 is table", "argument 4 is table", True),
        ("RandomizationRequest", "needs treatment", None, False),
        ("RegressionRequest", "needs cluster maxItems 6", "needs cluster maxItems 9", False),
        ("RegressionRequest", None, "needs a_new_field maxItems 6", False),
    ],
)
def test_a_break_is_told_from_a_harmless_change(today, subject, removed, added, is_a_break):
    assert removed in (None, *today[subject])
    statements = [each for each in (*today[subject], added) if each not in (removed, None)]
    assert bool(breaks(today, today | {subject: statements})) == is_a_break


CORRECTED = {
    # They were null, though the model is overidentified.
    ("30df093", "2SLS"): ("result.fit.hansen_j", "result.fit.hansen_df", "result.fit.hansen_p_value"),
    # The rule of thumb vouched for tests that reject too often, so a simulation has taken its place.
    ("30df093", "report"): ("result.recommendation.rule",),
}


# The long job is run again in test_stored_records.py.
@pytest.mark.parametrize(("commit", "name"), [each for each in FINISHED if each[1] != "split, to its end"])
def test_a_request_with_its_seed_gives_the_figures_that_it_gave(commit, name):
    release = RELEASES[commit]
    job = release.jobs[name]
    today = json.loads(analyse(job["analysis"], release.table, **job["request"]).model_dump_json())
    found = differences(figures_of(release.result(name)), today)
    assert [each for each in found if each.split()[0] not in CORRECTED.get((commit, name), ())] == []
