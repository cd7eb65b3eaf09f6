"""How names and figures are shown to people."""

import math
import re
from collections.abc import Sequence
from typing import Any

_TITLES = {
    "regression": "Regression",
    "effective-clusters": "Effective number of clusters",
    "diagnostics": "Cluster diagnostics",
    "cluster-estimates": "Inference from cluster estimates",
    "wild-bootstrap": "Wild cluster bootstrap",
    "pairs-bootstrap": "Pairs cluster bootstrap",
    "randomization": "Randomization inference",
    "clustering-level": "Tests of the level of clustering",
    "placebo": "Placebo regressions",
    "did": "Difference-in-differences",
    "table": "Regression table",
    "power": "Power of a cluster-randomized trial",
    "audit": "Audit of regressions",
    "report": "Cluster-robust inference report",
}
_HEADINGS = {
    "anderson_rubin": "Anderson-Rubin test",
    "breakdown": "Where the finding breaks down",
    "comparisons": "Goodman-Bacon's comparisons",
    "missed_trends": "Trends that the pre-trend tests would miss",
    "sensitivity": "If trends are not parallel",
    "chosen": "Finest level not rejected",
    "cohorts": "Effects by cohort",
    "event_times": "Effects by event time",
    "index": "Anderson's index of the outcomes",
    "joint_tests": "Tests of all outcomes at once",
    "distributions": "Variation over clusters",
    "level_tests": "Tests of the level of clustering",
    "margins": "Average marginal effects",
    "methods": "Methods compared",
    "n_clusters": "Clusters",
    "n_dropped": "Rows left out",
    "notes": "How the data were read",
    "p_value_curve": "P-value curve",
    "skipped": "Methods that do not apply",
    "stress_test": "How each method fares on this design",
    "summary": "Cluster structure",
    "vcov": "Variance matrix",
}
_LABELS = {
    "adjusted_r_squared": "Adjusted R-squared",
    "anderson_rubin_f": "Anderson-Rubin F",
    "anderson_rubin_p_value": "Anderson-Rubin p-value",
    "band_high": "Band upper",
    "band_low": "Band lower",
    "bootstrap_se_high": "Bootstrap-SE high",
    "bootstrap_se_low": "Bootstrap-SE low",
    "bootstrap_std_error": "Bootstrap std. err.",
    "coefficient_of_variation": "CV",
    "df": "df",
    "df_num": "Num. df",
    "df_residual": "Residual df",
    "dimension": "Cluster by",
    "effective_f": "Effective F",
    "effective_f_critical_value": "Its critical value",
    "estimate_without": "Estimate without",
    "g_star": "G*",
    "g_star_0": "G* at rho = 0",
    "g_star_1": "G* at rho = 1",
    "g_star_control": "G* control",
    "g_star_treated": "G* treated",
    "hansen_df": "Hansen df",
    "hansen_j": "Hansen J",
    "hansen_p_value": "Hansen p-value",
    "icc_regressor": "ICC of the regressor",
    "icc_residual": "ICC of the residuals",
    "icc": "ICC",
    "kappa": "kappa",
    "kleibergen_paap_f": "Kleibergen-Paap F",
    "kleibergen_paap_lm": "Kleibergen-Paap LM",
    "kleibergen_paap_lm_df": "Kleibergen-Paap LM df",
    "kleibergen_paap_lm_p_value": "Kleibergen-Paap LM p-value",
    "mde": "Detectable effect",
    "mde_in_units": "The same in the outcome's units",
    "n_clusters": "Clusters",
    "n_coarser": "Coarser clusters",
    "n_control": "Control clusters",
    "n_finer": "Finer clusters",
    "n_obs": "Observations",
    "n_parameters": "Parameters",
    "n_psus": "PSUs",
    "n_strata": "Strata",
    "n_tests": "Tests",
    "n_treated": "Treated clusters",
    "n_units": "Units",
    "p_bonferroni": "Bonferroni p",
    "p_holm": "Holm p",
    "p_romano_wolf": "Romano-Wolf p",
    "p_sidak": "Sidak p",
    "p_value": "p-value",
    "p_value_asymptotic": "Asymptotic p",
    "p_value_excluding_observed": "p without the observed",
    "p_value_rank": "p by rank",
    "p_value_unadjusted": "Unadjusted p",
    "p_value_se": "Simulation error of p",
    "partial_r_squared": "Partial R-squared",
    "percentile_t_high": "Percentile-t high",
    "percentile_t_low": "Percentile-t low",
    "pseudo_r_squared": "Pseudo R-squared",
    "q_sharpened": "Sharpened q",
    "r_squared": "R-squared",
    "r_squared_between": "R-squared between",
    "r_squared_within": "R-squared within",
    "rho": "rho",
    "rmse": "Root MSE",
    "rss": "Residual SS",
    "sanderson_windmeijer_f": "Sanderson-Windmeijer F",
    "sigma_cluster": "sigma_cluster",
    "sigma_e": "sigma_e",
    "sigma_u": "sigma_u",
    "simulated_mde": "Simulated detectable effect",
    "simulated_power_se": "Simulation error of power",
    "size_max": "Largest size",
    "size_mean": "Mean size",
    "size_median": "Median size",
    "size_min": "Smallest size",
    "std_error": "Std. err.",
    "w": "Weight w",
    "worst_law": "Worst error model",
    "within_r_squared": "Within R-squared",
}
# Control characters, and those that reorder the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def visible(text: str) -> str:
    """One line that cannot steer a terminal or break a table."""
    return _UNPRINTABLE.sub(lambda found: repr(found[0])[1:-1], text)


