"""The parts that only a report has: its verdict, its stress test and its paragraph."""

from typing import get_args

from gstar_core.formats.blocks import Block, Facts, Grid, Heading, Items, Paragraph, Verdict
from gstar_core.formats.grids import Layout
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import cell, interval_set, label, percent
from gstar_core.spec.report import ErrorLaw

_HEADLINES = {
    "good": "Report {}",
    "caution": "Report {}, with caution",
    "unreliable": "No method can be trusted for this design; these figures are from {}",
}
_ON_AN_ASSUMPTION = "One cluster decides the estimate; report {}, only with its assumption"
_VALID_FOR_ONE = ("rearrangement", "RI-t")


def _headline(advice: Dump) -> str:
    """The verdict in one line: which method to report, at which level, and with how much trust."""
    clustering = "without clustering" if advice["level"] == "none" else f"clustered by {advice['level']}"
    is_assumed = advice["rule"] == "rests_on_one_cluster" and advice["method"] in _VALID_FOR_ONE
    template = _ON_AN_ASSUMPTION if is_assumed and advice.get("assumption") else _HEADLINES[advice["reliability"]]
    return template.format(f"{advice['method']}, {clustering}")


def _as_printed(result: Dump, layout: Layout) -> str:
    """What the user's own command prints for the tested term; empty if there is no command."""
    rows = [row for row in result["coefficients"] if row["term"] == result["recommendation"]["hypothesis"]]
    if not (rows and result["settings"].get("command")):
        return ""
    return f"standard error {layout.cell(rows[0], 'std_error')}, p-value {layout.cell(rows[0], 'p_value')}"


def recommendation(result: Dump, layout: Layout) -> list[Block]:
    """The verdict with its figures, and under it the design, the method and the cautions in words."""
    advice = result["recommendation"]
    digits = layout.style.digits
    chosen: Dump = next((row for row in result["methods"] if row["recommended"]), {})
    intervals = chosen.get("confidence_set")
    if intervals is None and None not in (ends := [advice["conf_low"], advice["conf_high"]]):
        intervals = [ends]
    pairs = [
        ("Hypothesis", layout.labelling.beside(advice["hypothesis"])),
        ("Estimate", cell("estimate", advice["estimate"], digits)),
        ("p-value", cell("p_value", advice["p_value"], digits, chosen.get("replications"))),
        (f"{layout.confidence} confidence set", "" if intervals is None else interval_set(intervals, digits)),
        ("Your program prints", _as_printed(result, layout)),
        ("Methods agree", cell("", advice["methods_agree"], digits)),
    ]
    signs = "; ".join(advice["warning_signs"])
    method = chosen.get("description") and f"{advice['method']} is {chosen['description']}."
    texts = [
        chosen.get("note"),
        (result.get("design") or {}).get("description"),
        " ".join(filter(None, [method, advice.get("assumption"), f"Why: {advice['reason'].rstrip('.')}."])),
        advice.get("cautions") or (signs and f"Warning signs: {signs}."),
    ]
    return [
        Heading("Recommendation"),
        Verdict(advice["reliability"], _headline(advice), [pair for pair in pairs if pair[1]]),
        *(Paragraph(text) for text in texts if text),
    ]


def stress_test(result: Dump) -> list[Block]:
    """Each method's worst rejection rate and its power, and then its rate under every error model."""
    rows = result["stress_test"]
    error_models = [name for name in get_args(ErrorLaw) if rows[0].get(name) is not None]
    marked = [index for index, row in enumerate(rows) if row["recommended"]]
    introduction = (
        f"gstar kept the regressors, weights and clusters ({rows[0]['level']}), and drew {rows[0]['samples']:,} "
        f"outcomes under each of {len(error_models)} error models with the null true. A sound test rejects 5% of "
        "them. Power is how often it finds an effect that a test which knew the errors' variance would find 80% of the "
        "time."
    )
    summary = Grid(
        header=["Method", "Worst rate", "Simulation error", "Under", "Power"],
        rows=[
            [
                r["method"],
                percent(r["worst_rate"]),
                percent(r["std_error"]),
                label(r["worst_law"]),
                percent(r["power"], 0),
            ]
            for r in rows
        ],
        numeric=[False, True, True, False, True],
        marked=marked,
    )
    by_error_model = Grid(
        header=["Error model", *(row["method"] for row in rows)],
        rows=[[label(name), *(percent(row[name]) for row in rows)] for name in error_models],
        numeric=[False, *(True for _ in rows)],
    )
    return [Paragraph(introduction), summary, by_error_model]


def for_a_paper(advice: Dump) -> list[Block]:
    """The paragraph to quote, with its references."""
    return [
        Heading("For a paper"),
        Paragraph(advice["paragraph"], is_quotation=True),
        *([Items(advice["references"])] if advice["references"] else []),
        Facts([("Rule applied", advice["rule"]), ("Lee and Steigerwald's tree", advice["decision_tree"])]),
    ]
