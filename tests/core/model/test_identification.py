"""A term is flagged exactly if its estimate depends on which collinear term is dropped."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from gstar_core import analyse
from tests.support.literal import dummies
from tests.support.samples import codes, column, panel

DATA = panel(n_clusters=14).assign(yes=lambda d: (d.y > 0) * 1, near=lambda d: d.x + d.w, one=1)
DATA = DATA.assign(control=1 - DATA.d, copy=DATA.d, both=DATA.d * DATA.post, coded=DATA.d + 1, late=DATA.post)
DRAWN = {"replications": 19, "seed": 1}
SPANNED = "post + x + C(year)"


def message(result):
    return next((each.message for each in result.warnings if each.code == "not_identified"), "")


def flagged(result):
    return set(filter(None, message(result).split(": not identified")[0].split(", ")))


@pytest.mark.parametrize("seed", range(20))
def test_the_flagged_terms_are_those_in_the_null_space(seed):
    rng = np.random.default_rng(seed)
    effects = [["one"], ["g"], ["g", "year"]][seed % 3]
    fixed, x = dummies(DATA, *effects), rng.normal(size=(len(DATA), 5))
    mixing = rng.integers(-1, 2, 5) * (rng.random(5) < 0.6)
    x = np.insert(x, rng.integers(0, 6), x @ mixing + (seed % 3 > 0) * fixed @ rng.normal(size=fixed.shape[1]), axis=1)
    names = [f"x{j}" for j in range(6)]
    involved = np.abs(linalg.null_space(np.hstack([x, fixed]))[:6]).max(axis=1) > 1e-8
    data = DATA.assign(**dict(zip(names, (x * 10.0 ** rng.integers(-9, 10, 6)).T, strict=True)))
    absorbed = f" | {' + '.join(effects)}" if seed % 3 else ""
    result = analyse("regression", data, f"y ~ {' + '.join(names)}{absorbed}", cluster="g")
    assert flagged(result) == set(np.array(names)[involved]) - set(result.dropped_terms)


@pytest.mark.parametrize(
    ("text", "fields", "expected"),
    [
        (f"y ~ {SPANNED}", {}, {"post", "C(year)[T.2002]"}),
        (f"y ~ {SPANNED} | g", {"weights": "w"}, {"post", "C(year)[T.2002]"}),
        (f"yes ~ {SPANNED}", {"estimator": "probit"}, {"post", "C(year)[T.2002]"}),
        (f"y ~ {SPANNED}", {"estimator": "random_effects"}, {"post", "C(year)[T.2002]"}),
        (f"y ~ {SPANNED}", {"estimator": "correlated_random_effects"}, {"post", "C(year)[T.2002]"}),
        ("y ~ post + C(year) | x ~ near + z", {"estimator": "gmm"}, {"post", "C(year)[T.2002]"}),
        ("c(y, z) ~ x + w + near + d", {}, {"y:x", "z:x", "y:w", "z:w"}),
        ("f ~ x + d + control", {"estimator": "ordered_logit"}, {"d", "cut1", "cut2"}),
        ("y ~ x + one", {}, {"Intercept"}),
        ("y ~ x + post | year", {}, set()),
        ("y ~ d*post + x | g + year", {}, set()),
        ("y ~ d | x ~ near + I(2*near) + I(d + 1)", {}, set()),
        ("y ~ x + year + I(year^2) + I(0*x)", {}, set()),
    ],
)
def test_in_every_estimator(text, fields, expected):
    assert flagged(analyse("regression", DATA, text, cluster="g", **fields)) == expected


@pytest.mark.parametrize(
    ("analysis", "fields"),
    [
        ("wild-bootstrap", DRAWN),
        ("effective-clusters", {}),
        ("diagnostics", {}),
        ("cluster-estimates", {}),
        ("clustering-level", DRAWN | {"finer": "team"}),
    ],
)
def test_wherever_it_is_tested_and_only_there(analysis, fields):
    def run(hypotheses):
        return analyse(analysis, DATA, f"y ~ {SPANNED}", cluster="g", hypotheses=hypotheses, **fields)

    assert flagged(run(["x", "post"])) == {"post"}
    assert not flagged(run(["x", "post + C(year)[T.2002]"]))


@pytest.mark.parametrize("analysis", ["pairs-bootstrap", "report"])
def test_wherever_it_is_shown(analysis):
    result = analyse(analysis, DATA, f"y ~ {SPANNED}", cluster="g", hypotheses="x", **DRAWN)
    assert flagged(result) == {"post", "C(year)[T.2002]"}


@pytest.mark.parametrize(("tested", "is_identified"), [("post", False), ("x", True)])
def test_the_report_does_not_vouch_for_it(tested, is_identified):
    found = analyse("report", DATA, f"y ~ {SPANNED}", cluster="g", hypotheses=tested, **DRAWN).recommendation
    assert (found.reliability != "unreliable", "not identified" not in found.paragraph) == (is_identified,) * 2


@pytest.mark.parametrize(
    ("text", "without_the_repeat"),
    [
        ("C(d)*C(post) + d + post", "C(d)*C(post)"),
        ("d + C(d) + x", "d + x"),
        ("C(coded)*C(post) + coded*post", "C(coded)*C(post)"),
        ("C(shift) + shift + x", "C(shift) + x"),
        ("x + I(2*x) + d + I(1 - d) | year", "x + d | year"),
        ("d*post + I(d*post)", "d*post"),
        ("d + x + d:one", "d + x"),
    ],
)
def test_a_term_that_is_listed_twice_is_still_identified(text, without_the_repeat):
    twice, once = (analyse("regression", DATA, f"y ~ {each}", cluster="g") for each in (text, without_the_repeat))
    assert twice.dropped_terms
    assert codes(twice) == codes(once)
    assert column(twice.coefficients, "estimate") == pytest.approx(column(once.coefficients, "estimate"))


@pytest.mark.parametrize(("text", "pair"), [("d + x + copy", "d and copy"), ("both + d*post", "both and d:post")])
def test_a_copy_under_another_name_is_told_but_not_condemned(text, pair):
    result = analyse("report", DATA, f"y ~ {text}", cluster="g", **DRAWN)
    assert not flagged(result)
    assert result.recommendation.reliability == "caution"
    assert any(each.code == "identical_terms" and pair in each.message for each in result.warnings)


@pytest.mark.parametrize(
    ("text", "subset", "term"),
    [
        ("late + post", None, "late"),
        ("d*post", "d == 1 | post == 0", "post"),
        ("shift + C(shift)", None, "shift"),
        ("I(shift == 0) + I(shift == 1) + I(shift == 2)", None, "I(shift == 0)"),
        ("d + C(g)", None, "d"),
        ("lone + C(g)", None, "lone"),
    ],
)
def test_what_only_resembles_a_repeat_is_flagged(text, subset, term):
    data = DATA.assign(lone=1 * (DATA.g == 5))
    assert term in flagged(analyse("regression", data, f"y ~ {text}", cluster="g", subset=subset))


def test_an_event_study_that_loses_its_never_treated():
    g, t = np.divmod(np.arange(30 * 8), 8)
    event = t - np.array([3, 5, np.nan])[g % 3]
    data = pd.DataFrame({"g": g, "t": t, "event": event, "y": np.random.default_rng(0).normal(size=len(g))})
    text = "y ~ C(event, base=-1) | g + t"
    assert "80 rows were left out" in message(analyse("regression", data, text, cluster="g"))
    assert "not_identified" not in codes(analyse("regression", data.fillna(-1), text, cluster="g"))
