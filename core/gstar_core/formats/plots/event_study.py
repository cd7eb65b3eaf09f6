"""The event-study plot."""

import math
import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gstar_core.formats.labels import Labelling
from gstar_core.formats.plots.canvas import BLUE, GREY, INK, Plot, draw, short
from gstar_core.formats.plots.rows import confidence_of
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import level

_BAND = "#cfe0f2"
_WIDEST = 3
"""Times the median band's width, past which one is cut off so that it does not flatten the others."""
_FEW_ROWS = 12
"""So many event times are all shown."""
_NEAREST = 4
_MOST_ON_A_SIDE = 15
"""The fewest and the most event times that are shown before treatment, and from it on."""


def _limits(rows: Sequence[Dump]) -> tuple[float, float, bool]:
    """With whether they cut something off."""
    ends = [(row[f"{kind}_low"], row[f"{kind}_high"]) for row in rows for kind in ("band", "conf")]
    pairs = [pair for pair in ends if None not in pair]
    widths = sorted(high - low for low, high in (pairs[::2] or [(0, 0)]))
    kept = [pair for pair in pairs if pair[1] - pair[0] <= _WIDEST * widths[len(widths) // 2]]
    values = [0.0, *(row["estimate"] for row in rows), *(end for pair in kept for end in pair)]
    margin = 0.06 * (max(values) - min(values)) or 1.0
    low, high = min(values) - margin, max(values) + margin
    return low, high, any(pair[0] < low or pair[1] > high for pair in pairs)


def _width(row: Dump) -> float:
    """That of a row's band, or else of its interval. It is infinite if it has neither."""
    pairs = ((row[f"{kind}_low"], row[f"{kind}_high"]) for kind in ("band", "conf"))
    return next((high - low for low, high in pairs if None not in (low, high)), math.inf)


def _readable(rows: Sequence[Dump]) -> list[Dump]:
    """The rows near the start of treatment. Each side ends before the first that is far noisier than the nearest."""
    before = [row for row in reversed(rows) if row["event_time"] < 0]
    after = [row for row in rows if row["event_time"] >= 0]
    if len(rows) <= _FEW_ROWS:
        return list(rows)
    widest = _WIDEST * statistics.median(map(_width, before[:_NEAREST] + after[:_NEAREST]))

    def shown(side: list[Dump]) -> list[Dump]:
        return [*side[:_NEAREST], *takewhile(lambda row: _width(row) <= widest, side[_NEAREST:_MOST_ON_A_SIDE])]

    return [*reversed(shown(before)), *shown(after)]


def event_study_plots(result: Dump) -> Iterator[Plot]:
    """One plot. It shows the request's `window`, or else the event times that can be read together."""
    every_row = [row for row in result["event_times"] if row["estimate"] is not None]
    if not every_row:
        return
    window, reference = result["settings"].get("window"), result["design"]["reference"]
    rows = every_row if window else _readable(every_row)
    if window and reference is not None and reference < window[0]:
        reference = None
    times = sorted({row["event_time"] for row in rows} | ({reference} - {None}))
    step = min((later - earlier for earlier, later in pairwise(times)), default=1)
    low, high, is_cut = _limits(rows)
    confidence, has_untested = level(confidence_of(result)), any(row["p_value"] is None for row in rows)

    def paint(axes: Axes) -> None:
        axes.axhline(0, color=INK, linewidth=0.8)
        axes.axvline(-step / 2, color=GREY, linewidth=0.8, linestyle="--")
        for row in rows:
            time, color = row["event_time"], BLUE if row["event_time"] >= 0 else "#5d6b7a"
            if row["band_low"] is not None:
                axes.bar(time, row["band_high"] - row["band_low"], 0.45 * step, row["band_low"], color=_BAND)
            if row["p_value"] is not None:
                ends = [
                    low if row["conf_low"] is None else row["conf_low"],
                    high if row["conf_high"] is None else row["conf_high"],
                ]
                axes.plot([time, time], ends, color=color, linewidth=1.6, solid_capstyle="butt")
            axes.plot(time, row["estimate"], "x" if row["p_value"] is None else "o", color=color, markersize=5)
        if reference is not None:
            axes.plot(reference, 0, "o", color="#5d6b7a", markerfacecolor="white", markersize=5)
        outcome = Labelling(result).outcome() or result["settings"]["formula"].partition("~")[0].strip()
        axes.set(
            xlim=(times[0] - step / 2, times[-1] + step / 2), ylim=(low, high), ylabel=f"Effect on {short(outcome)}"
        )
        axes.set_xlabel(f"Time since treatment began ({short(result['settings']['time'])})")
        axes.xaxis.set_major_locator(MaxNLocator(20, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        axes.grid(axis="y")
        keys = [Line2D([], [], color=BLUE, marker="o", markersize=5), Patch(color=_BAND)]
        names = [f"Estimate and {confidence} interval", f"{confidence} simultaneous band"]
        axes.legend(keys, names, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)

    caption = "The bands cover the effects at all event times at once."
    caption += " The hollow point is the reference period." * (reference is not None)
    caption += " A cross marks an estimate without a test, as where it rests on one cluster." * has_untested
    caption += " The widest intervals run past the edge; the table has their ends." * is_cut
    if len(rows) < len(every_row):
        first, last = every_row[0]["event_time"], every_row[-1]["event_time"]
        caption += (
            f" The table has event times {first} to {last}, and the overall effect is over all of those after "
            "treatment; send 'window' to choose which are shown and averaged."
        )
    yield draw("Event study", caption, paint, is_wide=True, height=3.8)
