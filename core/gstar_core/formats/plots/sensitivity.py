"""The intervals for the overall effect, as more failure of parallel trends is allowed."""

from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes

from gstar_core.formats.grids import grouped
from gstar_core.formats.plots.canvas import BLUE, GREY, INK, ORANGE, Plot, draw
from gstar_core.formats.plots.rows import confidence_of
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import figure, level

_TITLES = {"smoothness": "Sensitivity: smoothness", "relative_magnitudes": "Sensitivity: relative magnitudes"}
_BOUNDS = {
    "smoothness": "Largest change in the trend's slope (M)",
    "relative_magnitudes": "Largest later step, over the largest earlier one",
}


def sensitivity_plots(result: Dump) -> Iterator[Plot]:
    """A plot for each kind of restriction."""
    for rows in grouped(result["sensitivity"], "restriction").values():
        if shown := [row for row in rows if row["conf_low"] is not None]:
            yield _sensitivity_plot(result, shown)


def _sensitivity_plot(result: Dump, rows: Sequence[Dump]) -> Plot:
    restriction = rows[0]["restriction"]
    usual = result["tests"][0]
    breakdown = next(each["bound"] for each in result["breakdown"] if each["restriction"] == restriction)
    widest = max(row["bound"] for row in rows) or 1.0
    shows_breakdown = bool(breakdown) and breakdown <= 1.5 * widest

    def paint(axes: Axes) -> None:
        axes.axhline(0, color=INK, linewidth=0.8)
        if None not in (usual["conf_low"], usual["conf_high"]):
            axes.axhspan(usual["conf_low"], usual["conf_high"], color=GREY, alpha=0.2, linewidth=0)
        bounds, lows, highs = ([row[name] for row in rows] for name in ("bound", "conf_low", "conf_high"))
        axes.vlines(bounds, lows, highs, color=BLUE, linewidth=2.5)
        if shows_breakdown:
            axes.axvline(breakdown, color=ORANGE, linewidth=1.2, linestyle="--")
        right = max(widest, breakdown) if shows_breakdown else widest
        axes.set(xlim=(-0.06 * right, 1.06 * right), xlabel=_BOUNDS[restriction], ylabel="Overall effect")
        axes.locator_params(axis="x", nbins=6)
        axes.grid(axis="y")

    caption = f"Each line is a {level(confidence_of(result))} interval. The shaded one assumes parallel trends."
    if shows_breakdown:
        caption += f" From the dashed line on, at {figure(breakdown, 3)}, the interval holds zero."
    return draw(_TITLES[restriction], caption, paint)
