"""An audit's sheet: each printed result beside the one to trust, and why."""

from collections.abc import Iterator, Mapping, Sequence

from gstar_core.formats.blocks import Block, Grid, Items
from gstar_core.formats.grids import Layout
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import cell

_DIGITS = 4
_NAMES = {"model": "Model", "line": "Line", "name": "Name", "outcome": "Outcome", "term": "Term"}
_VERDICT = {
    "estimate": "Estimate",
    "printed_p_value": "Printed p",
    "p_value": "p to trust",
    "method": "Test",
    "g_star": "G*",
    "reliability": "Reliability",
    "survives": "Survives",
    "log": "Log",
}
_TEXTS = ("name", "outcome", "term", "method", "reliability", "log", "command", "clusters")


def sheet(result: Dump, layout: Layout) -> Iterator[Block]:
    """The verdicts, the figures behind them, and each one's reason, first for those that do not survive."""
    rows = result["tests"]
    low, high = (each.format(layout.confidence) for each in layout.style.interval_labels)
    figures = {"n_obs": "Observations", "printed_std_error": "Printed error", "conf_low": low, "conf_high": high}
    yield _grid(rows, _NAMES | _VERDICT)
    yield _grid(rows, {"model": "Model", "term": "Term"} | figures, "The intervals are those of the tests to trust")
    yield Items([_why(row) for row in sorted(rows, key=lambda row: row["survives"] is not False)])


def regressions(result: Dump) -> Grid:
    headings = {"model": "Model", "line": "Line", "clusters": "Clustered by", "n_clusters": "Clusters"}
    return _grid(result["regressions"], headings | {"command": "Command"})


def not_run(result: Dump) -> Items:
    rows = result["not_run"]
    places = ("" if row["line"] is None else f"Line {row['line']}, " for row in rows)
    return Items([f"{place}{row['command']}: {row['reason']}" for place, row in zip(places, rows, strict=True)])


def _why(row: Dump) -> str:
    verdict = ""
    if row["survives"] is False and row["reliability"] == "unreliable":
        verdict = " does not survive, as no test can be trusted"
    elif row["survives"] is False:
        printed, trusted = (_cell(row, name) for name in ("printed_p_value", "p_value"))
        verdict = f" does not survive, as {row['method']} raises its p-value from {printed} to {trusted}"
    return f"Model {row['model']}, {row['term']}{verdict}: {row['reason']}"


def _cell(row: Dump, column: str) -> str:
    return cell(column, row[column], _DIGITS, row.get("replications") if column == "p_value" else None)


def _grid(rows: Sequence[Dump], headings: Mapping[str, str], caption: str = "") -> Grid:
    """Those of these columns that hold anything."""
    columns = [name for name in headings if any(row.get(name) is not None for row in rows)]
    return Grid(
        header=[headings[name] for name in columns],
        rows=[[_cell(row, name) for name in columns] for row in rows],
        numeric=[name not in _TEXTS for name in columns],
        caption=caption,
    )
