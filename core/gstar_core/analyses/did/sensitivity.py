"""How far parallel trends may fail before the overall effect's finding does: Rambachan and Roth's intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gstar_core.analyses.did.path import event_path
from gstar_core.analyses.did.testers import MOST_UNSEEN, Tester
from gstar_core.errors import InputError, in_words
from gstar_core.inference.trends import EventPath, RelativeMagnitudes, Smoothness, breakdown_bound
from gstar_core.inference.trends.event_path import Restriction
from gstar_core.methods import CV2, HANSEN, Wald
from gstar_core.model.event_study import Average, Claim, EventStudy
from gstar_core.model.findings import Finding
from gstar_core.spec.did import DidRequest
from gstar_core.spec.report import Reliability
from gstar_core.spec.trends import BreakdownRow, RestrictionName, SensitivityRow

FEWEST_FOR_PLAIN_DF = 30
"""The effective clusters behind each estimate, below which degrees of freedom must come from the design."""
FEW_EFFECTIVE = 20
_ROUNDING = 1e-6
_MEANINGS: dict[RestrictionName, str] = {
    "smoothness": "the slope of the difference in trends changes by less than {:.3g} from one period to the next",
    "relative_magnitudes": "no step in the difference in trends after treatment is {:.3g} times the largest before it",
}


def method_for(parts: Sequence[tuple[Tester, Sequence[Average]]], requested: object) -> Wald:
    """The requested variance, or else the most cautious of those that these averages would get in a table."""
    if isinstance(requested, Wald):
        return requested
    usual = [method for tester, averages in parts if averages for method in tester.usual_methods(averages)]
    return max(usual, key=lambda method: (method == HANSEN, method.has_own_df, method != CV2, method.vcov))


class Sensitivity:
    """The path of the effects within the window, and how far intervals from it can be trusted."""

    def __init__(self, study: EventStudy, before: Tester, after: Tester, requested: object, field_name: str) -> None:
        leads = study.before.by_event_time(~study.before.is_affected & study.before.is_in_window)
        # One cluster's shock cannot be told from a trend.
        leads = {time: average for time, average in leads.items() if average.n_clusters > 1}
        lags = study.after.by_event_time(study.after.is_affected & study.after.is_in_window)
        overall = study.after.of("", study.after.is_averaged)
        if not leads or overall is None:
            detail = (
                "a bound on the trends needs an event time before the reference period, within any window, that has "
                "two or more treated clusters"
            )
            raise InputError("no_pre_periods", detail, field_name)
        parts = [(before, list(leads.values())), (after, [overall])]
        self.method = method_for(parts, requested)
        self.event_times = [*leads, *lags]
        whole = event_path(study, before, after, self.method)
        is_used = np.isin(whole.times, self.event_times)
        selection = np.eye(len(whole.times))[is_used]

        # Young's rule corrects the variance as well as the degrees of freedom.
        rows, _ = after.case([Claim("", [overall])]).wald_rows(self.method.vcov, self.method.df)
        if not (rows[0]["std_error"] > 0 and rows[0]["df"] > 0):
            raise InputError("zero_variance", "the overall effect has no standard error to build on", field_name)
        correction = max(rows[0]["std_error"] / np.linalg.norm(after.terms(self.method.vcov, [overall])), 1)
        terms = correction * whole.terms[:, is_used]

        # No stress test checks these intervals, so gstar's own choice allows for all noise lying in the treated.
        most_df = np.inf if isinstance(requested, Wald) else max(overall.n_clusters - 1, 1)

        # Under independent errors, two event times share the noise of their common clusters' reference period.
        of_leads = before.information(list(leads.values())).sum(axis=0)
        variances = np.append(of_leads, after.information(list(lags.values())).sum(axis=0))
        self.path = EventPath(
            times=(whole.times[is_used] - whole.reference) // whole.step,
            estimates=whole.estimates[is_used],
            weights=whole.overall[is_used],
            covariance=terms.T @ terms,
            design_covariance=np.minimum.outer(variances, variances) + np.diag(variances),
            df=lambda combination: min(whole.df(combination @ selection), most_df),
        )

        self.g_star = min(each for tester, averages in parts for each in tester.effective_clusters(averages))
        self.faults = []
        """The reasons why the intervals cannot be trusted."""
        unseen = max(tester.unseen_shares(averages, self.method.vcov).max() for tester, averages in parts)
        if unseen > MOST_UNSEEN and self.method != HANSEN:
            self.faults.append("single clusters, whose shocks the variance cannot see, decide much of some estimates")
        if not self.method.has_own_df and self.g_star < FEWEST_FOR_PLAIN_DF:
            self.faults.append(
                f"some estimates rest on {self.g_star:.1f} effective clusters, which the degrees of freedom of "
                f"{self.method.name} do not allow for"
            )
        misplaced = (whole.response[is_used] - selection)[self.path.is_before]
        if np.abs(misplaced).max() > _ROUNDING or (self.path.times == 0).any():
            self.faults.append("the event times before treatment cannot all be measured against one reference period")

    def reliability(self, of_the_overall_test: Reliability | None, doubts: Sequence[str]) -> Reliability:
        """It is never better than that of the test which assumes parallel trends."""
        if self.faults or of_the_overall_test == "unreliable":
            return "unreliable"
        return "caution" if doubts or of_the_overall_test == "caution" or self.g_star < FEW_EFFECTIVE else "good"

    def description(self, name: RestrictionName, bound: float, usual_estimate: float) -> str:
        """What the breakdown bound means, and what it was worked out from."""
        effect = f"a {'positive' if self.path.effect > 0 else 'negative'} effect"
        if bound == 0:
            assumed = "a linear difference in trends" if name == "smoothness" else "parallel trends after treatment"
            text = f"Even with {assumed}, the interval does not show {effect}."
        elif np.isinf(bound):
            text = f"The interval shows {effect} at every bound."
        else:
            text = f"The interval shows {effect} as long as {_MEANINGS[name].format(bound)}."
        text += f" This uses event times {self.event_times[0]} to {self.event_times[-1]}"
        if abs(self.path.effect - usual_estimate) > _ROUNDING * self.path.std_error(self.path.weights):
            text += f", whose overall effect against the reference period alone is {self.path.effect:.4g}"
        return text + "."


@dataclass(frozen=True)
class SensitivityTables:
    """The tables `sensitivity` and `breakdown`, and their warnings."""

    intervals: list[SensitivityRow] = field(default_factory=list)
    breakdown: list[BreakdownRow] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def sensitivity_tables(
    sensitivity: Sensitivity, request: DidRequest, usual_estimate: float, reliability: Reliability
) -> SensitivityTables:
    """The interval at each of the request's bounds, and the breakdown bound of each kind that it asks for."""
    tables = SensitivityTables()
    kinds: dict[RestrictionName, type[Smoothness | RelativeMagnitudes]] = {
        "smoothness": Smoothness,
        "relative_magnitudes": RelativeMagnitudes,
    }
    for name, kind in kinds.items():
        if not getattr(request, name):
            continue
        restriction: Restriction = kind(sensitivity.path, request.confidence)
        for bound in getattr(request, name):
            interval = restriction.interval(bound)
            tables.intervals.append(
                SensitivityRow(
                    restriction=name,
                    bound=bound,
                    conf_low=interval.low,
                    conf_high=interval.high,
                    df=interval.df,
                    method=sensitivity.method.name,
                    reliability=reliability,
                )
            )
        bound = breakdown_bound(restriction)
        description = sensitivity.description(name, bound, usual_estimate)
        tables.breakdown.append(
            BreakdownRow(restriction=name, bound=bound, reliability=reliability, description=description)
        )
    if reliability == "unreliable":
        cause = in_words(sensitivity.faults or ["no test of the overall effect is reliable on this design"])
        mend = "without 'vcov' and 'df', gstar picks ones that fit the design" * (not request.chooses_its_tests)
        tables.findings.append(
            Finding("unreliable_sensitivity", f"the sensitivity intervals may be too short, as {cause}", mend=mend)
        )
    return tables
