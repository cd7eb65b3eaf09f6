"""Each branch of the report's rules, at the edge of its threshold."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from gstar_core.analyses.report.analysis import methods_agree
from gstar_core.analyses.report.rules import Evidence, decide, decision_tree, warning_signs
from gstar_core.spec.report import MethodRow

ALL = ("CV1", "CV2", "CV3", "WCR-C", "WCR-S", "RI-t")
CLEAN = Evidence(n_clusters=100, smallest_size=40, g_star=90, g_star_1=80, largest_leverage=0.02)
FEW = {"few_treated": "3 treated", "n_assignments": 30}

BRANCHES = [
    ({}, (), ("no_test", "CV1", "unreliable")),
    ({"is_identified": False}, ALL, ("not_identified", "WCR-S", "unreliable")),
    ({"weak_instruments": True}, ("CV1", "CV3", "WCR-C"), ("weak_instruments", "WCR-C", "unreliable")),
    (FEW | {"rests_on_one": True}, ALL, ("rests_on_one_cluster", "RI-t", "unreliable")),
    ({"rests_on_one": True}, ALL[:-1], ("rests_on_one_cluster", "CV3", "unreliable")),
    (FEW, ALL, ("few_treated_randomization", "RI-t", "caution")),
    (FEW, ALL[:-1], ("few_treated_unreliable", "CV2", "unreliable")),
    (FEW, ("CV1", "CV3"), ("few_treated_unreliable", "CV3", "unreliable")),
    (FEW | {"n_assignments": 29}, ALL, ("few_treated_unreliable", "CV2", "unreliable")),
    (FEW | {"size_ratio": 0.4}, ALL, ("few_treated_unreliable", "CV2", "unreliable")),
    (FEW | {"noise_ratio": 3}, ALL, ("few_treated_unreliable", "CV2", "unreliable")),
    (FEW | {"dominant_share": 0.2}, ALL, ("few_treated_unreliable", "CV2", "unreliable")),
    ({"dominant_share": 0.5}, ALL, ("one_cluster_dominates", "WCR-S", "unreliable")),
    ({"n_clusters": 5, "g_star": 5}, ALL, ("too_few_clusters", "CV2", "unreliable")),
    ({"g_star": 3.9}, ALL, ("too_few_clusters", "CV2", "unreliable")),
    ({"dominant_share": 0.49}, ALL, ("warning_signs", "WCR-S", "caution")),
    ({"n_clusters": 6, "g_star": 4}, ALL, ("warning_signs", "WCR-S", "caution")),
    ({"g_star_1": 2, "varies_within": False}, ALL, ("warning_signs", "WCR-S", "caution")),
    ({"g_star": 49.9}, ALL, ("moderate_clusters", "WCR-S", "good")),
    ({"g_star_1": 49.9, "varies_within": False}, ALL, ("moderate_clusters", "WCR-S", "good")),
    ({"g_star": 20, "n_clusters": 29}, ("CV1",), ("moderate_clusters", "CV1", "caution")),
    ({"g_star": 50}, ALL, ("many_clusters", "CV3", "good")),
    ({"g_star_1": 20}, ALL, ("many_clusters", "CV3", "good")),
    ({}, ("CV1", "WCR-C"), ("many_clusters", "CV1", "good")),
]


@pytest.mark.parametrize(("changes", "available", "expected"), BRANCHES)
def test_the_first_rule_that_applies_decides(changes, available, expected):
    verdict = decide(replace(CLEAN, **changes), available)
    assert (verdict.rule, verdict.method, verdict.reliability) == expected


def test_the_manual_lists_the_rules_in_their_order():
    manual = (Path(__file__).parents[2] / "docs/report.md").read_text()
    listed = re.findall(r"^\| \d+ \| `(\w+)` \|", manual, re.MULTILINE)
    assert listed == list(dict.fromkeys(expected[0] for *_, expected in BRANCHES))


@pytest.mark.parametrize(
    ("short_of_it", "at_it", "sign"),
    [
        ({"n_clusters": 13}, {"n_clusters": 12}, "only 12 clusters"),
        ({}, {"rests_on_one": True}, "the estimate rests on one cluster"),
        ({}, {"few_treated": "2 control"}, "few treated or control clusters (2 control)"),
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
    first = MethodRow.model_construct(p_value=0.01, conf_low=1.0, conf_high=2.0)
    second = MethodRow.model_construct(p_value=p_value, conf_low=1.0, conf_high=conf_high)
    assert methods_agree([first, second], 0.05) is agree
