from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from gstar_core.data.grouping import Grouping
from gstar_core.inference.randomization.assignments import Permutations
from tests.support import literal
from tests.support.literal import Regression, members
from tests.support.samples import codes, column, panel, refusal

DATA = panel(n_clusters=7, mean_size=8)
TREATED = np.arange(7) % 3 == 0


def randomize(data, text, **fields):
    defaults = {"cluster": "g", "treatment": "d", "return_draws": True, "small_sample": "areg", "seed": 1}
    return analyse("randomization", data, text, **defaults | fields)


def arrangements(values):
    return [np.array(each) for each in sorted(set(permutations(values)))]


def refit(frames, regressors, effects=(), weights=None, statistic="t", matrix=None):
    """Each frame holds the outcome less the null's effect, and another assignment."""
    matrix, found = np.eye(1, len(regressors)) if matrix is None else matrix, []
    counted = np.linalg.matrix_rank(Regression.of(frames[0], "y", regressors, effects, weights).x)
    for frame in frames:
        model = Regression.of(frame, "y", regressors, effects, weights)
        variance = model.variance(members(frame.g), counted=counted)
        found.append(
            model.statistic(matrix, np.zeros(len(matrix)), variance) if statistic == "t" else model.estimates[0]
        )
    return np.array(found)


def assert_same(result, draws, tail="symmetric"):
    row = result.tests[0]
    assert_allclose(np.sort(column(result.draws, "statistic")), np.sort(draws), rtol=1e-7, atol=1e-10)
    assert np.isclose(draws, row.statistic).any()
    assert row.p_value == pytest.approx(literal.p_value(row.statistic, draws, tail, ties_count=True))
    others = np.delete(draws, np.isclose(draws, row.statistic).argmax())
    assert row.p_value_excluding_observed == pytest.approx(
        literal.p_value(row.statistic, others, tail, ties_count=True)
    )
    assert (row.enumerated, row.replications) == (True, len(draws))


@pytest.mark.parametrize("statistic", ["t", "coefficient"])
@pytest.mark.parametrize("weights", [None, "w"])
class TestAgainstRefitting:
    @pytest.mark.parametrize("effects", [(), ("year", "shift")])
    def test_a_sharp_null_other_than_zero(self, statistic, weights, effects):
        frames = [DATA.assign(y=DATA.y - 0.4 * DATA.d, d=each[DATA.g]) for each in arrangements(TREATED)]
        text = "y ~ d + x" + " | year + shift" * bool(effects)
        result = randomize(DATA, text, hypotheses="d = 0.4", statistic=statistic, weights=weights)
        assert_same(result, refit(frames, ["d", "x"], effects, weights, statistic))

    @pytest.mark.parametrize(
        ("text", "effects"), [("y ~ d*post + x", ()), ("y ~ C(d)*post + x | team + year", ("team", "year"))]
    )
    def test_an_interaction_is_rebuilt(self, statistic, weights, text, effects):
        shifted = DATA.assign(y=DATA.y - 0.4 * DATA.d * DATA.post)
        frames = [shifted.assign(d=each[DATA.g], both=each[DATA.g] * DATA.post) for each in arrangements(TREATED)]
        name = "C(d)[T.1]:post" if effects else "d:post"
        result = randomize(DATA, text, hypotheses=f"{name} = 0.4", statistic=statistic, weights=weights)
        assert_same(result, refit(frames, ["both", "d", "post", "x"], effects, weights, statistic))

    def test_staggered_adoption_moves_whole_paths(self, statistic, weights):
        starts = np.array([2001, 2003, *[2010] * 5])
        frames = [DATA.assign(d=(DATA.year >= each[DATA.g]) * 1) for each in arrangements(starts)]
        result = randomize(frames[0], "y ~ d + x | g + year", time="year", statistic=statistic, weights=weights)
        assert_same(result, refit(frames, ["d", "x"], ["g", "year"], weights, statistic))
        assert (result.n_treated, result.n_control) == (2, 5)


@pytest.mark.parametrize("tail", ["symmetric", "equal", "lower", "upper"])
def test_strata_and_tails(tail):
    region = np.arange(7) // 2
    allowed = [
        each for each in arrangements(TREATED) if (np.bincount(region, each) == np.bincount(region, TREATED)).all()
    ]
    result = randomize(DATA, "y ~ d + x | region", strata="region", tail=tail)
    assert_same(result, refit([DATA.assign(d=each[DATA.g]) for each in allowed], ["d", "x"], ["region"]), tail)


