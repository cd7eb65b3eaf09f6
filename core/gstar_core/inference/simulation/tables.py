"""From simulated statistics to the rows, curves and histograms of a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gstar_core.arrays import Floats, chunks
from gstar_core.errors import InputError
from gstar_core.inference.simulation.confidence_sets import AffineDraws
from gstar_core.inference.simulation.p_values import PValueRule, count_around, finite, romano_wolf
from gstar_core.inference.simulation.set_search import Intervals
from gstar_core.inference.wald.tests import Row
from gstar_core.model.advice import Advice
from gstar_core.model.findings import Finding
from gstar_core.plans import Block
from gstar_core.spec.bootstrap import DrawRow
from gstar_core.spec.results import CurvePoint, HistogramBin

_CURVE_POINTS = 41
_BINS = 40


def join_blocks(blocks: Sequence[Block], key: object) -> Floats:
    """One array from those of that name in each block, joined along the draws' axis."""
    return np.concatenate([block[str(key)] for block in blocks], axis=-1) if len(blocks) > 1 else blocks[0][str(key)]


def no_valid_draws(hypothesis: str, n_draws: int) -> InputError:
    """The refusal of a test of which no draw has a statistic."""
    detail = f"there is no test of {hypothesis[:80]}: none of the {n_draws:,} draws has an estimate and a variance"
    return InputError("no_valid_draws", detail, "hypotheses")


def as_null_values(intervals: Intervals, estimate: float, scale: float) -> Intervals:
    """From values of t to values of the null."""
    return [(estimate - high * scale, estimate - low * scale) for low, high in reversed(intervals)]


def curve_points(intervals: Intervals) -> Floats:
    """Values of t that show the estimate and every finite end of the set."""
    ends = [0.0, *(end for interval in intervals for end in interval if abs(end) < 50)]
    margin = max((max(ends) - min(ends)) / 3, 1 if len(ends) > 2 else 4)
    return np.linspace(max(ends) + margin, min(ends) - margin, _CURVE_POINTS)