def label(name: str) -> str:
    return _LABELS.get(name) or name.replace("_", " ").capitalize()


def title(analysis: str) -> str:
    return _TITLES.get(analysis) or analysis.replace("-", " ").capitalize()


def heading(table: str) -> str:
    return _HEADINGS.get(table) or table.replace("_", " ").capitalize()


def level(confidence: float) -> str:
    return f"{100 * confidence:.10g}%"


def percent(share: float | None, places: int = 1) -> str:
    return "" if share is None else f"{share:.{places}%}"


def figure(value: float, digits: int) -> str:
    """To `digits` significant digits, with an exponent only for the very small and the very large."""
    if value == 0:
        return "0"
    magnitude = math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}")) if abs(value) < 1e300 else abs(value)))
    if not -4 <= magnitude < 12:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(digits - 1 - magnitude, 0)}f}"


def probability(value: float, draws: int | None = None) -> str:
    if value == 0 and draws and draws < 10_000:
        # That none of a few draws was as extreme says no more than this.
        return f"<{math.ceil(10_000 / draws) / 10_000:.4f}"
    if value < 0.0001:
        return "<0.0001"
    # Rounding must not carry a p-value onto a customary level.
    places = next((n for n in range(4, 9) if round(value, n) not in (0.01, 0.05, 0.1)), 4)
    return f"{value:.{places}f}"


def interval_set(intervals: Sequence[Sequence[float | None]], digits: int) -> str:
    parts = [
        ("(-inf" if low is None else f"[{figure(low, digits)}")
        + (", inf)" if high is None else f", {figure(high, digits)}]")
        for low, high in intervals
    ]
    return " and ".join(parts) or "empty"


def cell(column: str, value: Any, digits: int, draws: int | None = None) -> str:
    """Empty for null. `draws` are those behind the row's p-values."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if column == "confidence_set":
        return interval_set(value, digits)
    if isinstance(value, list):
        return "; ".join(cell(column, item, digits) for item in value)
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if column == "p_value_se":
        return probability(value) if value else "0"
    if column.startswith(("p_", "q_")) or column.endswith("p_value"):
        return probability(value, None if column == "p_value_asymptotic" else draws)
    if column in ("df", "size_median", "size_mean", "n_obs") and abs(value) < 1e12:
        return f"{value:,.2f}".rstrip("0").rstrip(".")
    if column in ("worst_rate", "power", "share", "weight"):
        return percent(value)
    if column in ("simulated_power", "simulated_power_se", "simulated_level"):
        return percent(value)
    if column in ("cluster_size", "size_variation", "icc", "r_squared_between", "r_squared_within", "effect"):
        return f"{value:.4g}"
    if column.startswith("g_star"):
        return f"{value:,.2f}"
    if column in ("rho", "null_value", "bound"):
        return f"{value:.{digits}g}"
    if column == "statistic":
        return f"{value:.3f}" if 0.1 <= abs(value) < 1e6 else figure(value, 3)
    return figure(value, digits)
