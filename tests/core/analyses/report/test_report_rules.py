"""Each branch of the report's rules, at the edge of its threshold."""

import re
from dataclasses import replace
from pathlib import Path
from typing import get_args

import pytest

from gstar_core.analyses.report.comparison import is_close_call, methods_agree
from gstar_core.analyses.report.decision_tree import decision_tree
from gstar_core.analyses.report.wording import p_value_text
from gstar_core.inference.cautions.hazards import FewTreated
from gstar_core.inference.stress import Rates
from gstar_core.methods import CV1, CV2, CV3, HANSEN, WCR_C, WCR_S, Options, Outcome, choose
from gstar_core.methods.anderson_rubin import AR, AR_WCR
from gstar_core.methods.evidence import Evidence, warning_signs
from gstar_core.methods.multiway import CV1_MAX, CV2_ONE_WAY, CV3_MAX
from gstar_core.methods.one_treated import REARRANGEMENT
from gstar_core.methods.randomization import RI_T
from gstar_core.methods.rules import Rule, candidates, decide, is_in_doubt
from gstar_core.spec.report import MethodRow

ALL = (CV1, CV2, CV3, WCR_C, WCR_S, RI_T)
LIKELIHOOD = (CV1, CV3, WCR_C)
TWO_WAY = (CV1, CV3, CV3_MAX, CV1_MAX, CV2_ONE_WAY, WCR_C, WCR_S)
CLEAN = Evidence(n_clusters=100, smallest_size=40, g_star=90, g_star_1=80, largest_leverage=0.02)
FEW = {"few_treated": FewTreated(3, "treated"), "g_star": 3.2}
CROSSED = {"is_multiway": True}
SOUND, NONE = (0.06, 0.7), None


def table(usual, **own):
    """Each test's worst rate and power in 2,000 samples; `CV2_RI_t` stands for CV2+RI-t."""

    def rates_of(method):
        found = own.get(method.name.replace("+", "_").replace("-", "_"), usual)
        return found and Rates({"equicorrelated": 0.04, "skewed": found[0]}, found[1], 2000)

    return rates_of