@dataclass(kw_only=True)
class SimulatedTests:
    """Collects one row for each hypothesis."""

    p_value_rule: PValueRule
    confidence: float
    replications: int
    enumerated: bool
    return_draws: bool = False
    only_p_values: bool = False
    rows: list[Row] = field(default_factory=list)
    curve: list[CurvePoint] = field(default_factory=list)
    histogram: list[HistogramBin] = field(default_factory=list)
    draws: list[DrawRow] = field(default_factory=list)
    notices: list[Finding] = field(default_factory=list)
    statistics: dict[int, Floats] = field(default_factory=dict)
    """By row, the simulated statistics at the null."""

    def warn(self, code: str, cause: str, *, about: str | None = None, advice: Advice | None = None) -> None:
        """Adds a finding, which may be `about` one hypothesis."""
        self.notices.append(Finding(code, cause, subjects=[] if about is None else [about], advice=advice))

    def add_untestable(self, row: Row) -> None:
        """Adds a row that has no statistic, and so no p-value."""
        self.rows.append(row | {"p_value": np.nan, "replications": 0, "enumerated": False, "ties": 0})

    def add(self, row: Row, simulated: Floats, observed: float | None = None, unit: float = 1) -> Row:
        """Replaces the p-value of a Wald row, and drops its interval and degrees of freedom."""
        name = row["hypothesis"]
        counts = count_around(simulated, row["statistic"] if observed is None else observed, self.p_value_rule.tail)
        p_value = self.p_value_rule.p_value(counts)
        invalid = int(np.isnan(simulated).sum())
        if invalid == len(simulated):
            raise no_valid_draws(name, invalid)
        self.statistics[len(self.rows)] = simulated
        self.rows.append(
            row
            | {"df": None, "conf_low": None, "conf_high": None, "p_value": p_value, "invalid_draws": invalid}
            | {"replications": self.replications, "enumerated": self.enumerated, "ties": int(counts[1])}
            | {"p_value_se": 0.0 if self.enumerated else self.p_value_rule.standard_error(p_value, int(counts.sum()))}
        )
        if invalid:
            message = f"{invalid:,} of {len(simulated):,} draws are left out, with no estimate or no variance"
            self.warn("invalid_draws", message, about=name)
        if not self.only_p_values:
            self._add_histogram(name, finite(simulated), unit)
        if self.return_draws:
            values = (unit * simulated[: self.replications]).tolist()
            self.draws += [DrawRow(hypothesis=name, draw=i + 1, statistic=value) for i, value in enumerate(values)]
        return self.rows[-1]

    def add_affine(self, row: Row, draws: AffineDraws, scale: float, unit: float = 1) -> Row:
        """Adds a test and, unless only p-values are wanted, its exact confidence set.

        The draws are functions of t = (estimate − null)/`scale`, and are shown times `unit`.
        """
        t = (row["estimate"] - row["null_value"]) / scale
        row = self.add(row, draws.statistics(t), t, unit)
        if self.only_p_values:
            return row
        inverted = draws.invert(self.p_value_rule, 1 - self.confidence)
        intervals = inverted.intervals()
        self.add_set(row, intervals, scale, curve_points(intervals), inverted.p_values)
        return row

    def add_set(
        self, row: Row, intervals: Intervals, scale: float, points: Floats, p_values: Callable[[Floats], Floats]
    ) -> None:
        """Gives a row its confidence set and its curve of p-values.

        The `intervals` and the curve's `points` are values of t = (estimate − null)/`scale`.
        """
        name = row["hypothesis"]
        pieces = as_null_values(intervals, row["estimate"], scale)
        row["confidence_set"] = [list(piece) for piece in pieces]
        if not pieces:
            self.warn("empty_confidence_set", "every value is rejected, so the confidence set is empty", about=name)
        else:
            row["conf_low"] = pieces[0][0]
            row["conf_high"] = pieces[-1][1]
            if np.isinf(row["conf_high"] - row["conf_low"]):
                cause = (
                    "the test is one-sided"
                    if self.p_value_rule.tail in ("lower", "upper")
                    else "distant values are not rejected"
                )
                self.warn(
                    "unbounded_confidence_set", f"the confidence set has an open end, because {cause}", about=name
                )
        if len(pieces) > 1:
            cause = f"the confidence set has {len(pieces)} pieces"
            self.notices.append(Finding("confidence_set_in_pieces", cause, subjects=[name], mend="see confidence_set"))
        self.curve += [
            CurvePoint(hypothesis=name, null_value=row["estimate"] - t * scale, p_value=p_value)
            for t, p_value in zip(points, p_values(points), strict=True)
        ]

    def _add_histogram(self, name: str, values: Floats, unit: float) -> None:
        """Counts the draws in bins. The outer ones also hold those beyond, so that outliers do not flatten the rest."""
        if not len(values):
            return
        low, high = np.quantile(unit * values[:20_000], [0.001, 0.999], method="nearest")
        edges = np.linspace(low, max(high, low + 1e-6 * max(abs(low), 1e-100)), _BINS + 1)
        counts = np.zeros(_BINS, np.intp)
        for part in chunks(len(values), 1):
            places = np.clip((unit * values[part] - low) / (edges[1] - edges[0]), 0, _BINS - 1).astype(np.intp)
            counts += np.bincount(places, minlength=_BINS)
        self.histogram += [
            HistogramBin(hypothesis=name, low=edges[index], high=edges[index + 1], count=int(count))
            for index, count in enumerate(counts)
        ]

    def add_romano_wolf(self) -> None:
        """Gives the tests of single restrictions their step-down p-values, if there are several."""
        single = [index for index in self.statistics if self.rows[index].get("df_num") is None]
        if len(single) < 2:
            return
        observed = np.array([self.rows[index]["statistic"] for index in single])
        adjusted = romano_wolf([self.statistics[index] for index in single], observed, self.p_value_rule.tail)
        for index, p_value in zip(single, adjusted, strict=True):
            self.rows[index]["p_romano_wolf"] = max(p_value, self.rows[index]["p_value"])

    def warn_if_coarse(self, n_distinct: float, *, limited_by: str = "", advice: Advice | None = None) -> None:
        """Warns if fewer than five distinct draws lie in the tail.

        More replications would mend that, unless the draws are `limited_by` the design or there is other `advice`.
        """
        if n_distinct * (1 - self.confidence) >= 4.9:
            return
        cause = f"only {n_distinct:,.0f} distinct draws make the p-value and the interval coarse"
        mend = "" if limited_by or advice else "raise replications"
        consequence = f", and {limited_by}" if limited_by else ""
        self.notices.append(Finding("few_draws", cause, consequence=consequence, mend=mend, advice=advice))

    def plots(self) -> dict[str, Any]:
        """The tables from which plots are drawn."""
        return {"p_value_curve": self.curve, "histogram": self.histogram, "draws": self.draws}


def add_unrestricted_intervals(
    row: Row, statistics: Floats, estimates: Floats, confidence: float, quantile: float
) -> None:
    """The percentile-t interval, and that from the bootstrap standard error with a t `quantile`."""
    ends = AffineDraws.fixed(statistics).invert(PValueRule("equal"), 1 - confidence).intervals()
    if ends:
        row["percentile_t_low"], row["percentile_t_high"] = as_null_values(ends, row["estimate"], row["std_error"])[0]
    if len(estimates := estimates[~np.isnan(estimates)]) > 1:
        row["bootstrap_std_error"] = error = float(estimates.std(ddof=1))
        row["bootstrap_se_low"], row["bootstrap_se_high"] = (row["estimate"] + s * quantile * error for s in (-1, 1))
