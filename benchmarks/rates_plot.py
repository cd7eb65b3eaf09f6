"""Rejection rates by design, as one picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

_STYLES = {
    "CV1": ("#d55e00", "x"),
    "CV2": ("#e69f00", "v"),
    "CV3": ("#009e73", "^"),
    "WCR-C": ("#56b4e9", "s"),
    "WCR-S": ("#0072b2", "D"),
    "RI-t": ("#cc79a7", "P"),
}
_FLOOR = 0.004
"""A logarithmic axis has no zero."""


def plot_rates(
    designs: list[str], rates: list[dict[str, tuple[float, float]]], band: tuple[float, float], file: Path
) -> None:
    """`rates` holds, for each design and by method, the share rejected and its simulation error."""
    figure = Figure(figsize=(8.5, 0.3 * len(designs) + 1.2), layout="constrained")
    axes, rows = figure.subplots(), np.arange(len(designs))

    def of(method: str) -> np.ndarray:
        return np.array([each.get(method, (np.nan, np.nan)) for each in rates]).T

    axes.axvspan(*band, color="#e9eef2")
    for index, (method, (colour, marker)) in enumerate(_STYLES.items()):
        shifted = rows + 0.1 * (index - 2.5)
        axes.plot(np.maximum(of(method)[0], _FLOOR), shifted, marker, color=colour, markersize=4, label=method)
    share, error = of("vouched for")
    axes.errorbar(share, rows, xerr=2 * error, fmt="o", color="black", label="recommended, ± 2 errors")
    doubted = np.where(np.isnan(share), np.maximum(of("recommended")[0], _FLOOR), np.nan)
    axes.plot(doubted, rows, "o", color="black", fillstyle="none", markersize=8, label="called unreliable")
    axes.set(xscale="log", xlabel="Rejections of a true null at the 5% level", ylim=(len(rows) - 0.5, -0.5))
    axes.set_xticks([0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.2, 0.4, 0.8])
    axes.xaxis.set(major_formatter=lambda value, _: f"{100 * value:g}%", minor_locator=NullLocator())
    axes.set_yticks(rows, designs)
    axes.hlines(rows[1:] - 0.5, 0, 1, transform=axes.get_yaxis_transform(), color="#dddddd", linewidth=0.5)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(file, dpi=110)
