import numpy as np
import pytest

from gstar_core.inference.simulation import set_search
from gstar_core.inference.simulation.confidence_sets import AffineDraws
from gstar_core.inference.simulation.p_values import PValueRule, count_around


def awkward_draws(seed, may_be_negative):
    """Statistics that grow with t, change sign, or lose their variance: sets in pieces, or without an end."""
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(2, 3, 41)) * [[[1]], [[0.4]]] * (rng.random((2, 1, 41)) < [[[2]], [[0.8]]])
    signs = np.array([1, 1, -0.3 if may_be_negative else 1])[:, None]
    variances = [(signs * scores[a] * scores[b]).sum(axis=0) for a, b in ((0, 0), (0, 1), (1, 1))]
    return AffineDraws.from_rows(np.vstack([2 * rng.normal(size=(2, 41)), variances]), may_be_negative=may_be_negative)


@pytest.mark.parametrize("tail", ["symmetric", "equal", "lower", "upper"])
@pytest.mark.parametrize("may_be_negative", [False, True])
def test_the_set_is_where_the_p_value_reaches_the_level(tail, may_be_negative):
    tails, shapes = PValueRule(tail), set()
    points = np.tan(np.linspace(-1.57, 1.57, 400))
    for seed in range(12):
        draws, level = awkward_draws(seed, may_be_negative), [0.05, 0.13, 0.3][seed % 3]
        inverted = draws.invert(tails, level)
        intervals = inverted.intervals()
        p_values = np.array([tails.p_value(count_around(draws.statistics(t), t, tail)) for t in points])
        assert [any(low <= t <= high for low, high in intervals) for t in points] == list(p_values >= level - 1e-12)
        assert inverted.p_values(points) == pytest.approx(p_values)
        shapes |= {"pieces"} if len(intervals) > 1 else set()
        shapes |= {"unbounded"} if np.isinf(intervals).any() else set()
    assert shapes == {"pieces", "unbounded"}


@pytest.mark.parametrize("may_be_negative", [False, True])
def test_draws_that_are_too_many_to_keep_give_the_same_set(may_be_negative, monkeypatch):
    def sets():
        return [awkward_draws(seed, may_be_negative).invert(PValueRule("equal"), 0.13).intervals() for seed in range(4)]

    kept = sets()
    monkeypatch.setattr(set_search, "_DRAWS_AT_ONCE", 8)
    monkeypatch.setattr(set_search, "_MOST_KEPT", 2)
    assert sets() == kept


@pytest.mark.parametrize("ties_count", [False, True])
def test_draws_that_always_tie_count_only_where_ties_do(ties_count):
    numerators = np.array([[1e-17, -1e-17, 0.5, 2], [1, -1, 0, 0]])
    intervals = AffineDraws.unstudentized(numerators).invert(PValueRule(ties_count=ties_count), 0.5).intervals()
    assert intervals == [pytest.approx((-np.inf, np.inf) if ties_count else (-0.5, 0.5))]
