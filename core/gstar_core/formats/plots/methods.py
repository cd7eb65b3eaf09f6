"""Plots that set methods or terms side by side."""

from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gstar_core.formats.plots.canvas import BLUE, GREY, INK, ORANGE, Plot, draw
from gstar_core.formats.plots.rows import confidence_of, label_rows, method_labels, pieces_of, term_labels
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import level, probability

_MOST_INTERVALS = 40


def interval_plots(result: Dump, rows: Sequence[Dump], title: str) -> Iterator[Plot]:
    """A plot of each row's estimate and confidence set, with the recommended one marked."""
    estimated = [row for row in rows if row["estimate"] is not None]
    rows = estimated[:_MOST_INTERVALS]
    if not any(map(pieces_of, rows)):
        return
    null = rows[0].get("null_value") or 0.0
    ends = [
        end for row in rows for piece in (*pieces_of(row), [row["estimate"], null]) for end in piece if end is not None
    ]
    margin = 0.06 * (max(ends) - min(ends)) or abs(null) or 1.0
    left = min(ends) - margin
    right = max(ends) + margin
    has_choice = any(row.get("recommended") for row in rows)

    def paint(axes: Axes) -> None:
        axes.axvline(null, color=INK, linewidth=0.8, linestyle="--")
        for place, row in enumerate(rows):
            is_chosen = bool(row.get("recommended"))
            color = BLUE if is_chosen or not has_choice else GREY
            if place and row.get("level") != rows[place - 1].get("level"):
                axes.axhline(place - 0.5, color="#cfd6de", linewidth=0.8)
            for low, high in pieces_of(row):
                span = [left if low is None else low, right if high is None else high]
                axes.plot(span, [place, place], color=color, linewidth=3 if is_chosen else 1.8, solid_capstyle="butt")
                for end, edge, arrow in ((low, left, "<"), (high, right, ">")):
                    if end is None:
                        axes.plot(edge, place, arrow, color=color, clip_on=False)
            axes.plot(
                row["estimate"], place, "o", color=color, markersize=7 if is_chosen else 5.5, markeredgecolor="white"
            )
            if row["p_value"] is not None:
                shown = probability(row["p_value"], row.get("replications"))
                text = f"p < {shown[1:]}" if shown[0] == "<" else f"p = {shown}"
                weight = "bold" if is_chosen else "normal"
                axes.text(1.015, place, text, transform=axes.get_yaxis_transform(), va="center", fontweight=weight)
        axes.set_xlim(left, right)
        label_rows(axes, method_labels(rows) if "level" in rows[0] else term_labels(result, rows))
        for tick, row in zip(axes.get_yticklabels(), rows, strict=True):
            tick.set_fontweight("bold" if row.get("recommended") else "normal")

    caption = f"Estimates with {level(confidence_of(result))} confidence sets. The dashed line is the null value."
    caption += " The recommended result is in blue." if has_choice else ""
    caption += " An arrow marks an open end." if any(None in piece for row in rows for piece in pieces_of(row)) else ""
    caption += f" The first {len(rows)} of {len(estimated):,} are shown." if len(rows) < len(estimated) else ""
    yield draw(title, caption, paint, is_wide=True, height=0.5 + 0.22 * len(rows))


def model_plots(result: Dump, rows: Sequence[Dump]) -> Iterator[Plot]:
    """One row of a table. A p-value is the bootstrap's where the interval is."""
    shown = [
        {**row, "term": f"({row['model']})"}
        | ({"replications": None} if row["confidence_set"] is None else {"p_value": row["bootstrap_p_value"]})
        for row in rows
    ]
    return interval_plots(result, shown, f"Estimates by model: {rows[0]['term']}")


def rejection_plots(result: Dump) -> Iterator[Plot]:
    """A plot of how often each method rejects the placebos, with two simulation errors either side."""
    rows = [row for row in result["rejection_rates"] if row["rejection_rate"] is not None]
    size = 1 - confidence_of(result)

    def paint(axes: Axes) -> None:
        rates = [row["rejection_rate"] for row in rows]
        errors = [2 * (row["std_error"] or 0) for row in rows]
        axes.barh(range(len(rows)), rates, 0.62, xerr=errors, color="#9dbfe2", error_kw={"ecolor": INK, "linewidth": 1})
        axes.axvline(size, color=ORANGE, linewidth=1.2, linestyle="--")
        axes.set_xlim(0, None)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        label_rows(axes, method_labels(rows))

    if rows:
        caption = f"With two simulation errors on each side. A sound test rejects {level(size)} of placebos (dashed)."
        yield draw("Placebo rejection rates", caption, paint, is_wide=True, height=0.5 + 0.25 * len(rows))
