"""The rows, warnings and bounds on draws that the tests for few treated clusters share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.errors import unsupported
from gstar_core.inference.cluster_estimates.comparison import Comparison, comparisons
from gstar_core.inference.cluster_estimates.options import EstimateOptions
from gstar_core.inference.cluster_estimates.tables import EstimateTables
from gstar_core.inference.wald.tests import Row
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, finished

MANY_CONTROLS = 20
"""With fewer, the controls give a poor picture of the tails."""
MUCH_ABSORBED = 0.15
_FEWEST_DEFAULT_DRAWS = 199

Interval = tuple[float, float]


@dataclass(kw_only=True)
class ComparisonTables(EstimateTables):
    """Collects tests that compare treated with control clusters."""

    n_tests: int

    @property
    def alpha(self) -> float:
        """The level of the tests."""
        # 1 - 0.9 is just below 0.1, and these tests are discrete.
        return round(1 - self.options.confidence, 14)

    def instead(self, *methods: str) -> Advice:
        """The advice to try these other methods."""
        return Advice(self.model, *(Remedy("cluster-estimates", {"method": method}) for method in methods))

    def draws(self, width: int, budget: int) -> int:
        """The replications, if that many draws of `width` numbers are within a request's budget. A default is cut."""
        asked = self.options.replications
        most = budget // (width * self.n_tests)
        if asked <= most:
            return asked
        if self.options.may_draw_fewer and most >= _FEWEST_DEFAULT_DRAWS:
            self.settings["replications"] = min(most, self.settings.get("replications", most))
            return most
        detail = f"{self.options.method} answers at once, so with these clusters it makes at most {most:,} draws"
        raise unsupported("replications", detail + (f"; try replications = {most}" if most else ""))

    def begin(
        self, comparison: Comparison, estimates: Floats, estimate: float, assumption: str, *, needs_normal: bool
    ) -> Row:
        """Starts a test's row with its estimate, and a note where that is not the regression's.

        `estimates` (G) are the clusters' own. `assumption` may name the arms as {few} and {many}.
        """
        design = comparison.design
        text = design.hypothesis.text
        few, many = comparison.arm_names
        regressions = float(self.model.estimates_of(design.hypothesis)[0])
        rounding = 1e-6 * (abs(regressions) + float(np.nanstd(estimates)))
        self._warn_of_added_effects(comparison, regressions, rounding)
        note = None
        if abs(estimate - regressions) > rounding:
            is_reweighted = abs(estimate - comparison.coefficient) > rounding
            how = "gives every cluster the same weight" if is_reweighted else "adds effects to the model"
            note = (
                f"This test {how}, so its p-value and interval are for an estimate of {estimate:.4g}, where the "
                f"regression's is {regressions:.4g}."
            )
        if (share := comparison.share_absorbed) > MUCH_ABSORBED:
            message = (
                f"the model's other terms and effects fit {share:.0%} of the differences between clusters, "
                "but the test takes their coefficients as known, so it can reject too often"
            )
            self.warn("estimates_not_independent", message, about=text)
        return self.add(design.hypothesis, estimates, design.treated, needs_normal=needs_normal) | {
            "estimate": estimate,
            "n_treated": comparison.counts[0],
            "n_control": comparison.counts[1],
            "assumption": assumption.format(few=few, many=many),
            "note": note,
        }

    def _warn_of_added_effects(self, comparison: Comparison, regressions: float, rounding: float) -> None:
        """Warns if the effects that the test adds have changed the regression's estimate."""
        design = comparison.design
        if abs(comparison.coefficient - regressions) > rounding:
            added = "the effects of clusters and periods" if design.is_panel else "a constant"
            change = f"from {regressions:.4g} to {comparison.coefficient:.4g}"
            message = f"the test adds {added} to the model, which moves the estimate {change}"
            self.warn("effects_added", message, about=design.hypothesis.text)

    def has_spread(self, comparison: Comparison, estimates: Floats) -> bool:
        """Whether the larger arm's estimates differ at all. Warns if they do not, since then there is no test."""
        has_spread = comparison.has_spread(estimates)
        if not has_spread:
            finding = f"the {comparison.arm_names[1]} clusters' estimates have no spread, so there is no test"
            self.warn("zero_variance", finding, about=comparison.design.hypothesis.text)
        return has_spread

    def warn_of_few_controls(self, comparison: Comparison) -> None:
        """Warns if the larger arm is too small to show the distribution of the estimate's error."""
        n_few = int(comparison.few.sum())
        n_many = int(comparison.many.sum())
        few, many = comparison.arm_names
        if n_many < MANY_CONTROLS or 4 * n_few > n_many:
            message = (
                f"{self.options.method} needs at least {MANY_CONTROLS} {many} clusters, and four for each {few} one, "
                f"so with {n_many} against {n_few} it can reject too often"
            )
            self.warn("few_controls", message)


def decision(p_value: float, rejected: bool, intervals: list[Interval]) -> Row:
    """A test's figures, from the nulls that it does not reject. An open end is infinite."""
    return {
        "p_value": p_value,
        "rejected": bool(rejected),
        "conf_low": intervals[0][0] if intervals else None,
        "conf_high": intervals[-1][1] if intervals else None,
        "confidence_set": [list(interval) for interval in intervals],
    }


def compared(
    model: Model, options: EstimateOptions, test: Callable[[ComparisonTables, Comparison], Row]
) -> Plan[Findings]:
    """Runs a test on the comparison of each hypothesis."""
    each_hypothesis = comparisons(model, options)
    tables = ComparisonTables(model=model, options=options, n_tests=len(each_hypothesis))
    return finished(tables.findings([test(tables, comparison) for comparison in each_hypothesis]))