def test_a_list_of_assignments_gains_the_actual_one():
    lists = [[1, 2], ["4", 5.0, 0], [2]]
    treated = [np.isin(np.arange(7), [int(g) for g in each]) for each in lists]
    result = randomize(DATA, "y ~ d + x", assignments=lists)
    assert_same(result, refit([DATA.assign(d=each[DATA.g]) for each in [*treated, TREATED]], ["d", "x"]))


def test_a_joint_test_of_several_arms():
    arms = np.array(list("abcabca"))
    frames = [
        DATA.assign(arm=each[DATA.g], b=each[DATA.g] == "b", c=each[DATA.g] == "c") for each in arrangements(arms)
    ]
    result = randomize(DATA.assign(arm=arms[DATA.g]), "y ~ arm + x", treatment="arm", hypotheses="arm[T.b], arm[T.c]")
    assert_same(result, refit(frames, ["b", "c", "x"], matrix=np.eye(2, 3)))


def test_the_treatment_alone_is_enough():
    frames = [DATA.assign(d=each[DATA.g]) for each in arrangements(TREATED)]
    draws = [(frame.y @ frame.d) / frame.d.sum() for frame in frames]
    assert_same(randomize(DATA, "y ~ d - 1", statistic="coefficient"), np.array(draws))


@pytest.mark.parametrize("statistic", ["t", "coefficient"])
@pytest.mark.parametrize("replications", [299, 9999])
def test_interval_ends_are_where_the_p_value_crosses_the_level(statistic, replications):
    data = panel(n_clusters=12)

    def run(null):
        options = {"statistic": statistic, "replications": replications, "return_draws": False}
        return randomize(data, "y ~ d + x", hypotheses=f"d = {null!r}", **options).tests[0]

    row = run(0.0)
    assert row.enumerated == (replications > 495)
    for end, outward in ((row.conf_low, -1e-6), (row.conf_high, 1e-6)):
        assert run(end + outward).p_value < 0.05 <= run(end - outward).p_value


def test_drawn_assignments_keep_each_stratum_and_are_uniform():
    design = Permutations(np.array([1, 0, 0, 2, 0, 1, 0]), Grouping("", np.array([0, 1, 0, 1, 0, 1, 1]), 2))
    every = design.listed(np.arange(int(design.n_possible)))
    drawn, counts = np.unique(design.drawn(np.random.default_rng(0), 36_000), axis=0, return_counts=True)
    assert len(every) == 36
    assert np.array_equal(np.unique(every, axis=0), drawn)
    assert np.abs(counts - 1000).max() < 130


def test_a_design_too_small_to_reject_says_so():
    result = randomize(DATA[DATA.g < 5], "y ~ d")
    assert result.tests[0].confidence_set == [[None, None]]
    assert {"few_draws", "unbounded_confidence_set"} <= codes(result)


def test_unusual_treated_clusters_and_filled_paths_are_flagged():
    data = panel(n_clusters=9, mean_size=40)
    largest = data.g.value_counts().index[0]
    data = data.assign(d=(data.g == largest) * data.post)
    gappy = data[(data.g != (largest + 1) % 9) | (data.year != 2001)]
    assert {"unusual_treated_size", "paths_filled"} <= codes(randomize(gappy, "y ~ d | g + year", time="year"))
    assert not codes(randomize(panel(n_clusters=12, mean_size=0), "y ~ d")) & {"unusual_treated_size", "paths_filled"}


@pytest.mark.parametrize(
    ("text", "fields", "code"),
    [
        ("y ~ post", {"treatment": "post"}, "treatment_varies"),
        ("y ~ shift", {"treatment": "shift", "time": "year"}, "treatment_varies"),
        ("y ~ x", {}, "invalid_treatment"),
        ("y ~ d:x | d", {}, "invalid_treatment"),
        ("y ~ d + x | g", {}, "term_dropped"),
        ("y ~ d + x", {"hypotheses": "x"}, "unsupported_option"),
        ("y ~ d", {"strata": "year"}, "not_nested"),
        ("y ~ d", {"strata": "g"}, "invalid_treatment"),
        ("y ~ d", {"assignments": [[1, 99]]}, "invalid_assignments"),
    ],
)
def test_refusals(text, fields, code):
    assert refusal("randomization", DATA, text, **{"cluster": "g", "treatment": "d"} | fields).code == code
