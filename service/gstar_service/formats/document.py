"""Decides what a person sees of a result, and in which order."""

from collections.abc import Iterator
from typing import Any

from gstar_service.formats.blocks import Block, Document, Facts, Heading, Items, Paragraph, Plots, Verdict
from gstar_service.formats.grids import Layout
from gstar_service.formats.tables import Dump, check_table, flat_text, record_columns, table_of
from gstar_service.formats.wording import TITLES, cell, heading, interval_set, label

_ONLY_PLOTTED = ("p_value_curve", "histogram", "draws")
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
_REPORT_ORDER = (
    "methods",
    "skipped",
    "histogram",
    "summary",
    "distributions",
    "clusters",
    "level_tests",
    "rejection_rates",
)
_RELIABILITY = {"good": "Reliable", "caution": "Use with caution", "unreliable": "No method is reliable"}


def document_of(result: Dump, table: str | None, digits: int) -> Document:
    """The whole result, or one table. Warnings come with either."""
    layout = Layout(result, digits)
    blocks: list[Block] = [Facts(list(_head(result)))]
    if table is not None:
        blocks += [*_warnings(result), *_section(result, check_table(result["analysis"], table), layout, whole=True)]
    else:
        names = [name for name in record_columns(result["analysis"]) if result.get(name) and name != "warnings"]
        if "recommendation" in names:
            order = ("recommendation", *_REPORT_ORDER)
            names.sort(key=lambda name: order.index(name) if name in order else len(order))
        for name in names:
            if name == "recommendation":
                blocks += _recommendation(result, layout)
        blocks += _warnings(result)
        for name in names:
            if name in _ONLY_PLOTTED:
                blocks.append(Plots(name))
            elif name != "recommendation":
                blocks += _section(result, name, layout, whole=False)
        if "recommendation" in names:
            blocks += _for_a_paper(result["recommendation"])
        blocks += _section(result, "notes", layout, whole=True) if result.get("notes") else []
        blocks += _section(result, "settings", layout, whole=True)
    return Document(TITLES[result["analysis"]], _setting(result["settings"].get("formula")), blocks)


def _head(result: Dump) -> Iterator[tuple[str, str]]:
    yield "Observations", f"{result['n_obs']:,}"
    if dropped := [f"{count:,} {reason.replace('_', ' ')}" for reason, count in result["n_dropped"].items() if count]:
        yield "Rows left out", ", ".join(dropped)
    yield "Clusters", ", ".join(f"{count:,} ({name})" for name, count in result["n_clusters"].items()) or "none"
    for name, value in result.items():
        if isinstance(value, int) and name != "n_obs":
            yield label(name), f"{value:,}"
    for name, shown in _HEAD_SETTINGS.items():
        if (value := result["settings"].get(name)) is not None:
            yield shown, _setting(value)
    if result["dropped_terms"]:
        yield "Omitted as collinear", ", ".join(result["dropped_terms"])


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
    table = table_of(result, name)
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
    chosen = next((row for row in result["methods"] if row["recommended"]), {})
    intervals = chosen.get("confidence_set")
    if intervals is None and None not in (ends := [advice["conf_low"], advice["conf_high"]]):
        intervals = [ends]
    pairs = [
        ("Hypothesis", advice["hypothesis"]),
        ("Estimate", cell("estimate", advice["estimate"], layout.digits)),
        ("p-value", cell("p_value", advice["p_value"], layout.digits)),
        (f"{layout.confidence} confidence set", "" if intervals is None else interval_set(intervals, layout.digits)),
        ("Methods agree", cell("", advice["methods_agree"], layout.digits)),
    ]
    headline = f"{_RELIABILITY[advice['reliability']]}: {advice['method']}, clustered by {advice['level']}"
    return [
        Heading("Recommendation"),
        Verdict(advice["reliability"], headline, [pair for pair in pairs if pair[1]]),
        Paragraph(advice["reason"]),
        *([Paragraph("Warning signs:"), Items(advice["warning_signs"])] if advice["warning_signs"] else []),
    ]


def _for_a_paper(advice: Dump) -> list[Block]:
    return [
        Heading("For a paper"),
        Paragraph(advice["paragraph"], is_quotation=True),
        *([Items(advice["references"])] if advice["references"] else []),
        Facts([("Rule applied", advice["rule"]), ("Lee and Steigerwald's tree", advice["decision_tree"])]),
    ]
