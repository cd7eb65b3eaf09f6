"""What a family of tests says together: step-down p-values, false discovery rates, and tests of all at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.inference.simulation.p_values import romano_wolf
from gstar_core.inference.wald.distributions import adjusted_p_values
from gstar_core.model.findings import Findings
from gstar_core.spec.bootstrap import JointTestRow
from gstar_core.spec.requests import Tail
from gstar_core.spec.results import SimulatedRow

_Q_GRID = np.arange(1, 1001) / 1000
_TIE = 1e-6


def sharpened_q_values(p_values: Floats) -> Floats:
    """Anderson's (2008) q-values from Benjamini, Krieger and Yekutieli's two stages (methods.md, Y2).

    Each is the least q, in steps of 0.001, at which its test is rejected. A test without a p-value still counts.
    """
    count = len(p_values)
    order = np.argsort(p_values)
    scaled = np.nan_to_num(p_values[order], nan=np.inf) * count / np.arange(1, count + 1)
    one_stage = np.minimum.accumulate(scaled[::-1])[::-1]
    first_level = _Q_GRID / (1 + _Q_GRID)
    n_rejected = np.searchsorted(one_stage, first_level, side="right")
    with np.errstate(divide="ignore"):
        second_level = first_level * count / (count - n_rejected)
    q_values = np.empty(count)
    q_values[order] = _Q_GRID[np.minimum(np.searchsorted(second_level, one_stage), len(_Q_GRID) - 1)]
    return np.where(np.isnan(p_values), np.nan, q_values)


def _omnibus_test(drawn: Floats, observed: Floats) -> JointTestRow:
    """Young's (2019) test, from M estimates (M × B) under assignments that include the actual one (methods.md, Y3).

    Assignments under which some estimate does not exist are left out.
    """
    drawn = drawn[:, np.isfinite(drawn).all(axis=0)]
    spread = drawn.std(axis=1, keepdims=True)
    scale = np.where(spread > 0, spread, 1)
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(drawn / scale, bias=True)))
    kept = values > 1e-10 * values[-1]
    whitener = (vectors[:, kept] / np.sqrt(values[kept]) / scale).T
    statistic = float(((whitener @ observed) ** 2).sum())
    at_least = ((whitener @ drawn) ** 2).sum(axis=0) >= statistic * (1 - _TIE)
    return JointTestRow(
        method="omnibus",
        statistic=statistic,
        n_tests=len(observed),
        p_value=float(at_least.mean()),
        replications=drawn.shape[1],
    )


@dataclass(frozen=True)
class Adjusted:
    """The adjusted p-values of each test, by their names in a result, and the tests of the family as a whole."""

    figures: list[dict[str, float]]
    joint_tests: list[JointTestRow]


def adjusted_together(tests: Sequence[tuple[Findings, int]], tail: Tail, *, is_studentized: bool = True) -> Adjusted:
    """Adjusts some tests that share their draws (methods.md, Y1). Each is a row of some findings' `tests`."""
    rows: list[SimulatedRow] = [findings.tables["tests"][place] for findings, place in tests]
    p_values = np.array([row.p_value for row in rows], float)
    columns = adjusted_p_values(p_values) | {"q_sharpened": sharpened_q_values(p_values)}
    columns["p_romano_wolf"] = np.full(len(rows), np.nan)
    joint_tests = []

    single = [i for i, (findings, place) in enumerate(tests) if place in findings.statistics and not rows[i].df_num]
    if single:
        chosen = [tests[each] for each in single]
        observed = np.array([rows[each].statistic for each in single], float)
        drawn = [findings.statistics[place] for findings, place in chosen]
        estimates = [findings.estimates[place] for findings, place in chosen if place in findings.estimates]
        if not is_studentized:
            # Coefficients have their outcomes' units. This scale is the same under every assignment.
            scales = np.array([np.sqrt(np.nanmean(each**2)) or 1.0 for each in estimates])
            drawn = list(np.array(estimates) / scales[:, None])
            observed /= scales
        step_down = romano_wolf(drawn, observed, tail, ties_count=bool(estimates))
        columns["p_romano_wolf"][single] = np.maximum(step_down, p_values[single])
        first = int({"upper": observed, "lower": -observed}.get(tail, np.abs(observed)).argmax())
        joint_tests.append(
            JointTestRow(
                method="max_t",
                statistic=observed[first],
                n_tests=len(single),
                p_value=columns["p_romano_wolf"][single[first]],
                replications=rows[single[first]].replications,
            )
        )
        if estimates:
            distances = np.array([[rows[each].estimate, rows[each].null_value] for each in single], float) @ [1, -1]
            omnibus = _omnibus_test(np.array(estimates), distances)
            # Where the actual assignment is not one of the draws, it was added to them.
            n_draws = omnibus.replications - (not rows[single[0]].enumerated)
            joint_tests.append(omnibus.model_copy(update={"replications": n_draws}))
    figures = [{name: float(values[place]) for name, values in columns.items()} for place in range(len(rows))]
    return Adjusted(figures, joint_tests)
