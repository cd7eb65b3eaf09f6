"""No text ends otherwise than in an answer or a refusal, and none is expanded before it is counted."""

from contextlib import suppress

import pytest

from gstar_core import GstarError, analyse
from gstar_core.language import parser, variables
from tests.support.awkward_texts import awkward_data, mangled_call
from tests.support.samples import refusal

DATA = awkward_data()


@pytest.mark.parametrize("batch", range(5))
def test_a_mangled_call_is_answered_or_refused(batch):
    answered = 0
    for seed in range(100 * batch, 100 * batch + 100):
        with suppress(GstarError):
            answered += analyse("regression", DATA, command=mangled_call(seed)).n_obs > 0
    assert 0 < answered < 50


@pytest.mark.parametrize(
    ("terms", "says"),
    [
        ("l(x, 1:9999)", "max_design_width"),
        ("i(t, keep = c(" + ", ".join(["1:9999"] * 500) + "))", "the ranges hold 4,999,500 values"),
    ],
    ids=["lags", "ranges"],
)
def test_a_short_text_that_stands_for_very_much_is_refused_before_it_is_expanded(terms, says, monkeypatch):
    monkeypatch.delattr(variables, "one_for_each_step")
    monkeypatch.delattr(variables, "constants")
    assert says in refusal("report", DATA, f"y ~ {terms}", cluster="id", time="t").detail
    assert says in refusal("report", DATA, None, command=f"feols(y ~ {terms}, d, panel.id = ~id + t)").detail


@pytest.mark.parametrize("analysis", ["regression", "wild-bootstrap", "report"])
@pytest.mark.parametrize(
    ("fields", "texts"),
    [
        ({"formula": "y ~ x + z", "subset": "t > 2001", "cluster": "id"}, ["y ~ x + z", "t > 2001"]),
        ({"command": "feols(y ~ x + z, d, ~id, subset = ~t > 2001)"}, ["feols(y ~ x + z, d, ~id, subset = ~t > 2001)"]),
    ],
    ids=["formula", "command"],
)
def test_a_request_parses_each_of_its_texts_once(analysis, fields, texts, monkeypatch):
    parsed = []
    whole = parser._Parser.whole
    monkeypatch.setattr(parser._Parser, "whole", lambda self: parsed.append(self) or whole(self))
    analyse(analysis, DATA, **fields, **({} if analysis == "regression" else {"replications": 99}))
    assert [each.text for each in parsed if each.field_name != "hypotheses"] == texts
