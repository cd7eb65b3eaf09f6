"""What CONTRIBUTING.md asks of the source, where no linter checks it."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CORE = ROOT / "core" / "gstar_core"
SOURCES = {
    path: path.read_text("utf-8")
    for package in ("core", "worker", "service", "clients/python")
    for path in (ROOT / package).rglob("*.py")
}
RELEASED_BY_POSITION = ("Analysis", "Format", "Limits", "ReadOptions")


def nodes(kind, *folders):
    for path, text in SOURCES.items():
        if not folders or any(path.is_relative_to(folder) for folder in folders):
            yield from ((path, node) for node in ast.walk(ast.parse(text)) if isinstance(node, kind))


@pytest.mark.parametrize("page", ["methods", "stress-test"])
def test_the_code_cites_every_equation_of_the_manual_and_no_other(page):
    labels = re.findall(r"^> \*\*\(([A-Z]\d+)\)\*\*", (ROOT / "docs" / f"{page}.md").read_text("utf-8"), re.M)
    citations = (each for text in SOURCES.values() for each in re.findall(rf"\({page}\.md,\s([^)]*)\)", text))
    assert sorted(labels) == sorted({label for each in citations for label in re.findall(r"[A-Z]\d+", each)})


def test_every_numerical_class_says_what_it_is_for():
    classes = nodes(ast.ClassDef, CORE / "fit", CORE / "model", CORE / "inference")
    assert [node.name for _, node in classes if not ast.get_docstring(node)] == []


def test_records_of_five_or_more_members_are_built_by_keyword():
    by_position = [
        node.name
        for _, node in nodes(ast.ClassDef)
        for decorator in map(ast.unparse, node.decorator_list)
        if decorator.startswith("dataclass") and "kw_only=True" not in decorator
        if "_: KW_ONLY" not in map(ast.unparse, node.body)
        if sum(isinstance(member, ast.AnnAssign) for member in node.body) >= 5
    ]
    assert sorted(by_position) == list(RELEASED_BY_POSITION)


def test_only_fit_asks_which_estimator_a_request_names():
    askers = {
        path.relative_to(ROOT).as_posix()
        for path, node in nodes((ast.Compare, ast.Match))
        for subject in ([node.subject] if isinstance(node, ast.Match) else [node.left, *node.comparators])
        if re.search(r"(request|specification)\.estimator$|estimator\.(name|family)$", ast.unparse(subject))
    }
    # The second only words a refusal.
    assert askers == {"core/gstar_core/fit/fitting.py", "core/gstar_core/model/support.py"}


def named_in(path, node):
    return f"{path.relative_to(CORE).as_posix()}: {ast.unparse(node)}"


def test_no_method_takes_a_request():
    imported = nodes(ast.alias, CORE / "inference", CORE / "methods")
    assert [named_in(*each) for each in imported if each[1].name.endswith("Request")] == []
    # A model's `specification` has the fields that define it, but what was sent is the analysis's business.
    asked = nodes(ast.Attribute, CORE / "inference", CORE / "methods")
    of_a_request = ("sent", "refuse", "cannot_honour", "model_fields_set", "origin")
    assert [named_in(*each) for each in asked if each[1].attr in of_a_request] == []


def test_no_logic_reads_the_text_of_a_message_or_of_a_methods_name():
    folders = CORE / "inference", CORE / "methods", CORE / "model", CORE / "analyses"
    text = re.compile(
        r"(^|[._])(message|detail|cause|consequence|mend|method|method\.name|variant|vcov|rule|multiway)$"
    )
    cutting = ("startswith", "endswith", "split", "partition", "replace", "removeprefix", "removesuffix")
    cut = [each for each in nodes(ast.Attribute, *folders) if each[1].attr in cutting]
    searched = [
        (path, node)
        for path, node in nodes(ast.Compare, *folders)
        if isinstance(node.ops[0], ast.In | ast.NotIn) and isinstance(node.left, ast.Constant)
    ]
    found = [each for each in (*cut, *nodes(ast.Subscript, *folders)) if text.search(ast.unparse(each[1].value))]
    found += [each for each in searched if text.search(ast.unparse(each[1].comparators[0]))]
    assert [named_in(*each) for each in found] == []
