"""Real results, computed once."""

from functools import cache

import numpy as np
import pyarrow as pa

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from gstar_core.data.labels import Labels, labelled_table
from gstar_core.limits import Limits

HOSTILE = [
    '=HYPERLINK("x")',
    "<script>alert(1)</script>",
    r"$\frac{a$ \input{x} 50% #1 & _y_",
    "[a](b) *c* `d` | www.x.y",
    "\x1b[31mred\nline",
    "@SUM(1),;",
    "-1",
    "</text>]]>&amp;",
]
HOSTILE_COLUMN = "<i>$g$ | _%"


def _run(analysis, table, fields):
    found = ANALYSES[analysis]
    return found.run(found.request_type(**fields), table, Limits()).model_dump(mode="json")


@cache
def _example(analysis, changes):
    fields = dict(ANALYSES[analysis].example) | dict(changes)
    if ANALYSES[analysis].queued:
        fields |= {"replications": 199, "seed": 1}
    return _run(analysis, example_table(fields.pop("dataset").removeprefix("example:")), fields)


def example(analysis, **changes):
    return _example(analysis, tuple(changes.items()))


@cache
def hostile(analysis):
    """Labels that mean something in one format or another, as clusters, factor levels and a column's name."""
    rng = np.random.default_rng(3)
    table = pa.table(
        {
            "y": rng.normal(size=160),
            "x": rng.normal(size=160),
            "kind": rng.choice(["\x01 base", *HOSTILE], 160),
            HOSTILE_COLUMN: np.repeat(HOSTILE, 20),
        }
    )
    fields = {"formula": "y ~ x + kind", "cluster": HOSTILE_COLUMN, "hypotheses": "x"}
    own = {"regression": {"return_vcov": True}, "report": {"replications": 199, "seed": 1}}
    return _run(analysis, table, fields | own[analysis])


@cache
def labelled(analysis, is_hostile=False):
    """Of data with variable and value labels, which may be the hostile ones."""
    rng = np.random.default_rng(4)
    columns = {
        "y": rng.normal(size=160),
        "x": rng.normal(size=160),
        "kind": rng.integers(0, 9, 160),
        "g": np.repeat(np.arange(1, 9), 20),
    }
    kinds, places = ([f"{word} {letter}" for letter in "ABCDEFGH"] for word in ("Kind", "Place"))
    labels = [
        Labels(HOSTILE[1] if is_hostile else "Hourly wage"),
        Labels(HOSTILE[2] if is_hostile else "Tenure"),
        Labels("Kind of job", dict(zip("12345678", HOSTILE if is_hostile else kinds, strict=True))),
        Labels(None, dict(zip("12345678", HOSTILE if is_hostile else places, strict=True))),
    ]
    fields = {"formula": "y ~ x * C(kind) + I(x^2)", "cluster": "g", "hypotheses": "x"}
    own = {"regression": {"hypotheses": "C(kind)[T.1] = C(kind)[T.2]"}, "report": {"replications": 199, "seed": 1}}
    return _run(
        analysis, labelled_table(list(columns), [*map(pa.array, columns.values())], labels), fields | own[analysis]
    )
