"""The figures of the test that rejects where each of several tests does."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gstar_core.spec.report import MethodRow


def combined_row(rows: Sequence[MethodRow], name: str, description: str) -> MethodRow:
    """The row with the largest p-value, and the union of the confidence sets, of one hypothesis."""
    largest = max(rows, key=lambda row: row.p_value or 0)
    figures: dict[str, Any] = largest.model_dump(exclude={"std_error", "statistic", "df"})
    figures["strata"] = next((row.strata for row in rows if row.strata), None)
    figures["note"] = " ".join(row.note for row in rows if row.note) or None

    # A simulated p-value of zero says only that it is below one in the number of draws, which may be the larger bound.
    beyond_every_draw = [row for row in rows if row.replications and row.p_value == 0]
    if beyond_every_draw:
        coarsest = min(beyond_every_draw, key=lambda row: row.replications or 0)
        if (largest.p_value or 0) * (coarsest.replications or 1) < 1:
            figures |= coarsest.model_dump(include={"p_value", "replications", "enumerated", "p_value_se"})

    # A joint test has no estimate, and so no set.
    figures["confidence_set"] = None
    if largest.estimate is not None:
        union = _union(piece for row in rows for piece in _pieces(row))
        figures["confidence_set"] = union
        if union:
            figures |= {"conf_low": union[0][0], "conf_high": union[-1][1]}
    return MethodRow(**figures | {"method": name, "description": description})


def _pieces(row: MethodRow) -> list[tuple[float, float]]:
    """The intervals of a row's confidence set. An open end is infinite."""
    pieces = [[row.conf_low, row.conf_high]] if row.confidence_set is None else row.confidence_set
    return [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in pieces]


def _union(intervals: Iterable[tuple[float, float]]) -> list[list[float]]:
    """The same points, as intervals that are disjoint and in order."""
    union: list[list[float]] = []
    for low, high in sorted(intervals):
        if union and low <= union[-1][1]:
            union[-1][1] = max(union[-1][1], high)
        else:
            union.append([low, high])
    return union
