"""The stress test: each method's rejections of a true null, beside its power."""

from collections.abc import Iterator
from typing import get_args

from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator, PercentFormatter

from gstar_core.formats.plots.canvas import BLUE, GREY, INK, ORANGE, Plot, draw
from gstar_core.formats.plots.rows import label_rows, method_labels
from gstar_core.formats.tables import Dump
from gstar_core.spec.report import HIGHEST_RATE, STRESS_LEVEL, ErrorLaw

_FLOOR = 0.004
"""A logarithmic axis has no zero."""
_TICKS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)


def stress_plots(result: Dump) -> Iterator[Plot]:
    """Plots of each method's rejection rates under the error models, and of its power."""
    if not (rows := [row for row in result.get("stress_test") or () if row["worst_rate"] is not None]):
        return
    colors = [BLUE if row["recommended"] else ORANGE if row["worst_rate"] > HIGHEST_RATE else GREY for row in rows]

    def name_rows(axes: Axes) -> None:
        label_rows(axes, method_labels(rows))
        for tick, row in zip(axes.get_yticklabels(), rows, strict=True):
            tick.set_fontweight("bold" if row["recommended"] else "normal")

    def paint_rates(axes: Axes) -> None:
        highest = max(0.12, 1.3 * max(row["worst_rate"] for row in rows))
        axes.axvspan(HIGHEST_RATE, highest, color=ORANGE, alpha=0.08, linewidth=0)
        axes.axvline(STRESS_LEVEL, color=INK, linewidth=0.8, linestyle="--")
        lowest = STRESS_LEVEL / 2
        for place, (row, color) in enumerate(zip(rows, colors, strict=True)):
            rates = sorted(max(row[name], _FLOOR) for name in get_args(ErrorLaw) if row.get(name) is not None)
            axes.plot(rates, [place] * len(rates), "|-", color=color, linewidth=1, markersize=6)
            axes.plot(rates[-1], place, "o", color=color, markersize=7, markeredgecolor="white")
            lowest = min(lowest, rates[0])
        axes.set_xscale("log")
        axes.set_xticks(_TICKS)
        axes.set_xlim(lowest / 1.2, highest)
        axes.xaxis.set(major_formatter=lambda value, _: f"{100 * value:g}%", minor_locator=NullLocator())
        name_rows(axes)

    def paint_power(axes: Axes) -> None:
        axes.barh(range(len(rows)), [row["power"] for row in rows], 0.6, color=colors)
        axes.axvline(0.8, color=INK, linewidth=0.8, linestyle="--")
        axes.set_xlim(0, 1)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        name_rows(axes)

    height = 0.6 + 0.27 * len(rows)
    caption = (
        f"Each tick is one error model, and the dot is the worst. A sound test stays near {STRESS_LEVEL:.0%} "
        f"(dashed) and out of the shading, which starts at {HIGHEST_RATE:.0%}."
    )
    yield draw("Rejections of a true null", caption, paint_rates, height=height)
    caption = "The ideal is 80% (dashed). A method in orange rejects true nulls too often, which inflates its power."
    yield draw("Power", caption, paint_power, height=height)
