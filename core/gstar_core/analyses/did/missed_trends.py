"""The linear trends that `did`'s tests of the periods before treatment would miss, and the bias that they cause."""

from collections.abc import Sequence

import numpy as np

from gstar_core.analyses.did.effects import Effect
from gstar_core.analyses.did.sensitivity import method_for
from gstar_core.analyses.did.testers import Tester
from gstar_core.arrays import Floats
from gstar_core.inference.trends import JointTest, PointwiseTests
from gstar_core.model.event_study import Average, Claim
from gstar_core.sample.cohorts import NEVER
from gstar_core.spec.trends import MissedTrendRow

POWERS = (0.5, 0.8)
MOST_POINTWISE = 14
"""So many independent intervals hold one that excludes zero half of the time, with no trend at all."""


def _trend_in(tester: Tester, averages: Sequence[Average]) -> Floats:
    """How far these averages move if the outcomes of the units that are ever treated gain 1 in each period."""
    panel = tester.source.panel
    trend = np.where(panel.cohorts.of_rows == NEVER, 0, panel.event_times / panel.cohorts.step)
    return np.concatenate([trend @ piece for piece in tester.source.row_weights_in_pieces(averages)])


def _description(row: MissedTrendRow) -> str:
    share = "" if row.share is None else f", which is {abs(row.share):.0%} of its size"
    return (
        f"Half of the time, the pre-trend test would miss a difference in trends of {abs(row.slope):.3g} a period. "
        f"Such a trend would shift the overall estimate by {abs(row.bias):.3g}{share}."
    )


def missed_trends(
    testers: tuple[Tester, Tester],
    overall: Average,
    groups: Sequence[Average],
    leads: Sequence[Effect],
    method: object,
) -> list[MissedTrendRow]:
    """For the joint test of the `groups` by this `method`, and for the intervals of the `leads`.

    The `testers` are those of the periods before treatment and of the overall effect. A bootstrap's power is taken to
    be that of the F test with the design's degrees of freedom.
    """
    before, after = testers
    wald = method_for([(before, groups)], method)
    claim = Claim("", groups)
    joint = before.for_a_joint_test(wald).wald if claim.is_joint else wald
    (row,), _ = before.case([claim]).wald_rows(joint.vcov, joint.df)
    if np.isnan(row["p_value"]):
        return []
    size = 1 - before.options.confidence
    trend_in_effect = _trend_in(after, [overall])

    # Only the clusters of the periods before treatment bear on the covariance of the effect with those periods.
    vcov = joint.vcov if after is before else "CV1"
    rows_before = before.source.panel.sample.rows[before.source.clusters.representative]
    shared = after.source.clusters.codes[np.searchsorted(after.source.panel.sample.rows, rows_before)]
    terms_of_effect = after.terms(vcov, [overall])[shared]

    def trend_and_covariance(averages: Sequence[Average]) -> tuple[Floats, Floats]:
        terms = np.hstack([before.terms(joint.vcov, averages), terms_of_effect])
        return np.append(_trend_in(before, averages), trend_in_effect), terms.T @ terms

    trend, covariance = trend_and_covariance(groups)
    scale = row["statistic"] * len(groups) / row["wald"] if claim.is_joint else covariance[0, 0] / row["std_error"] ** 2
    tests: dict[str, JointTest | PointwiseTests] = {
        "joint": JointTest(trend=trend, covariance=covariance, size=size, df=row["df"], scale=scale)
    }
    shown = [each for each in leads if None not in (each.figures.get("conf_low"), each.figures.get("conf_high"))]
    if 1 < len(shown) <= MOST_POINTWISE:
        trend, covariance = trend_and_covariance([each.average for each in shown])
        margins = np.array([(each.figures["conf_high"] - each.figures["conf_low"]) / 2 for each in shown])
        tests["pointwise"] = PointwiseTests(trend=trend, covariance=covariance, size=size, margins=margins)

    sign = -1 if overall.estimate < 0 else 1
    rows = [
        MissedTrendRow.model_validate(
            {
                "test": name,
                "power": power,
                "slope": sign * missed.slope,
                "bias": sign * missed.bias,
                "bias_if_passed": sign * missed.bias_if_passed,
                "share": missed.bias / abs(overall.estimate) if overall.estimate else None,
            }
        )
        for name, test in tests.items()
        for power in POWERS
        if (missed := test.missed_trend(power)) is not None
    ]
    if rows and (rows[0].test, rows[0].power) == ("joint", POWERS[0]):
        rows[0] = rows[0].model_copy(update={"description": _description(rows[0])})
    return rows
