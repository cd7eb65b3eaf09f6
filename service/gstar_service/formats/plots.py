"""The plots that go with each table of a result."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gstar_service.formats.canvas import BLUE, GREEN, GREY, INK, ORANGE, Plot, draw, short
from gstar_service.formats.grids import grouped
from gstar_service.formats.tables import Dump
from gstar_service.formats.wording import figure, level, probability

_MOST_GROUPS = 4
"""Hypotheses or ways of clustering that get plots of their own."""
_MOST_INTERVALS = 40
_MOST_DOTS = 400


def plots_of(result: Dump, table: str) -> list[Plot]:
    match table:
        case "methods":
            titled = (
                (rows, f"Intervals by method: {rows[0]['hypothesis']}") for rows in _groups(result[table], "hypothesis")
            )
            return [
                *(plot for rows, title in titled for plot in _intervals(result, rows, title)),
                *_simulations(result),
            ]
        case "coefficients" if "methods" not in result:
            slopes = [row for row in result[table] if row["term"] != "Intercept"]
            return list(_intervals(result, slopes, "Estimates and intervals"))
        case "clusters" if "summary" in result:
            return [
                plot for rows in _groups(result[table], "dimension", "hypothesis") for plot in _clusters(result, rows)
            ]
        case "clusters":
            return [plot for rows in _groups(result[table], "hypothesis") for plot in _cluster_estimates(result, rows)]
        case "tests" | "histogram" | "p_value_curve" if "histogram" in result:
            return list(_simulations(result))
        case "effective_clusters":
            groups = _groups(result[table], "dimension", "hypothesis")
            return [_effective_clusters(rows) for rows in groups if len(rows) > 1]
        case "rejection_rates":
            return list(_rejection_rates(result))
    return []


def _groups(rows: Sequence[Dump], *keys: str) -> Iterator[list[Dump]]:
    return islice(grouped(rows, *keys).values(), _MOST_GROUPS)


def _confidence(result: Dump) -> float:
    return float(result["settings"].get("confidence") or 0.95)


def _pieces(row: Dump) -> list[list[float | None]]:
    if row.get("confidence_set") is not None:
        return list(row["confidence_set"])
    ends = [row["conf_low"], row["conf_high"]]
    return [] if ends == [None, None] else [ends]


def _label_rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")


def _method_labels(rows: Sequence[Dump]) -> list[str]:
    has_levels = len({row["level"] for row in rows}) > 1
    return [short(row["method"]) + (f" · {short(row['level'], 20)}" if has_levels else "") for row in rows]


def _intervals(result: Dump, rows: Sequence[Dump], title: str) -> Iterator[Plot]:
    estimated = [row for row in rows if row["estimate"] is not None]
    rows = estimated[:_MOST_INTERVALS]
    if not any(map(_pieces, rows)):
        return
    null = rows[0].get("null_value") or 0.0
    ends = [
        end for row in rows for piece in (*_pieces(row), [row["estimate"], null]) for end in piece if end is not None
    ]
    margin = 0.06 * (max(ends) - min(ends)) or abs(null) or 1.0
    left, right = min(ends) - margin, max(ends) + margin
    has_choice = any(row.get("recommended") for row in rows)

    def paint(axes: Axes) -> None:
        axes.axvline(null, color=INK, linewidth=0.8, linestyle="--")
        for place, row in enumerate(rows):
            is_chosen = bool(row.get("recommended"))
            color = BLUE if is_chosen or not has_choice else GREY
            if place and row.get("level") != rows[place - 1].get("level"):
                axes.axhline(place - 0.5, color="#cfd6de", linewidth=0.8)
            for low, high in _pieces(row):
                span = [left if low is None else low, right if high is None else high]
                axes.plot(span, [place, place], color=color, linewidth=3 if is_chosen else 1.8, solid_capstyle="butt")
                for end, edge, arrow in ((low, left, "<"), (high, right, ">")):
                    if end is None:
                        axes.plot(edge, place, arrow, color=color, clip_on=False)
            axes.plot(
                row["estimate"], place, "o", color=color, markersize=7 if is_chosen else 5.5, markeredgecolor="white"
            )
            if row["p_value"] is not None:
                shown = probability(row["p_value"])
                text = f"p < {shown[1:]}" if shown[0] == "<" else f"p = {shown}"
                weight = "bold" if is_chosen else "normal"
                axes.text(1.015, place, text, transform=axes.get_yaxis_transform(), va="center", fontweight=weight)
        axes.set_xlim(left, right)
        _label_rows(axes, _method_labels(rows) if "method" in rows[0] else [short(row["term"]) for row in rows])
        for tick, row in zip(axes.get_yticklabels(), rows, strict=True):
            tick.set_fontweight("bold" if row.get("recommended") else "normal")

    caption = f"Estimates with {level(_confidence(result))} confidence sets. The dashed line is the null value."
    caption += " The recommended result is in blue." if has_choice else ""
    caption += " An arrow marks an open end." if any(None in piece for row in rows for piece in _pieces(row)) else ""
    caption += f" The first {len(rows)} of {len(estimated):,} are shown." if len(rows) < len(estimated) else ""
    yield draw(title, caption, paint, is_wide=True, height=0.5 + 0.22 * len(rows))


def _clusters(result: Dump, rows: Sequence[Dump]) -> Iterator[Plot]:
    dimension, hypothesis = rows[0]["dimension"], rows[0]["hypothesis"]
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
    yield from _dots(rows, "estimate_without", summary.get("estimate"), title, caption + partial)


def _cluster_estimates(result: Dump, rows: Sequence[Dump]) -> Iterator[Plot]:
    yield from _dots(
        rows, "estimate", None, f"Estimates by cluster: {rows[0]['hypothesis']}", "Each dot is one cluster."
    )


def _dots(rows: Sequence[Dump], column: str, overall: float | None, title: str, caption: str) -> Iterator[Plot]:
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
            axes.annotate(short(row["cluster"], 20), point, (0, rise), textcoords="offset points", ha=side, fontsize=8)
        axes.set(xlabel="Cluster size", ylabel="Estimate")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.grid(axis="y")
        if any(row["treated"] is not None for row in shown):
            axes.legend(
                loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, handletextpad=0, borderpad=0, columnspacing=1
            )

    yield draw(title, caption, paint)


def _simulated_test(result: Dump, hypothesis: str) -> Dump:
    """The row whose draws the histogram and the curve show."""
    rows = [row for row in result.get("tests") or result.get("methods", []) if row["hypothesis"] == hypothesis]
    if "recommendation" in result:
        advice = result["recommendation"]
        method = advice["method"] if advice["method"].startswith(("WCR", "WCU", "RI")) else "WCR-C"
        rows = [row for row in rows if (row["method"], row["level"]) == (method, advice["level"])]
    return rows[0] if rows else {}


def _simulations(result: Dump) -> Iterator[Plot]:
    bins, curves = grouped(result["histogram"], "hypothesis"), grouped(result["p_value_curve"], "hypothesis")
    for key in islice(bins | curves, _MOST_GROUPS):
        test = _simulated_test(result, key[0])
        if key in bins:
            yield _histogram(result, bins[key], test)
        if points := [point for point in curves.get(key, []) if point["p_value"] is not None]:
            yield _p_value_curve(result, sorted(points, key=lambda point: point["null_value"]), test)


def _histogram(result: Dump, bins: Sequence[Dump], test: Dump) -> Plot:
    observed, axis = test.get("statistic"), "F statistic" if test.get("df_num") else "t statistic"
    if result["settings"].get("statistic") == "coefficient":
        axis = "Coefficient"
    elif result["settings"].get("anderson_rubin"):
        axis = "Anderson-Rubin statistic"
    low, high = bins[0]["low"], bins[-1]["high"]
    is_in_view = observed is not None and 2 * low - high <= observed <= 2 * high - low

    def paint(axes: Axes) -> None:
        lows, widths = [row["low"] for row in bins], [row["high"] - row["low"] for row in bins]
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

    is_randomized = result["analysis"] == "randomization" or test.get("method", "").startswith("RI")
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
    size = 1 - _confidence(result)
    nulls = [point["null_value"] for point in points]

    def paint(axes: Axes) -> None:
        axes.plot(nulls, [point["p_value"] for point in points], color=BLUE, linewidth=1.6)
        for low, high in _pieces(test) if test else []:
            start, stop = (
                max(nulls[0], nulls[0] if low is None else low),
                min(nulls[-1], nulls[-1] if high is None else high),
            )
            if start < stop:
                axes.axvspan(start, stop, color=BLUE, alpha=0.09, linewidth=0)
        axes.axhline(size, color=ORANGE, linewidth=1, linestyle="--")
        axes.set(xlabel="Null value", ylabel="p-value", ylim=(0, 1.03))
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))

    caption = f"The p-value at each null value. The confidence set (shaded) is where it is above {size:.10g}."
    return draw(f"P-value curve: {points[0]['hypothesis']}", caption, paint)


def _effective_clusters(rows: Sequence[Dump]) -> Plot:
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


def _rejection_rates(result: Dump) -> Iterator[Plot]:
    rows = [row for row in result["rejection_rates"] if row["rejection_rate"] is not None]
    size = 1 - _confidence(result)

    def paint(axes: Axes) -> None:
        rates, errors = [row["rejection_rate"] for row in rows], [2 * (row["std_error"] or 0) for row in rows]
        axes.barh(range(len(rows)), rates, 0.62, xerr=errors, color="#9dbfe2", error_kw={"ecolor": INK, "linewidth": 1})
        axes.axvline(size, color=ORANGE, linewidth=1.2, linestyle="--")
        axes.set_xlim(0, None)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        _label_rows(axes, _method_labels(rows))

    if rows:
        caption = f"With two simulation errors on each side. A sound test rejects {level(size)} of placebos (dashed)."
        yield draw("Placebo rejection rates", caption, paint, is_wide=True, height=0.5 + 0.25 * len(rows))
