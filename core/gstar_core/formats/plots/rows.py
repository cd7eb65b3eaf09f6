"""What the plots share in reading a result's rows."""

from collections.abc import Iterator, Sequence
from itertools import islice

from matplotlib.axes import Axes

from gstar_core.formats.grids import grouped
from gstar_core.formats.labels import Labelling
from gstar_core.formats.plots.canvas import short
from gstar_core.formats.tables import Dump

MOST_GROUPS = 4
"""Hypotheses or ways of clustering that get plots of their own."""


def groups_of(rows: Sequence[Dump], *keys: str) -> Iterator[list[Dump]]:
    """The first few groups of rows that share these keys."""
    return islice(grouped(rows, *keys).values(), MOST_GROUPS)


def confidence_of(result: Dump) -> float:
    """The coverage of a result's intervals."""
    return float(result["settings"].get("confidence") or 0.95)


def pieces_of(row: Dump) -> list[list[float | None]]:
    """The intervals of a row's confidence set. An open end is None."""
    if row.get("confidence_set") is not None:
        return list(row["confidence_set"])
    ends = [row["conf_low"], row["conf_high"]]
    return [] if ends == [None, None] else [ends]


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Names the rows of a plot that has one line for each, from the top down."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")


def term_labels(result: Dump, rows: Sequence[Dump]) -> list[str]:
    """Each row's term, with its label in the data if it has one."""
    labelling = Labelling(result)
    return [" · ".join(map(short, filter(None, [row["term"], labelling.of(row, "term")]))) for row in rows]


def method_labels(rows: Sequence[Dump]) -> list[str]:
    """Each row's method, with its level of clustering if the rows differ in that."""
    has_levels = len({row["level"] for row in rows}) > 1
    return [short(row["method"]) + (f" · {short(row['level'], 20)}" if has_levels else "") for row in rows]
