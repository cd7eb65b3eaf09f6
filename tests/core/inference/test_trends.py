"""Rambachan and Roth's intervals, and the power of pre-trend tests, on plain estimates with a covariance."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, optimize, stats

from gstar_core.inference.trends import (
    EventPath,
    JointTest,
    PointwiseTests,
    RelativeMagnitudes,
    Smoothness,
    breakdown_bound,
    relative_magnitudes,
)

# He and Wang's (2017) event study, as the R package pretrends has it.
ESTIMATES = [0.0667031482, -0.0077017923, -0.0307690538, 0.084030658, 0.2424418181, 0.2198789865, 0.1910925359]
LOWER_TRIANGLE = [
    [8906571195],
    [4488313571, 5936916918],
    [1458702493, 2750079148, 3038624767],
    [1215768862, 1350585837, 905616616, 3924740944],
    [2032764489, 1431545941, 679129851, 2596118022, 8065897040],
    [1322501455, 1206779154, 1016763621, 1732614939, 5875375122, 7881578989],
    [1961772796, 1384715782, 709014421, 2234552521, 3741435939, 3650709521, 9788426571],
]


def path_of(times, estimates, covariance, weights, df=np.inf):
    return EventPath(
        times=np.array(times),
        estimates=np.array(estimates),
        weights=np.array(weights, float),
        covariance=covariance,
        design_covariance=np.eye(len(times)) + 1,
        df=lambda _: df,
    )


def he_and_wang(df=np.inf):
    covariance = np.array([[LOWER_TRIANGLE[max(i, j)][min(i, j)] for j in range(7)] for i in range(7)]) * 1e-12
    return path_of([-3, -2, -1, 1, 2, 3, 4], ESTIMATES, covariance, [0] * 3 + [0.25] * 4, df)


def random_path(seed, times):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(len(times), 2 * len(times))).cumsum(axis=0) / 10
    weights = rng.dirichlet(np.ones(len(times))) * (np.array(times) > 0)
    return path_of(times, rng.normal(size=len(times)) / 2, root @ root.T, weights / weights.sum())


def ends(interval):
    return [interval.low, interval.high]


def test_the_intervals_are_those_of_honestdid(monkeypatch):
    """HonestDiD 0.2.8, with its simulated quantile made exact, and the conditional test's ends found by bisection."""
    path = he_and_wang()
    smooth = Smoothness(path, 0.95).interval(0.02)
    assert (smooth.high - smooth.low) / 2 == pytest.approx(0.324975185982, abs=1e-8)
    assert ends(smooth) == pytest.approx([-0.129868085869, 0.520082286095], abs=1e-5)
    relative = RelativeMagnitudes(path, 0.95)
    assert relative.identified_set(0.25) == pytest.approx((0.137857911817, 0.230864087411), abs=1e-9)
    # Its hybrid test keeps these points of a grid, and not the next ones out.
    step = 0.0131645599692
    hybrid = relative.interval(0.25)
    assert 0 < hybrid.low <= step
    assert 28 * step <= hybrid.high < 29 * step
    monkeypatch.setattr(relative_magnitudes, "FIRST_STAGE", 1e-9)
    assert ends(relative.interval(0.25)) == pytest.approx([0.00236988225952, 0.373753049131], abs=1e-8)


def worst_bias(times, weights, effect_weights):
    """The largest v'δ over paths with δ(0) = 0 whose second differences are at most 1, by a linear program."""
    every = np.arange(times[0], times[-1] + 1)
    bends = np.diff(np.eye(len(every)), 2, axis=0)
    objective = np.zeros(len(every))
    objective[np.searchsorted(every, times)] = weights
    assert np.allclose(weights[np.array(times) > 0], effect_weights[np.array(times) > 0])
    limits = [(0, 0) if each == 0 else (None, None) for each in every]
    return -optimize.linprog(-objective, np.vstack([bends, -bends]), np.ones(2 * len(bends)), bounds=limits).fun