BRANCHES = [
    ({}, (), table(NONE), ("no_test", "CV1", "unreliable")),
    ({"is_identified": False}, ALL, table(SOUND), ("not_identified", "CV3", "unreliable")),
    ({"rows_for_a_dummy": 9.9}, LIKELIHOOD, table(NONE), ("incidental_parameters", "CV3", "unreliable")),
    ({"weak_instruments": True}, LIKELIHOOD, table(NONE), ("weak_instruments", "CV3", "unreliable")),
    ({"persistent_periods": True}, TWO_WAY, table(NONE), ("persistent_period_shocks", "CV3-max", "unreliable")),
    (
        {"rests_on_one": True},
        (*ALL, REARRANGEMENT),
        table(SOUND),
        ("rests_on_one_cluster", "rearrangement", "unreliable"),
    ),
    ({"rests_on_one": True}, ALL, table(SOUND), ("rests_on_one_cluster", "RI-t", "unreliable")),
    ({"rests_on_one": True}, LIKELIHOOD, table(NONE), ("rests_on_one_cluster", "CV3+WCR-C", "unreliable")),
    ({}, ALL, table(SOUND), ("stress_test_passed", "CV3", "good")),
    ({"g_star": 49.9}, ALL, table(SOUND), ("stress_test_passed", "WCR-S", "good")),
    ({"is_joint": True}, ALL, table(SOUND), ("stress_test_passed", "WCR-S", "good")),
    ({"doubts": ("staggered",)}, ALL, table(SOUND), ("stress_test_passed", "CV3", "caution")),
    ({}, ALL, table(SOUND, CV3=(0.07, 0.7)), ("stress_test_passed", "CV3", "good")),
    ({}, ALL, table(SOUND, CV3=(0.071, 0.7)), ("stress_test_passed", "WCR-S", "good")),
    ({}, ALL, table(SOUND, CV3=(0.01, 0.59)), ("stress_test_passed", "WCR-S", "good")),
    (FEW, ALL, table(SOUND), ("stress_test_passed", "CV2+RI-t", "caution")),
    (FEW, ALL, table(SOUND, CV2_RI_t=(0.0, 0.0)), ("stress_test_passed", "CV2", "caution")),
    ({"n_events": 9}, ALL, table(SOUND), ("stress_test_passed", "WCR-S+RI-t", "caution")),
    (
        {"weak_instruments": True, "doubts": ("weak",)},
        (*LIKELIHOOD, AR, AR_WCR),
        table(SOUND),
        ("stress_test_passed", "AR-WCR", "caution"),
    ),
    ({"n_events": 9, "events_are_drawn": True}, ALL, table(SOUND), ("stress_test_passed", "WCR-S", "caution")),
    (
        {"n_events": 9, "events_are_drawn": True, "g_star_groups": (20, 70)},
        ALL,
        table(SOUND, WCR_S=(0.09, 0.7)),
        ("stress_test_passed", "CV2", "caution"),
    ),
    (CROSSED, TWO_WAY, table(SOUND), ("stress_test_passed", "CV3-max", "good")),
    (CROSSED, TWO_WAY, table(SOUND, CV3_max=(0.09, 0.7)), ("stress_test_passed", "WCR-S", "good")),
    (CROSSED | FEW, TWO_WAY, table(SOUND), ("stress_test_passed", "CV3-max+CV2-oneway", "caution")),
    (CROSSED, TWO_WAY, table((0.08, 0.7), WCR_C=(0.02, 0.5)), ("stress_test_passed", "WCR-C", "good")),
    ({"is_a_likelihood": True}, ALL, table((0.08, 0.7), CV2=(0.02, 0.5)), ("stress_test_passed", "CV2", "good")),
    ({}, ALL, table((0.08, 0.7)), ("stress_test_borderline", "CV3", "caution")),
    ({}, ALL, table((0.08, 0.7), CV2=(0.02, 0.5)), ("stress_test_borderline", "CV3", "caution")),
    ({}, ALL, table((0.2, 0.7), CV2=(0.082, 0.5)), ("stress_test_failed", "CV2", "unreliable")),
    ({}, ALL, table((0.2, 0.7), CV2=(0.0, 0.05)), ("stress_test_failed", "CV3", "unreliable")),
    ({"g_star": 50}, LIKELIHOOD, table(NONE), ("many_clusters", "CV3", "good")),
    ({"g_star_1": 20}, TWO_WAY, table(NONE), ("many_clusters", "CV3-max", "good")),
    (FEW, LIKELIHOOD, table(NONE), ("too_few_clusters", "CV3+WCR-C", "unreliable")),
    ({"dominant_share": 0.5}, LIKELIHOOD, table(NONE), ("too_few_clusters", "CV3+WCR-C", "unreliable")),
    ({"n_clusters": 5, "g_star": 5}, LIKELIHOOD, table(NONE), ("too_few_clusters", "CV3+WCR-C", "unreliable")),
    ({"g_star": 3.9}, LIKELIHOOD, table(NONE), ("too_few_clusters", "CV3+WCR-C", "unreliable")),
    (FEW, ALL, table(NONE), ("not_simulated", "CV2+RI-t", "caution")),
    (FEW, TWO_WAY, table(NONE), ("not_simulated", "CV3-max+CV2-oneway", "caution")),
    ({"g_star": 49.9}, LIKELIHOOD, table(NONE), ("not_simulated", "CV3+WCR-C", "caution")),
]


@pytest.mark.parametrize(("changes", "available", "rates_of", "expected"), BRANCHES)
def test_the_first_rule_that_applies_decides(changes, available, rates_of, expected):
    verdict = decide(replace(CLEAN, **changes), available, rates_of)
    assert (verdict.rule, verdict.method.name, verdict.reliability) == expected


@pytest.mark.parametrize(
    ("rates_of", "expected"),
    [(table((0.05, 0.7), CV2=(0.07, 0.7)), False), (table((0.05, 0.7), CV3=(0.075, 0.7)), True), (table(SOUND), True)],
)
def test_only_a_rate_that_could_change_the_choice_is_in_doubt(rates_of, expected):
    assert is_in_doubt(CLEAN, candidates(CLEAN, ALL), rates_of) is expected


def test_the_manual_lists_the_rules_in_their_order():
    manual = (Path(__file__).parents[4] / "docs/stress-test.md").read_text()
    listed = re.findall(r"^\| \d+ \| `(\w+)` \|", manual, re.MULTILINE)
    assert listed == list(dict.fromkeys(expected[0] for *_, expected in BRANCHES)) == list(get_args(Rule))


