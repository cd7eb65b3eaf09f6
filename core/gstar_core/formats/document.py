"""Decides what a person sees of a result, and in which order."""

from collections.abc import Iterator, Sequence
from typing import Any

from gstar_core.formats import audit, report
from gstar_core.formats.blocks import Block, Document, Facts, Heading, Items, Paragraph, Plots, Verdict
from gstar_core.formats.grids import Layout, Style
from gstar_core.formats.labels import Labelling
from gstar_core.formats.paper_table import paper_grid
from gstar_core.formats.tables import Dump, check_table, flat_text, is_for_a_paper, record_columns, table_of
from gstar_core.formats.wording import heading, label, title

_NO_SECTION = (
    "recommendation",
    "design",
    "warnings",
    "p_value_curve",
    "power_curve",
    "histogram",
    "draws",
    "vcov",
    "labels",
    "cells",
    "comparison_pairs",
)
"""Shown in a place of their own, only as plots, or only when `table` asks for them."""
_HEAD_SETTINGS = {
    "command": "Command",
    "subset": "Subset",
    "weights": "Weights",
    "estimator": "Estimator",
    "vcov": "Variance",
    "variant": "Variant",
    "distribution": "Weight distribution",
    "method": "Method",
    "design": "Design",
    "seed": "Seed",
}
_LONGEST_IN_THE_HEAD = 80
"""Characters of a formula, a command or a list of terms that may stand above a verdict."""
_REPORT_ORDER = (
    *("methods", "stress_test", "skipped", "summary", "clusters", "distributions", "level_tests", "rejection_rates"),
)


def document_of(result: Dump, table: str | None, style: Style) -> Document:
    """Lays out the whole result, or one table of it. The warnings come with either."""
    layout = Layout(result, style)
    name = title(result["analysis"])
    if is_for_a_paper(result, table):
        return Document(name, "", list(_for_a_paper(result, layout)))

    formula = _setting(result["settings"].get("formula"))
    facts = list(_head(result))
    if table is None:
        body = list(_whole(result, layout))
    else:
        section = _section(result, check_table(result["analysis"], table), layout, whole=True)
        body = [*_warnings(result["warnings"]), *section]
    if not any(isinstance(block, Verdict) for block in body):
        return Document(name, formula, [Facts(facts), *body])

    # A paper's formula or command can fill a screen, and the verdict must not be below it.
    long_facts = [(key, text) for key, text in [("Formula", formula), *facts] if len(text) > _LONGEST_IN_THE_HEAD]
    if long_facts:
        end = _end_of_the_verdict(body)
        body[end:end] = [Heading("Model"), Facts(long_facts)]
    if len(formula) > _LONGEST_IN_THE_HEAD:
        formula = formula[: _LONGEST_IN_THE_HEAD - 4].rsplit(" ", 1)[0] + " ..."
    return Document(name, formula, [Facts([each for each in facts if each not in long_facts]), *body])


def _end_of_the_verdict(body: Sequence[Block]) -> int:
    """The place of the first heading after the verdict."""
    verdict = next(place for place, block in enumerate(body) if isinstance(block, Verdict))
    return next((place for place in range(verdict, len(body)) if isinstance(body[place], Heading)), len(body))


def _for_a_paper(result: Dump, layout: Layout) -> Iterator[Block]:
    """A regression table with its note, and below it what a reader needs to trace each column."""
    yield from (paper_grid(result), Paragraph(f"Notes: {result['note']}"), *_warnings(result["warnings"]))
    if result.get("notes"):
        yield from _section(result, "notes", layout, whole=True)
    is_plain = all(model.get("column") in (None, model["model"]) for model in result["models"])
    pairs = [
        (
            f"({model['model']})" if is_plain else f"Model {model['model']}",
            " if ".join(filter(None, [model["formula"], model["subset"]])),
        )
        for model in result["models"]
    ]
    if result["dropped_terms"]:
        pairs.append(("Omitted as collinear", ", ".join(result["dropped_terms"])))
    if any(model["brackets"] != "none" for model in result["models"]):
        pairs.append(("Seed", str(result["settings"].get("seed"))))
    yield from (Heading("Models"), Facts(pairs))


