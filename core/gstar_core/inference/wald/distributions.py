"""Tail areas and quantiles of the reference distributions. Infinite degrees of freedom mean normal or chi-squared."""

import numpy as np
from scipy import special

from gstar_core.arrays import Floats


def two_sided_p(statistic: float, df: float) -> float:
    """The p-value of a t statistic. Infinite degrees of freedom mean the normal distribution."""
    return float(2 * (special.ndtr(-abs(statistic)) if np.isinf(df) else special.stdtr(df, -abs(statistic))))


def critical_value(confidence: float, df: float) -> float:
    """The |t| beyond which a two-sided test at the level 1 − `confidence` rejects."""
    tail = (1 - confidence) / 2
    return float(-(special.ndtri(tail) if np.isinf(df) else special.stdtrit(df, tail)))


def f_tail(statistic: float, df_num: int, df: float) -> float:
    """The p-value of an F statistic. Infinite degrees of freedom mean χ²."""
    return float(special.chdtrc(df_num, statistic * df_num) if np.isinf(df) else special.fdtrc(df_num, df, statistic))


def adjusted_p_values(p_values: Floats) -> dict[str, Floats]:
    """Holm's, Bonferroni's and Šidák's. A test without a p-value stays without one, and still counts."""
    count = len(p_values)
    order = np.argsort(p_values)
    holm = np.empty(count)
    holm[order] = np.maximum.accumulate(p_values[order] * np.arange(count, 0, -1))
    return {
        "p_holm": np.minimum(holm, 1),
        "p_bonferroni": np.minimum(p_values * count, 1),
        "p_sidak": -special.expm1(count * special.log1p(-p_values)),
    }
