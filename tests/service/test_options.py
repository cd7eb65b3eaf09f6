"""Options drawn from each analysis's own schema, on real data: every mix is answered or refused, never a 500.

Schemathesis seldom gets past the dataset's name, so this takes over from there.
"""

import random

import pytest

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from tests.support.calls import answer

TRIES = 40
FEW_DRAWS = {"replications": 19, "bootstrap_replications": 19}


def drawn(schema, columns, rng):
    if "$ref" in schema:
        return {"subset": f"{rng.choice(columns)} > 1"}
    if "anyOf" in schema:
        return drawn(rng.choice([choice for choice in schema["anyOf"] if choice.get("type") != "null"]), columns, rng)
    if "enum" in schema or "const" in schema:
        return rng.choice(schema.get("enum") or [schema["const"]])
    if schema["type"] == "array":
        return [drawn(schema["items"], columns, rng) for _ in range(rng.randrange(3))]
    if schema["type"] == "object":
        return {rng.choice(columns): "A label"}
    plain = {"string": columns, "boolean": [True], "integer": [0, 1, 2, 23], "number": [0, 1e-12, 0.5, 1 - 1e-12, 1]}
    return rng.choice(plain[schema["type"]])


def mixes(schemas, analysis, count, seed):
    rng, fields = random.Random(seed), schemas[analysis.request_type.__name__]["properties"]
    columns = example_table(analysis.example["dataset"].removeprefix("example:")).column_names
    options = sorted(fields.keys() - {"dataset", "data", "formula", "subset"})
    base = dict(analysis.example) | {name: few for name, few in FEW_DRAWS.items() if name in fields and analysis.queued}
    for _ in range(count):
        body = base | {name: drawn(fields[name], columns, rng) for name in rng.sample(options, rng.randint(1, 3))}
        if rng.random() < 0.25:
            body["subset"] = f"{rng.choice(columns)} {rng.choice(['==', '<=', '>'])} {rng.choice([0, 1, 2, 3])}"
        yield body


@pytest.mark.parametrize("name", ANALYSES)
def test_any_mix_of_options_is_answered_or_refused(http, name):
    schemas, answered = answer(http.get("/openapi.json"))["components"]["schemas"], 0
    for body in mixes(schemas, ANALYSES[name], TRIES if ANALYSES[name].queued else 4 * TRIES, seed=1):
        response = http.post(f"/v1/{name}?wait=100", json=body)
        assert response.status_code in (200, 413, 422), (body, response.text)
        answered += response.status_code == 200
    assert answered >= 3
