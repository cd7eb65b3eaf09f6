"""Decides what a person sees of a result, and in which order."""

from collections.abc import Iterator
from typing import Any

from gstar_core.formats.blocks import Block, Document, Facts, Heading, Items, Paragraph, Plots, Verdict
from gstar_core.formats.grids import Layout, Style
from gstar_core.formats.labels import Labelling
from gstar_core.formats.tables import Dump, check_table, flat_text, record_columns, table_of
from gstar_core.formats.wording import cell, heading, interval_set, label, title

_NO_SECTION = ("recommendation", "warnings", "p_value_curve", "histogram", "draws", "vcov", "labels")
"""Shown in a place of their own, only as plots, or only when `table` asks for them."""
_HEAD_SETTINGS = {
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
_REPORT_ORDER = ("methods", "skipped", "summary", "clusters", "distributions", "level_tests", "rejection_rates")
_HEADLINES = {
    "good": "Report {}",
    "caution": "Report {}, with caution",
    "unreliable": "No method can be trusted for this design; these figures are from {}",
}


def document_of(result: Dump, table: str | None, style: Style) -> Document:
    """The whole result, or one table. Warnings come with either."""
    layout = Layout(result, style)
    if table is None:
        body = list(_whole(result, layout))
    else:
        body = [*_warnings(result), *_section(result, check_table(result["analysis"], table), layout, whole=True)]
    model = _setting(result["settings"].get("formula"))
    return Document(title(result["analysis"]), model, [Facts(list(_head(result))), *body])


def _whole(result: Dump, layout: Layout) -> Iterator[Block]:
    names = [name for name in record_columns(result["analysis"]) if result.get(name) and name not in _NO_SECTION]
    if is_report := "recommendation" in result:
        names.sort(key=lambda name: _REPORT_ORDER.index(name) if name in _REPORT_ORDER else len(_REPORT_ORDER))
        yield from _recommendation(result, layout)
    yield from _warnings(result)
    for name in names:
        yield from _section(result, name, layout, whole=False)
    if is_report:
        yield from _for_a_paper(result["recommendation"])
    if legend := list(layout.labelling.legend()):
        yield from (Heading("Labels"), Items(legend))
    if result.get("notes"):
        yield from _section(result, "notes", layout, whole=True)
    yield from _section(result, "settings", layout, whole=True)


def _head(result: Dump) -> Iterator[tuple[str, str]]:
    labelling = Labelling(result)
    if outcome := labelling.outcome():
        yield "Outcome", outcome
    yield "Observations", f"{result['n_obs']:,}"
    if dropped := [f"{count:,} ({reason.replace('_', ' ')})" for reason, count in result["n_dropped"].items() if count]:
        yield "Rows left out", ", ".join(dropped)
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
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        return "; ".join(value)
    text = flat_text(value)
    return text if isinstance(value, str) or len(text) <= 200 else f"{text[:200]} ..."


def _warnings(result: Dump) -> list[Block]:
    texts = [f"{notice['message']} [{notice['code']}]" for notice in result["warnings"]]
    return [Heading("Warnings"), Items(texts, are_warnings=True)] if texts else []


def _section(result: Dump, name: str, layout: Layout, *, whole: bool) -> list[Block]:
    if name == "recommendation":
        return [*_recommendation(result, layout), *_for_a_paper(result[name])]
    if name == "warnings":
        return [] if result[name] else [Heading("Warnings"), Paragraph("None.")]
    # The warnings have their own section, so the table of all cells need not repeat them.
    table = table_of({**result, "warnings": []}, name)
    body: list[Block]
    if name == "settings":
        body = [Facts([(key, _setting(value)) for key, value in table.rows if value is not None and key != "formula"])]
    elif name == "notes" and table.rows:
        body = [Items(result[name])]
    elif name == "skipped" and table.rows:
        body = [Items([f"{row['method']} ({row['level']}): {row['reason']}" for row in table.records()])]
    else:
        body = list(layout.blocks(table, whole=whole))
    return [Heading(heading(name)), Plots(name), *body]


def _recommendation(result: Dump, layout: Layout) -> list[Block]:
    advice = result["recommendation"]
    chosen: Dump = next((row for row in result["methods"] if row["recommended"]), {})
    intervals = chosen.get("confidence_set")
    if intervals is None and None not in (ends := [advice["conf_low"], advice["conf_high"]]):
        intervals = [ends]
    pairs = [
        ("Hypothesis", layout.labelling.beside(advice["hypothesis"])),
        ("Estimate", cell("estimate", advice["estimate"], layout.style.digits)),
        ("p-value", cell("p_value", advice["p_value"], layout.style.digits)),
        (
            f"{layout.confidence} confidence set",
            "" if intervals is None else interval_set(intervals, layout.style.digits),
        ),
        ("Methods agree", cell("", advice["methods_agree"], layout.style.digits)),
    ]
    signs = "; ".join(advice["warning_signs"])
    clustering = "without clustering" if advice["level"] == "none" else f"clustered by {advice['level']}"
    headline = _HEADLINES[advice["reliability"]].format(f"{advice['method']}, {clustering}")
    return [
        Heading("Recommendation"),
        Verdict(advice["reliability"], headline, [pair for pair in pairs if pair[1]]),
        Paragraph(f"Why: {advice['reason'].rstrip('.')}.{f' Warning signs: {signs}.' if signs else ''}"),
    ]


def _for_a_paper(advice: Dump) -> list[Block]:
    return [
        Heading("For a paper"),
        Paragraph(advice["paragraph"], is_quotation=True),
        *([Items(advice["references"])] if advice["references"] else []),
        Facts([("Rule applied", advice["rule"]), ("Lee and Steigerwald's tree", advice["decision_tree"])]),
    ]