@pytest.mark.parametrize("times", [[-1, 1], [-4, -3, -2, -1, 1, 2], [-9, -5, -2, 2, 3, 7], [*range(-45, 0), 1, 2]])
@pytest.mark.parametrize("bound", [0, 0.01, 1])
def test_the_smoothness_interval_just_covers_at_the_worst_trend(times, bound):
    path = random_path(len(times), times)
    interval = Smoothness(path, 0.9).interval(bound)
    weights, _ = Smoothness(path, 0.9).weights_and_bias(bound)
    law = stats.norm(bound * worst_bias(times, weights, path.weights), np.sqrt(weights @ path.covariance @ weights))
    half = (interval.high - interval.low) / 2
    assert law.cdf(half) - law.cdf(-half) == pytest.approx(0.9, abs=1e-6)
    # A linear trend does not move it.
    tilted = Smoothness(replace(path, estimates=path.estimates + 3 * path.times), 0.9).interval(bound)
    assert ends(tilted) == pytest.approx(ends(interval))


def literal_hybrid_keeps(path, bound, effect, size=0.05):
    """The test of each polyhedron by its linear program, with the first stage simulated."""
    n_before = int(path.is_before.sum())
    steps = np.diff(np.insert(np.eye(len(path.times)), n_before, 0, axis=0), axis=0)
    weights = path.weights[n_before:]
    for step in [*steps[:n_before], *-steps[:n_before]]:
        rows = np.vstack([steps[n_before:], -steps[n_before:]]) - bound * step
        moments = rows @ path.estimates - rows[:, n_before:] @ weights * effect / (weights @ weights)
        covariance = rows @ path.covariance @ rows.T
        equations = np.vstack([np.sqrt(np.diag(covariance)), (rows[:, n_before:] @ linalg.null_space([weights])).T])

        def vertex(values, equations=equations):
            return optimize.linprog(-values, A_eq=equations, b_eq=np.eye(len(equations))[0]).x

        draws = np.random.default_rng(0).multivariate_normal(np.zeros(len(rows)), covariance, 400_000, method="eigh")
        vertices = np.array([vertex(each) for each in draws[:40]])
        cap = np.quantile((draws @ np.unique(vertices.round(9), axis=0).T).max(axis=1), 1 - size / 10)
        best = vertex(moments)
        statistic = best @ moments
        variance = best @ covariance @ best
        direction = covariance @ best / variance
        rest = moments - direction * statistic
        limits = []
        for end in (-50.0, 50.0):
            while (other := vertex(rest + direction * end)) @ (rest + direction * end) > end + 1e-9:
                end = other @ rest / (1 - other @ direction)
            limits.append(end)
        if statistic < cap:
            law = stats.truncnorm(limits[0] / variance**0.5, min(limits[1], cap) / variance**0.5, scale=variance**0.5)
            if statistic <= max(0, law.isf(0.9 * size / (1 - size / 10))):
                return True
    return False


@pytest.mark.parametrize(("times", "bound"), [([-2, -1, 1, 2, 3], 0.7), ([-1, 1], 2)])
def test_the_relative_interval_ends_where_the_literal_test_begins_to_reject(times, bound):
    path = random_path(3, times)
    interval = RelativeMagnitudes(path, 0.95).interval(bound)
    margin = 0.002 * (interval.high - interval.low)
    effects = [interval.low - margin, interval.low + margin, interval.high - margin, interval.high + margin]
    assert [literal_hybrid_keeps(path, bound, each) for each in effects] == [False, True, True, False]


@pytest.mark.parametrize("df", [3, 11.5, np.inf])
def test_a_relative_bound_of_zero_gives_the_usual_t_interval(df):
    path = he_and_wang(df)
    usual = stats.t.interval(0.9, df, path.effect, np.sqrt(path.weights @ path.covariance @ path.weights))
    assert ends(RelativeMagnitudes(path, 0.9).interval(0)) == pytest.approx(usual, abs=1e-6)


