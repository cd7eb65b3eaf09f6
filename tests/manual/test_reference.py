"""What is generated from the code is up to date, and leaves nothing out."""

import dataclasses
import inspect
import re
import typing

import pytest

import gstar
from gstar.calling import ReaderOptions
from gstar_core.analyses.registry import ANALYSES
from tools.reference import ROOT, generated_files, source_codes
from tools.reference.bibliography import works
from tools.reference.codes import meanings
from tools.site.building import pages

A_CITATION = re.compile(r"((?:[A-ZØ][\w'-]+(?:, | and ))*[A-Z][\w'-]*?)(?:'s)? (?:\((\d{4})[,)]|(\d{4})\))")


def test_the_generated_files_are_up_to_date():
    stale = [path for path, text in generated_files().items() if not path.exists() or path.read_text("utf-8") != text]
    assert [str(path.relative_to(ROOT)) for path in stale] == [], "run `python -m tools.reference`"


@pytest.mark.parametrize(
    ("kind", "find", "some"),
    [
        ("warnings", source_codes.warning_codes, {"few_clusters", "staggered_adoption", "few_replications"}),
        ("errors", source_codes.error_statuses, {"syntax_error", "rate_limited", "no_answer"}),
    ],
)
def test_each_code_in_the_source_is_explained_once(kind, find, some):
    explained = [code for section in meanings(kind).values() for code in section]
    assert some <= set(find())
    assert set(find()) - set(explained) == set(), f"explain these in tools/reference/{kind}.toml"
    assert set(explained) - source_codes.all_texts() == set(), f"remove these from tools/reference/{kind}.toml"
    assert len(explained) == len(set(explained))


def test_every_cited_work_is_in_the_bibliography():
    text = " ".join(" ".join(text for name, text in pages().items() if name != "bibliography.md").split())
    cited = {f"{authors} {year or bare_year}" for authors, year, bare_year in A_CITATION.findall(text)}
    assert "Rambachan and Roth 2023" in cited
    # A sentence's first word may look like one more author.
    missing = {each for each in cited if not {each, each.partition(", ")[2]} & works().keys()}
    assert missing == set(), "add these to tools/reference/works.toml"


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_python_function_has_a_typed_and_described_parameter_for_each_field(analysis):
    function = getattr(gstar, analysis.replace("-", "_"))
    fields = ANALYSES[analysis].request_type.model_fields.keys()
    assert inspect.signature(function).parameters.keys() - fields == {"data", "url", "api_key", "reading"}
    assert fields <= typing.get_type_hints(function).keys()
    assert fields <= set(re.findall(r"^ +(\w+): \S", function.__doc__, re.MULTILINE))


def test_the_functions_know_every_option_of_the_reader():
    assert list(ReaderOptions.__annotations__) == [field.name for field in dataclasses.fields(gstar.ReadOptions)]


def test_none_is_not_sent_and_a_warning_points_at_the_caller():
    command = "logit passed treated, cluster(school)"
    with pytest.warns(gstar.GstarWarning) as issued:
        result = gstar.regression("example:schools", command, df=None, cluster=None)
    assert result.settings["df"] == "normal"
    assert {warning.filename for warning in issued} == {__file__}
    with pytest.raises(gstar.InputError, match="did you mean 'cluster'"):
        gstar.regression("example:schools", "score ~ treated", clusters="school")
