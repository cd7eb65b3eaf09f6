"""Sets the methods' rows against each other, and against the error of their draws."""

from collections.abc import Sequence

import numpy as np

from gstar_core.analyses.report.wording import rejects
from gstar_core.spec.report import MethodRow

AGREEING_WIDTHS = 1.5
"""Methods agree if they reach one verdict and no interval is more than this many times as wide as another."""
_CLOSE = 2.5
"""A p-value is close to the level if it is within this many simulation errors."""


def _width(row: MethodRow) -> float:
    """That of a row's confidence set, from end to end. It is infinite if an end is open."""
    return np.inf if row.conf_low is None or row.conf_high is None else row.conf_high - row.conf_low


def methods_agree(rows: Sequence[MethodRow], level: float, chosen_level: str | None = None) -> bool:
    """Whether the rows agree in their verdict at every level of clustering, and in width at the chosen one."""
    verdicts = {rejects(row, level) for row in rows if row.p_value is not None}
    widths = [_width(row) for row in rows if row.estimate is not None and chosen_level in (None, row.level)]
    are_alike = not widths or bool(max(widths) <= AGREEING_WIDTHS * min(widths) < np.inf)
    return len(verdicts) == 1 and are_alike


def is_close_call(rows: Sequence[MethodRow], level: float) -> bool:
    """Whether other draws could put the largest of these p-values on the other side of the level."""
    margins = [
        _CLOSE * np.sqrt(level * (1 - level) / row.replications) if row.replications and not row.enumerated else 0
        for row in rows
    ]
    p_values = np.array([1 if row.p_value is None else row.p_value for row in rows])
    return bool((p_values - margins).max() <= level < (p_values + margins).max())
