"""The plot of an audit."""

from collections.abc import Iterator

from matplotlib.axes import Axes

from gstar_core.formats.plots.canvas import BLUE, GREY, INK, ORANGE, Plot, draw, short
from gstar_core.formats.plots.rows import confidence_of, label_rows
from gstar_core.formats.tables import Dump

_MOST_ROWS = 40


def audit_plots(result: Dump) -> Iterator[Plot]:
    """Each printed p-value beside the recommended one. Of many, those that do not survive come first."""
    rows = [row for row in result["tests"] if row["printed_p_value"] is not None and row["p_value"] is not None]
    if len(rows) > _MOST_ROWS:
        rows = sorted(rows, key=lambda row: row["survives"] is not False)[:_MOST_ROWS]
    if not rows:
        return

    def paint(axes: Axes) -> None:
        axes.axvline(1 - confidence_of(result), color=INK, linewidth=0.8, linestyle="--")
        for place, row in enumerate(rows):
            axes.plot([row["printed_p_value"], row["p_value"]], [place, place], color=GREY, linewidth=1)
            axes.plot(row["printed_p_value"], place, "o", color=GREY, markerfacecolor="white")
            axes.plot(row["p_value"], place, "o", color=ORANGE if row["survives"] is False else BLUE)
        label_rows(axes, [f"({row['model']}) {short(row['term'])}" for row in rows])
        axes.set_xlabel("p-value")

    caption = "Open dots are printed p-values, and full dots recommended ones: orange where a result does not survive."
    yield draw("Printed and recommended p-values", caption, paint, is_wide=True, height=0.7 + 0.22 * len(rows))
