"""Plots of a simulated test."""

from collections.abc import Iterator, Sequence
from itertools import islice

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gstar_core.formats.grids import grouped
from gstar_core.formats.plots.canvas import BLUE, ORANGE, Plot, draw
from gstar_core.formats.plots.rows import MOST_GROUPS, confidence_of, pieces_of
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import figure
from gstar_core.spec.earlier_records import plotted_by_earlier_releases


def _simulated_test(result: Dump, hypothesis: str) -> Dump:
    """The row whose draws the histogram and the curve show."""
    rows = [row for row in result.get("tests") or result.get("methods", []) if row["hypothesis"] == hypothesis]
    if "recommendation" in result:
        advice = result["recommendation"]
        method = advice.get("plotted_method") or plotted_by_earlier_releases(advice["method"])
        rows = [row for row in rows if (row["method"], row["level"]) == (method, advice["level"])]
    return rows[0] if rows else {}


def simulation_plots(result: Dump) -> Iterator[Plot]:
    """For each of the first hypotheses, the histogram of the simulated statistics and the p-value curve."""
    bins = grouped(result["histogram"], "hypothesis")
    curves = grouped(result["p_value_curve"], "hypothesis")
    for key in islice(bins | curves, MOST_GROUPS):
        test = _simulated_test(result, key[0])
        if key in bins:
            yield _histogram(result, bins[key], test)
        if points := [point for point in curves.get(key, []) if point["p_value"] is not None]:
            yield _p_value_curve(result, sorted(points, key=lambda point: point["null_value"]), test)


def _histogram(result: Dump, bins: Sequence[Dump], test: Dump) -> Plot:
    observed = test.get("statistic")
    axis = "F statistic" if test.get("df_num") else "t statistic"
    if result["settings"].get("statistic") == "coefficient":
        axis = "Coefficient"
    elif result["settings"].get("anderson_rubin") or test.get("method") == "AR-WCR":
        axis = "Anderson-Rubin statistic"
    low = bins[0]["low"]
    high = bins[-1]["high"]
    is_in_view = observed is not None and 2 * low - high <= observed <= 2 * high - low

    def paint(axes: Axes) -> None:
        lows = [row["low"] for row in bins]
        widths = [row["high"] - row["low"] for row in bins]
        axes.bar(
            lows,
            [row["count"] for row in bins],
            widths,
            align="edge",
            color="#9dbfe2",
            edgecolor="white",
            linewidth=0.4,
        )
        if observed is not None and is_in_view:
            axes.axvline(observed, color=ORANGE, linewidth=1.8)
            axes.plot(observed, 0)  # Gives the line a margin.
        axes.set(xlabel=axis, ylabel="Draws")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))

    is_randomized = result["analysis"] == "randomization" or test.get("method") == "RI-t"
    kind = "Randomization" if is_randomized else "Bootstrap"
    caption = f"{sum(row['count'] for row in bins):,} simulated statistics" + (
        f" of {test['method']}." if "method" in test else "."
    )
    caption += " The end bars include any beyond them."
    if observed is not None:
        caption += (
            f" The observed one, {figure(observed, 4)}, is {'the orange line' if is_in_view else 'off the scale'}."
        )
    return draw(f"{kind} distribution: {bins[0]['hypothesis']}", caption, paint)


def _p_value_curve(result: Dump, points: Sequence[Dump], test: Dump) -> Plot:
    size = 1 - confidence_of(result)
    nulls = [point["null_value"] for point in points]

    def paint(axes: Axes) -> None:
        axes.plot(nulls, [point["p_value"] for point in points], color=BLUE, linewidth=1.6)
        for low, high in pieces_of(test) if test else []:
            start = max(nulls[0], nulls[0] if low is None else low)
            stop = min(nulls[-1], nulls[-1] if high is None else high)
            if start < stop:
                axes.axvspan(start, stop, color=BLUE, alpha=0.09, linewidth=0)
        axes.axhline(size, color=ORANGE, linewidth=1, linestyle="--")
        axes.set(xlabel="Null value", ylabel="p-value", ylim=(0, 1.03))
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))

    caption = f"The p-value at each null value. The confidence set (shaded) is where it is above {size:.10g}."
    return draw(f"P-value curve: {points[0]['hypothesis']}", caption, paint)