@pytest.mark.parametrize(
    ("short_of_it", "at_it", "sign"),
    [
        ({"n_clusters": 13}, {"n_clusters": 12}, "only 12 clusters"),
        ({}, {"n_events": 9}, "a rare outcome, with 9 events"),
        ({}, {"rests_on_one": True}, "the estimate rests on one cluster"),
        ({}, {"few_treated": FewTreated(2, "control")}, "few treated or control clusters (2 control)"),
        ({}, {"size_ratio": 2.5}, "treated clusters 2.5 times the size of the others"),
        ({}, {"dominant_share": 0.3}, "one cluster holds 30% of the sample"),
        ({"largest_leverage": 0.19}, {"largest_leverage": 0.2}, "one cluster has a partial leverage of 0.20"),
        ({"g_star": 15}, {"g_star": 14.9}, "only 14.9 effective clusters"),
        ({"n_clusters": 20, "g_star": 10}, {"n_clusters": 20, "g_star": 9.9}, "only 9.9 effective clusters"),
    ],
)
def test_warning_signs(short_of_it, at_it, sign):
    assert warning_signs(replace(CLEAN, **short_of_it)) == []
    assert warning_signs(replace(CLEAN, **at_it)) == [sign]


@pytest.mark.parametrize(
    ("changes", "ending"),
    [
        ({"g_star_groups": (19.9, 70)}, "below 20: the wild bootstrap"),
        ({"g_star_groups": (20, 70), "g_star_1": 50}, "normal critical values"),
        ({"g_star_1": None}, "normal critical values"),
        ({"g_star_1": 49, "smallest_size": 29}, "some clusters are small: the wild bootstrap"),
        ({"g_star_1": 49, "smallest_size": 30}, "Ibragimov and Müller's test"),
        ({"g_star_1": 49, "varies_within": False}, "Donald and Lang's test"),
    ],
)
def test_lee_and_steigerwalds_tree(changes, ending):
    assert decision_tree(replace(CLEAN, **changes)).endswith(ending)


@pytest.mark.parametrize(
    ("p_value", "conf_high", "agree"), [(0.04, 2.5, True), (0.06, 2.5, False), (0.04, 2.6, False), (0.04, None, False)]
)
def test_methods_agree_in_verdict_and_width(p_value, conf_high, agree):
    first, second = (
        row(p_value=0.01, conf_low=1.0, conf_high=2.0),
        row(p_value=p_value, conf_low=1.0, conf_high=conf_high),
    )
    assert methods_agree([first, second], 0.05) is agree


def row(**figures):
    return MethodRow(**{"hypothesis": "x", "level": "g", "method": "CV2", "estimate": 1.5} | figures)


def combined(method, *rows):
    return method.combined([Outcome(rows=[each]) for each in rows]).rows[0]


def test_a_stand_in_takes_the_place_of_a_method_that_the_rules_name():
    options, hard = Options(confidence=0.95, replications=99, seed=1), replace(CLEAN, **FEW)
    available = (HANSEN, CV3, WCR_C, WCR_S)
    assert choose(hard, available, None, options).run().method == CV3 & WCR_C
    assert choose(hard, available, None, options, stand_ins={CV2: HANSEN}).run().method == HANSEN & WCR_S


def test_a_combination_has_the_largest_p_value_and_the_union_of_the_sets():
    drawn = row(method="RI-t", p_value=0.03, confidence_set=[[None, -4.0], [0.5, 1.8], [5.0, 6.0]], replications=99)
    both = combined(CV2 & RI_T, row(p_value=0.01, conf_low=1.0, conf_high=2.0), drawn)
    assert (both.method, both.p_value, both.conf_low, both.conf_high) == ("CV2+RI-t", 0.03, None, 6.0)
    assert both.confidence_set == [[None, -4.0], [0.5, 2.0], [5.0, 6.0]]


def test_a_combination_claims_no_more_than_its_draws_can_show():
    ends = {"conf_low": 1.0, "conf_high": 2.0}
    both = combined(CV2 & WCR_S, row(p_value=1e-9, **ends), row(method="WCR-S", p_value=0.0, replications=199, **ends))
    assert p_value_text(both, 0.05) == "p < 0.0051"


@pytest.mark.parametrize(
    ("p_value", "draws", "text"),
    [(0.0, 199, "p < 0.0051"), (0.0, 9999, "p < 0.001"), (1e-5, None, "p < 0.001"), (0.0503, None, "p = 0.0503")],
)
def test_a_p_value_is_worded_no_finer_than_it_is_known(p_value, draws, text):
    assert p_value_text(row(p_value=p_value, replications=draws), 0.05) == text


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([{"p_value": 0.03, "replications": 199}], True),
        ([{"p_value": 0.03, "replications": 9999}], False),
        ([{"p_value": 0.049, "replications": 199, "enumerated": True}], False),
        ([{"p_value": 0.03, "replications": 199}, {"p_value": 0.06}], False),
        ([{"p_value": 0.06, "replications": 199}, {"p_value": 0.01}], True),
    ],
)
def test_a_close_call_is_one_that_other_draws_could_turn(parts, expected):
    assert is_close_call([row(**each) for each in parts], 0.05) is expected
