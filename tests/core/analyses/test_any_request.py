"""Random requests. Those that make sense are answered, and wild ones on awkward data get an answer or a refusal."""

import json
import random
from typing import get_args

import numpy as np
import pytest
from pydantic import ValidationError

from gstar_core import GstarError, analyse
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.readers import table_from_frame
from gstar_core.spec.bootstrap import Distribution, Variant
from gstar_core.spec.did import LinearVariant
from gstar_core.spec.randomization import ClusterEstimatesRequest
from gstar_core.spec.requests import DfRule, Estimator, Multiway, SmallSample, Tail
from tests.support.samples import panel
from tests.support.sound_requests import ANALYSES_WITH_SOUND_REQUESTS, sound_request

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SOUND_REQUESTS = 120
WILD_REQUESTS = 100


def awkward(data):
    extra = {
        "yes": (data.y > 0) * 1,
        "one": 1,
        "lone": (data.g == 0) * 1,
        "row": np.arange(len(data)),
        "dose": data.d * data.post,
    }
    return table_from_frame(
        data.assign(**extra, arm=np.where(data.d, "b", "a"), gappy=data.x.where(data.z > 0.5))
    ).table


TABLES = [
    awkward(panel()),
    awkward(panel(1, 2, 2, 1)),
    awkward(panel(2, 12).groupby(["team", "year"]).head(1)),
    awkward(panel(3, 3).head(7)),
]
OUTCOMES = ["y", "y", "y", "y", "yes", "yes", "f", "one", "I(2*x)", "c(y, z)"]
RIGHT_SIDES = [
    *(
        "d + x",
        "d",
        "1",
        "d - 1",
        "x",
        "dose + x | g + year",
        "d*post",
        "dose + x | g[year] + year",
        "d + offset(z) | shift[[x]]",
        "1 | g",
        "arm + gappy",
        "lone + x",
        "x + C(g)",
        "d:x | team",
    ),
    *("d + x | shift", "x | row", "d | x ~ w", "1 | g | x ~ w + z", "0 | x ~ lone", "C(year)*d", "d + one"),
    *("i(year, d, ref = 2001) | g", "poly(x, 2) + d"),
]
LEVELS = ["g", "g", "g", "region", "team", "year", "row", "one", "g^year"]
CHOICES = {
    "subset": ["g < 3", "year != 2001", "post"],
    "weights": ["w", "f", "lone"],
    "weight_type": ["probability", "frequency"],
    "hypotheses": ["x", "d", "d = 1e6", "x, d", ["x", "d"], "Intercept", "dose", "x = d"],
    "estimator": get_args(Estimator),
    "unit": ["team", "g"],
    "time": ["year", "year", "post", "one"],
    "drop_singletons": [True],
    "confidence": [0.001, 0.5, 0.999999],
    "vcov": ["CV2", "CV3", "CV3", "CV3L", "iid"],
    "small_sample": get_args(SmallSample),
    "multiway": get_args(Multiway),
    "cluster_factor": ["min"],
    "singular": ["drop"],
    "df": get_args(DfRule),
    "lags": [1],
    "strata": ["region", "one", "year"],
    "fpc": ["one", "region"],
    "return_vcov": [True],
    "treatment": ["d", "dose", "lone", "arm", "x"],
    "tail": get_args(Tail),
    "variant": get_args(Variant),
    "distribution": get_args(Distribution),
    "bootstrap_cluster": [[], "team", "region", "one"],
    "anderson_rubin": [True],
    "return_draws": [True],
    "statistic": ["coefficient"],
    "assignments": [[[0], [1, 0], []]],
    "design": ["did", "ar1"],
    "levels": [["team", "region"], "year", "row", "one"],
    "n_treated": [1],
    "placebo": [True],
    "margins": ["x", "d", ["x", "arm"]],
    "equations": ["z ~ x", [{"subset": "post"}, {"subset": "not post"}]],
    "pre_periods": [1],
}
OWN_CHOICES = {
    "cluster-estimates": {
        "method": get_args(ClusterEstimatesRequest.model_fields["method"].annotation),
        "df": ["effective_clusters"],
    },
    "clustering-level": {"method": ["ibragimov_muller"]},
    "did": {"method": ["sun_abraham", "twfe"], "vcov": ["CV1", "CV2", "CV3"], "variant": get_args(LinearVariant)},
}


