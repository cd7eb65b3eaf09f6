"""What CONTRIBUTING.md asks of the source, where no linter checks it."""

import ast
import re
from pathlib import Path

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


def test_the_code_cites_every_equation_of_the_manual_and_no_other():
    labels = re.findall(r"^> \*\*\(([A-Z]\d+)\)\*\*", (ROOT / "docs" / "methods.md").read_text("utf-8"), re.M)
    citations = (each for text in SOURCES.values() for each in re.findall(r"\(methods\.md,\s([^)]*)\)", text))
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
