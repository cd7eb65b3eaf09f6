"""A program's defaults are only an offer, and a command is read once."""

from itertools import product
from typing import get_args

import pytest

from gstar_core import GstarError, analyse
from gstar_core.analyses import resolution
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.readers import table_from_frame
from gstar_core.limits import Limits
from gstar_core.spec.requests import Conventions
from tests.support.samples import panel, refusal

DATA = table_from_frame(panel()).table
OPTIONS = {
    "regression": [
        {},
        {"vcov": "CV2"},
        {"vcov": "CV3", "df": "hansen"},
        {"df": "young"},
        {"df": "bester_conley_hansen"},
        {"strata": "region"},
        {"equations": ["z ~ x"]},
    ],
    "wild-bootstrap": [{}, {"variant": "WCR-S"}, {"variant": "WCR-V"}],
    "pairs-bootstrap": [{}, {"vcov": "CV3"}],
    "randomization": [{"treatment": "d"}],
    "cluster-estimates": [{}],
    "report": [{}],
}


def is_accepted(name, fields):
    analysis = ANALYSES[name]
    try:
        analysis.check(analysis.request_type(**fields), DATA.schema, Limits())
    except GstarError:
        return False
    return True


@pytest.mark.parametrize("name", OPTIONS)
def test_conventions_never_spoil_a_request_that_is_accepted_without_them(name):
    formulas = ["y ~ d + x", "y ~ d + x | year", "y ~ d | x ~ z"]
    requests = [
        {"formula": formula, "cluster": cluster} | options
        for formula, cluster, options in product(formulas, (["g"], ["g", "year"], []), OPTIONS[name])
    ]
    accepted = [fields for fields in requests if is_accepted(name, fields)]
    assert accepted
    with_conventions = [fields | {"conventions": each} for fields in accepted for each in get_args(Conventions)]
    assert [fields for fields in with_conventions if not is_accepted(name, fields)] == []


def test_an_option_that_is_turned_down_when_offered_is_refused_when_sent():
    fields = {"cluster": ["g", "year"], "conventions": "fixest", "replications": 19, "seed": 1}
    settings = analyse("wild-bootstrap", DATA, "y ~ x", **fields).settings
    assert (settings["multiway"], settings["cluster_factor"]) == ("three_term", "min")
    assert refusal("wild-bootstrap", DATA, "y ~ x", multiway="eigenvalue", **fields).field == "multiway"


def test_a_command_is_translated_once(monkeypatch):
    commands = []
    translate = resolution.translate
    monkeypatch.setattr(resolution, "translate", lambda text, *rest: commands.append(text) or translate(text, *rest))
    analyse("regression", DATA, command="reghdfe y d x, absorb(year) cluster(g)")
    assert len(commands) == 1