def test_a_step_over_a_gap_counts_for_each_period_in_it():
    path = path_of([-4, -1, 2, 3], [0.7, 0.1, 5, 5], 1e-12 * np.eye(4), [0, 0, 0.5, 0.5])
    # The largest step is 0.2 a period, and the effects are two and three periods away.
    assert ends(RelativeMagnitudes(path, 0.95).interval(2)) == pytest.approx([4, 6], abs=1e-4)


@pytest.mark.parametrize("restriction", [Smoothness, RelativeMagnitudes])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_reaches_zero_at_the_breakdown_bound(restriction, sign):
    path = he_and_wang(20)
    strong = restriction(replace(path, estimates=sign * (path.estimates + (path.times > 0))), 0.95)
    bound = breakdown_bound(strong)
    assert bound > 0
    assert min(ends(strong.interval(bound)), key=abs) == pytest.approx(0, abs=1e-3)
    assert breakdown_bound(restriction(replace(path, estimates=sign * path.estimates / 10), 0.95)) == 0


@pytest.mark.parametrize("restriction", [Smoothness, RelativeMagnitudes])
def test_the_intervals_cover_at_the_worst_trend_with_a_covariance_from_eight_clusters(restriction):
    times = np.array([-6, -5, -4, -3, -2, -1, 1, 2])
    is_smooth = restriction is Smoothness
    trend = 0.01 * times**2 if is_smooth else 10.0 * np.maximum(times, -1)
    rng = np.random.default_rng(1)
    misses = {7: 0, np.inf: 0}
    for _ in range(150):
        errors = rng.normal(size=(8, 9)) + 0.5 * rng.normal(size=(8, 9)).cumsum(axis=1)
        clusters = trend + np.delete(errors - errors[:, [6]], 6, axis=1)
        for df in misses if is_smooth else [7]:
            path = path_of(times, clusters.mean(axis=0), np.cov(clusters.T) / 8, (times > 0) / 2, df)
            interval = restriction(path, 0.9).interval(0.02 if is_smooth else 1)
            misses[df] += not interval.low <= 0 <= interval.high
    assert 3 <= misses[7] <= stats.binom.ppf(0.99, 150, 0.1)
    assert misses[np.inf] > 40 or not is_smooth, "taking the covariance as known should fail here"


def pre_test(path):
    contrasts = np.vstack([np.eye(7)[:3], path.weights])
    return {"trend": contrasts @ path.times, "covariance": contrasts @ path.covariance @ contrasts.T, "size": 0.05}


def test_the_pointwise_tests_miss_the_trends_that_pretrends_says():
    """pretrends 0.1.0, with an exact integral. Its mean effect after passing, at a slope of 0.05, is 0.139."""
    path = he_and_wang()
    tests = PointwiseTests(**pre_test(path), margins=1.96 * np.sqrt(np.diag(path.covariance)[:3]))
    assert [tests.missed_trend(power).slope for power in (0.5, 0.8)] == pytest.approx([0.0520676, 0.0791161], rel=3e-3)
    missed = tests.missed_trend(0.474885780084)
    assert [missed.slope, missed.bias, missed.bias_if_passed] == pytest.approx([0.05, 0.125, 0.139016], rel=5e-3)
    assert tests.missed_trend(0.1) is None, "three intervals exclude zero more often than that with no trend"


def test_the_joint_test_detects_its_trend_as_often_as_it_says():
    figures = pre_test(he_and_wang())
    missed = JointTest(**figures, df=9).missed_trend(0.8)
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal(missed.slope * figures["trend"], figures["covariance"], 200_000)
    walds = (draws[:, :3] @ np.linalg.inv(figures["covariance"][:3, :3]) * draws[:, :3]).sum(axis=1)
    passes = walds / 3 / (rng.chisquare(9, len(draws)) / 9) < stats.f.isf(0.05, 3, 9)
    assert passes.mean() == pytest.approx(0.2, abs=0.003)
    assert [draws[:, 3].mean(), draws[passes, 3].mean()] == pytest.approx(
        [missed.bias, missed.bias_if_passed], abs=1e-3
    )
