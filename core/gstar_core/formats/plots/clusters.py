"""Plots of how clusters differ."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gstar_core.formats.grids import grouped
from gstar_core.formats.labels import Labelling
from gstar_core.formats.plots.canvas import BLUE, GREEN, GREY, INK, ORANGE, Plot, draw, short
from gstar_core.formats.tables import Dump

_MOST_DOTS = 400


def influence_plots(result: Dump, rows: Sequence[Dump]) -> Iterator[Plot]:
    """Plots of how much each cluster weighs in one hypothesis, and of the estimate without it."""
    dimension = rows[0]["dimension"]
    hypothesis = rows[0]["hypothesis"]
    summary = grouped(result["summary"], "dimension", "hypothesis").get((dimension, hypothesis), [{}])[0]
    count = summary.get("n_clusters", len(rows))
    partial = (
        f" Only the {len(rows):,} clusters of {count:,} with most partial leverage are drawn."
        if len(rows) < count
        else ""
    )
    spreads = grouped(result["distributions"], "dimension", "measure")

    def shares(measure: str) -> Sequence[float]:
        values = [row[measure] for row in rows if row[measure] is not None]
        # With part of the clusters listed, the totals must come from the summaries of all.
        means = [
            row["mean"] for row in spreads.get((dimension, measure), []) if row["hypothesis"] in (None, hypothesis)
        ]
        total = means[0] * count if partial and means and means[0] else sum(values)
        return sorted(value / total for value in values) if total else []

    def paint(axes: Axes) -> None:
        measures = {
            "n_obs": ("Size", INK, "-"),
            "leverage": ("Leverage", ORANGE, "--"),
            "partial_leverage": ("Partial leverage", BLUE, "-"),
        }
        for measure, (name, color, dashes) in measures.items():
            if values := shares(measure):
                axes.ecdf(values, label=name, color=color, linestyle=dashes, linewidth=1.5)
        axes.axvline(1 / count, color=GREY, linewidth=1, linestyle=":")
        axes.set(
            xlabel="A cluster's share of the total",
            ylabel="Share of the clusters drawn" if partial else "Share of clusters",
            xlim=(0, None),
            ylim=(0, 1.03),
        )
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.legend(loc="lower right")

    caption = (
        f"Distributions over clusters, for {hypothesis}. Identical clusters would all lie on the dotted line at 1/G."
    )
    yield draw(f"Cluster sizes and leverage: {dimension}", caption + partial, paint)
    caption = f"The estimate of {hypothesis} without each cluster. The line is the estimate with all."
    title = f"Delete-one estimates: {dimension}"
    yield from _dots(result, rows, "estimate_without", summary.get("estimate"), title, caption + partial)


def estimate_plots(result: Dump, rows: Sequence[Dump]) -> Iterator[Plot]:
    """A plot of the estimates that the clusters give by themselves."""
    yield from _dots(
        result, rows, "estimate", None, f"Estimates by cluster: {rows[0]['hypothesis']}", "Each dot is one cluster."
    )


def _dots(
    result: Dump, rows: Sequence[Dump], column: str, overall: float | None, title: str, caption: str
) -> Iterator[Plot]:
    """Estimates against cluster size, with the lowest and the highest named."""
    shown = sorted((row for row in rows if row[column] is not None), key=lambda row: row[column])
    if not shown:
        return
    if lacking := len(rows) - len(shown):
        caption += f" It does not exist for {lacking:,} of them."
    if len(shown) > _MOST_DOTS:
        caption += (
            f" Of {len(shown):,} dots, the {_MOST_DOTS // 2} most extreme and an even sample of the rest are drawn."
        )
        tail = _MOST_DOTS // 4
        middle = np.linspace(tail, len(shown) - tail - 1, 2 * tail).astype(int)
        shown = [*shown[:tail], *(shown[index] for index in middle), *shown[-tail:]]
    labelling = Labelling(result, 24)

    def paint(axes: Axes) -> None:
        if overall is not None:
            axes.axhline(overall, color=INK, linewidth=0.8)
        for treated, name, color, marker in (
            (None, None, BLUE, "o"),
            (False, "Control", BLUE, "o"),
            (True, "Treated", ORANGE, "D"),
        ):
            if part := [(row["n_obs"], row[column]) for row in shown if row["treated"] is treated]:
                sizes, values = zip(*part, strict=True)
                axes.plot(sizes, values, marker, color=color, markersize=4.5, alpha=0.8, markeredgewidth=0, label=name)
        axes.margins(0.06, 0.14)
        for row, rise in ((shown[0], -11), (shown[-1], 5)):
            side = "right" if row["n_obs"] > np.mean(axes.get_xlim()) else "left"
            point = (row["n_obs"], row[column])
            name = short(row["cluster"], 20) + (f" ({meaning})" if (meaning := labelling.of(row, "cluster")) else "")
            axes.annotate(short(name, 48), point, (0, rise), textcoords="offset points", ha=side, fontsize=8)
        axes.set(xlabel="Cluster size", ylabel="Estimate")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.grid(axis="y")
        if any(row["treated"] is not None for row in shown):
            axes.legend(
                loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, handletextpad=0, borderpad=0, columnspacing=1
            )

    yield draw(title, caption, paint)


def g_star_plot(rows: Sequence[Dump]) -> Plot:
    """A plot of the effective number of clusters against the assumed correlation within them."""
    rows = sorted(rows, key=lambda row: row["rho"])

    def paint(axes: Axes) -> None:
        axes.axhline(rows[0]["n_clusters"], color=GREY, linewidth=1, linestyle=":", label="G")
        series = {"g_star": ("G*", BLUE), "g_star_treated": ("Treated", ORANGE), "g_star_control": ("Control", GREEN)}
        for column, (name, color) in series.items():
            if points := [(row["rho"], row[column]) for row in rows if row[column] is not None]:
                # G* is far from linear in rho, so a few points are not joined.
                axes.plot(*zip(*points, strict=True), "-" if len(points) > 10 else "o", color=color, label=name)
        axes.set(xlabel="Correlation within clusters (rho)", ylabel="Clusters", ylim=(0, 1.08 * rows[0]["n_clusters"]))
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=4, borderpad=0, columnspacing=1)

    return draw(f"Effective clusters: {rows[0]['hypothesis']}", f"Clustered by {rows[0]['dimension']}.", paint)
