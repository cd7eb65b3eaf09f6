"""The power curves of planned trials."""

from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gstar_core.formats.grids import grouped
from gstar_core.formats.plots.canvas import BLUE, GREEN, GREY, INK, ORANGE, Plot, draw
from gstar_core.formats.tables import Dump

_COLORS = (BLUE, ORANGE, GREEN, INK, "#8e4fa8", "#b8323c")
_FEATURES = {
    "n_clusters": "{:,} clusters",
    "n_treated": "{:,} treated",
    "cluster_size": "size {:.4g}",
    "icc": "ICC {:.3g}",
}


def power_plots(result: Dump) -> Iterator[Plot]:
    """A plot for each few designs."""
    designs = result["designs"]
    for first in range(0, len(designs), len(_COLORS)):
        yield _power_plot(result, designs[first : first + len(_COLORS)])


def _power_plot(result: Dump, designs: Sequence[Dump]) -> Plot:
    curves = list(grouped(result["power_curve"], "design").values())
    varying = [name for name in _FEATURES if len({each[name] for each in result["designs"]}) > 1] or list(_FEATURES)

    def paint(axes: Axes) -> None:
        axes.axhline(result["settings"]["power"], color=GREY, linewidth=0.8, linestyle="--")
        for design, color in zip(designs, _COLORS, strict=False):
            points = curves[design["design"] - 1]
            effects = [point["effect"] for point in points]
            name = ", ".join(_FEATURES[each].format(design[each]) for each in varying if design[each] is not None)
            axes.plot(effects, [point["power"] for point in points], color=color, linewidth=1.6, label=name)
            if design["simulated_power"] is not None:
                axes.plot(effects, [point["simulated_power"] for point in points], "o", color=color, markersize=3)
        farthest = max((1.7 * each["mde"] for each in designs if each["mde"] is not None), default=None)
        axes.set(xlim=(0, farthest), ylim=(0, 1.02), ylabel="Power")
        axes.set_xlabel("Effect, in standard deviations of the outcome")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(axis="y")
        axes.legend(loc="lower right")

    caption = "Lines are CV2's test, by formula. Dots are the test that a report would choose, in simulated trials."
    return draw("Power curves", caption, paint, is_wide=True, height=3.6)