def _whole(result: Dump, layout: Layout) -> Iterator[Block]:
    """Every section of a result: the verdict or the design, the warnings, the tables, and last the settings."""
    names = [name for name in record_columns(result["analysis"]) if result.get(name) and name not in _NO_SECTION]
    if is_report := "recommendation" in result:
        names.sort(key=lambda name: _REPORT_ORDER.index(name) if name in _REPORT_ORDER else len(_REPORT_ORDER))
        yield from report.recommendation(result, layout)
    elif result.get("design"):
        yield from _section(result, "design", layout, whole=True)
    elif "headline" in result:
        yield Paragraph(result["headline"])
    folded = result["recommendation"].get("folded_warnings") or () if is_report else ()
    yield from _warnings([notice for notice in result["warnings"] if notice["code"] not in folded])
    for name in names:
        yield from _section(result, name, layout, whole=False)
    if is_report:
        yield from report.for_a_paper(result["recommendation"])
        details = [notice for notice in result["warnings"] if notice["code"] in folded]
        yield from _warnings(details, "Further warnings")
    if legend := list(layout.labelling.legend()):
        yield from (Heading("Labels"), Items(legend))
    if result.get("notes"):
        yield from _section(result, "notes", layout, whole=True)
    yield from _section(result, "settings", layout, whole=True)


def _head(result: Dump) -> Iterator[tuple[str, str]]:
    """The facts about the sample and the method that stand under the title."""
    if not result["n_obs"]:
        yield "Seed", str(result["settings"]["seed"])
        return
    labelling = Labelling(result)
    if outcome := labelling.outcome():
        yield "Outcome", outcome
    yield "Observations", f"{result['n_obs']:,}"
    if dropped := [f"{count:,} ({reason.replace('_', ' ')})" for reason, count in result["n_dropped"].items() if count]:
        yield "Rows left out", ", ".join(dropped)
    if "headline" not in result:  # An audit's regressions each have their own.
        yield "Clusters", ", ".join(f"{count:,} ({name})" for name, count in result["n_clusters"].items()) or "none"
    for name, value in result.items():
        if isinstance(value, int) and name != "n_obs":
            yield label(name), f"{value:,}"
    for name, shown in _HEAD_SETTINGS.items():
        if (value := result["settings"].get(name)) is not None:
            yield shown, _setting(value)
    if result["dropped_terms"]:
        yield "Omitted as collinear", ", ".join(map(labelling.beside, result["dropped_terms"]))


def _setting(value: Any) -> str:
    """A setting's value as text. A long list of numbers is cut short."""
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        return "; ".join(value)
    text = flat_text(value)
    return text if isinstance(value, str) or len(text) <= 200 else f"{text[:200]} ..."


def _warnings(notices: Sequence[Dump], name: str = "Warnings") -> list[Block]:
    texts = [f"{notice['message']} [{notice['code']}]" for notice in notices]
    return [Heading(name), Items(texts, are_warnings=True)] if texts else []


def _section(result: Dump, name: str, layout: Layout, *, whole: bool) -> list[Block]:
    """One table under its heading. `whole` lists every cluster rather than the first few."""
    if name == "recommendation":
        return [*report.recommendation(result, layout), *report.for_a_paper(result[name])]
    if name == "warnings":
        return [] if result[name] else [Heading("Warnings"), Paragraph("None.")]
    # The warnings have their own section, so the table of all cells need not repeat them.
    table = table_of({**result, "warnings": []}, name)
    body: list[Block]
    if name == "settings":
        body = [
            Facts(
                [
                    (key, _setting(value))
                    for key, value in table.rows
                    if value is not None and key not in ("formula", "command", "script")
                ]
            )
        ]
    elif name == "notes" and table.rows:
        body = [Items(result[name])]
    elif name == "design" and table.rows:
        body = [Paragraph(result[name]["description"])]
    elif name == "stress_test" and table.rows:
        body = report.stress_test(result)
    elif name == "not_run" and table.rows:
        body = [audit.not_run(result)]
    elif name == "regressions" and table.rows:
        body = [audit.regressions(result)]
    elif name == "tests" and table.rows and "headline" in result:
        body = list(audit.sheet(result, layout))
    elif name == "skipped" and table.rows:
        body = [Items([f"{row['method']} ({row['level']}): {row['reason']}" for row in table.records()])]
    else:
        body = list(layout.blocks(table, whole=whole))
    return [Heading(heading(name)), Plots(name), *body]
