"""Random calls from all that the translator accepts give what R gives, or say that they do not."""

from collections import Counter

import pytest

from tests.clients.tools import absent, has_packages, r_installations
from tests.support.r_calls.comparison import PACKAGES, SOUND, data_of, printed_by_r, verdict
from tests.support.r_calls.grammar import random_call

N_CALLS = 300
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def compare(tmp_path_factory):
    installation = next((each for each in r_installations() if has_packages(each, *PACKAGES)), None)
    if installation is None:
        absent(f"R with the packages {', '.join(PACKAGES)}")

    def verdicts(calls):
        folder = tmp_path_factory.mktemp("r")
        printed = printed_by_r(installation / "Rscript", calls, folder)
        data = data_of(folder)
        return {call: verdict(call, figures, data) for call, figures in zip(calls, printed, strict=True)}

    return verdicts


def test_no_random_call_differs_from_r_in_silence(compare):
    verdicts = compare([random_call(seed) for seed in range(N_CALLS)])
    assert {call: each for call, each in verdicts.items() if each.kind not in SOUND} == {}
    counts = Counter(each.kind for each in verdicts.values())
    assert counts["equal"] > N_CALLS / 2
    assert counts["refused"] < N_CALLS / 5


def test_calls_that_once_gave_another_number(compare):
    expected = {
        "feols(y ~ u + (x + v)^2, d)": "equal",
        "feols(y ~ u + b:yb | id, d, cluster = ~g)": "equal",
        "feols(y ~ u | t, d, panel.id = ~id + t, vcov = 'cluster')": "equal",
        "feols(y ~ u | id + g, d, cluster = ~g)": "equal",
        "feols(y ~ u | id + g + t, d, vcov = 'hetero')": "equal",
        "feols(y ~ u + l(x), d, panel.id = ~id + stamp)": "equal",
        "feols(y ~ u + poly(x, 2), d, subset = ~t > 2002)": "equal",
        "feols(y ~ u + p + x | e ~ v + p, d)": "equal",
        "lm(y ~ u + poly(scale(p), 2), subset(d, b))": "equal",
        "lm(y ~ u + date, d, subset = o > 'lo')": "equal",
        "lm(y ~ u + se, d)": "equal",
        "lm(y ~ u + x - z, d)": "equal",
        "m <- lm(y ~ u, d); coeftest(m, vcov = vcovCL, cluster = ~g:t)": "equal",
        "lm(y ~ u + x * fs, d)": "warned",
        "lm(y ~ u + x * o, d)": "warned",
        "feols(y ~ u + fu, d)": "warned",
        "feols(y ~ u | id + t, d, ~g, ssc = ssc(G.adj = FALSE))": "warned",
        "feols(y ~ u | id + t, d, ssc = ssc(adj = FALSE))": "refused",
        "feols(y ~ 0 + u | s[[v]], d)": "equal",
        "feols(y ~ u + l(x, 1:2)/v, d, panel.id = ~id + t)": "equal",
        "feols(y ~ u + x:i(s, x), d)": "refused",
        "m <- lm(y ~ u, d, weights = w0); coeftest(m, vcov = vcovCL, cluster = ~g)": "warned",
        "m <- felm(y ~ u + p | t | 0 | g, d); summary(m)": "warned",
        "feols(y ~ u, d, subset = ~t > 2003, vcov = DK(2) ~ t)": "warned",
        "feols(y ~ u, d, vcov = DK(2) ~ t)": "equal",
        "feols(y ~ u | g^b, d, vcov = 'HC2')": "warned",
        "feols(y ~ u | s[[v]] | e ~ x, d)": "warned",
        "feols(y ~ u + i(k) + i(s, ref = 'east') - 1, d)": "equal",
        "feols(y ~ u + i(s, ref = 'east') + i(k, ref = 1) - 1, d)": "equal",
        "feols(y ~ u + i(s, ref = 'east') + i(k) - 1, d)": "refused",
        "feols(y ~ u + I(x^2):x^2, d)": "refused",
        "feols(y ~ u + (i(t, b, 2002) + factor(x > 0)):ifelse(z > 0, p, NA) | t, d)": "refused",
        "lm(y ~ u + sen, d)": "refused",
        "lm(y ~ u + fr, d)": "refused",
        "lm(y ~ u + f:x + f:o, d)": "refused",
    }
    assert {call: each.kind for call, each in compare(list(expected)).items()} == expected