def random_request(name, rng):
    known = ANALYSES[name].request_type.model_fields
    choices = {field: values for field, values in (CHOICES | OWN_CHOICES.get(name, {})).items() if field in known}
    fields = {field: rng.choice(choices[field]) for field in rng.sample(sorted(choices), rng.randrange(4))}
    if "df" in fields and name == "regression":
        fields["vcov"] = {"bell_mccaffrey": "CV2", "imbens_kolesar": "CV2", "hansen": "CV3"}.get(fields["df"], "CV1")
    if fields.get("estimator") == "first_difference" or "design" in fields:
        fields["time"] = "year"
    if fields.get("estimator", "").endswith(("effects", "difference")):
        fields["unit"] = "team"
    if fields.get("method") in ("conley_taber", "ferman_pinto", "rearrangement", "adjusted_permutation"):
        treatment = rng.choice(["d", "dose", "lone"])
        fields |= {"treatment": treatment, "cluster": "g"} | ({"time": "year"} if treatment == "dose" else {})
        return f"y ~ {treatment} + x", fields
    if name == "cluster-estimates" and rng.random() < 0.5:
        # Most right sides hold d, which no cluster can estimate by itself.
        return f"{rng.choice(OUTCOMES)} ~ x + z", fields | {"cluster": rng.choice(LEVELS)}
    if ANALYSES[name].queued:
        fields |= {"replications": rng.choice([1, 2, 19]), "seed": 1}
    if name == "table":
        fields |= {"brackets": rng.choice(["p_value", "interval"]), "models": [{}, {"brackets": "none"}, "y ~ x"]}
    required = {"finer": rng.choice([[], "team", [[], "team"]]), "treatment": "d"}
    fields = {
        field: value for field, value in required.items() if field in known and known[field].is_required()
    } | fields
    if name == "did":
        controls = rng.choice(["1", "1", "x", "gappy + one", "d", "C(shift)", "x | region^year", "1 | g[year]"])
        return f"{rng.choice(OUTCOMES)} ~ {controls}", {"time": "year", "treatment": "dose", "cluster": "g"} | fields
    cluster = rng.choice([rng.sample(LEVELS, 1)] * 5 + [rng.sample(LEVELS, 2), []])
    return f"{rng.choice(OUTCOMES)} ~ {rng.choice(RIGHT_SIDES)}", fields | {"cluster": cluster}


def is_answered(name, data, fields):
    """Any other exception than a refusal fails the test, and so does a missing p-value without a warning."""
    try:
        result = analyse(name, data, **fields)
    except (GstarError, ValidationError):
        return False
    for row in json.loads(result.model_dump_json())[result.main_table]:
        if "p_value" in row:
            assert 0 <= row["p_value"] <= 1 if row["p_value"] is not None else result.warnings, fields
    return True


@pytest.mark.parametrize("name", ANALYSES_WITH_SOUND_REQUESTS)
@pytest.mark.slow
def test_every_request_that_makes_sense_is_answered(name):
    requests = [sound_request(name, random.Random(seed)) for seed in range(SOUND_REQUESTS)]
    assert [fields for data, fields in requests if not is_answered(name, data, fields)] == []


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.slow
def test_any_other_request_gets_an_answer_or_a_refusal(name):
    outcomes = set()
    for seed in range(WILD_REQUESTS):
        rng = random.Random(seed)
        text, fields = random_request(name, rng)
        outcomes.add(is_answered(name, rng.choice(TABLES), {"formula": text} | fields))
    assert outcomes == {True, False}
