"""Conditions and terms on four-byte floats, ordered factors, dates and panels with a step."""

import numpy as np
import pandas as pd
import pytest

from gstar_core import analyse
from tests.support.samples import column, refusal

RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "id": np.repeat(np.arange(20), 6),
        "year": np.tile(np.arange(1990, 2020, 5), 20),
        "dose": RANDOM.choice([0.1, 0.3, 0.7], 120).astype(np.float32),
        "size": pd.Categorical(RANDOM.choice(["small", "mid", "large"], 120), ["small", "mid", "large"], ordered=True),
        "x": RANDOM.normal(size=120),
        "z": np.where(RANDOM.random(120) < 0.2, np.nan, RANDOM.normal(size=120)),
        "y": RANDOM.normal(size=120),
    }
)
SHOWN = DATA.dose.astype(float).round(3)


def run(formula, data=DATA, **fields):
    return analyse("regression", data, formula, cluster="id", **fields)


def estimates(result):
    return column(result.coefficients, "estimate")


@pytest.mark.parametrize(
    ("subset", "rows"),
    [
        ("dose != 0.3", SHOWN != 0.3),
        ("0.3 >= dose", SHOWN <= 0.3),
        ("dose in [0.1, 0.7]", SHOWN != 0.3),
        ("as.numeric(dose) == float(0.3)", SHOWN == 0.3),
        ("size > 'small'", DATA["size"] > "small"),
        ("'mid' >= size", DATA["size"] <= "mid"),
        ("fmax(x, z) > 0", np.fmax(DATA.x, DATA.z) > 0),
        ("coalesce(z, x) > 0", DATA.z.fillna(DATA.x) > 0),
    ],
)
def test_a_condition_keeps_the_rows_that_its_user_sees(subset, rows):
    assert run("y ~ x", subset=subset).coefficients == run("y ~ x", DATA[rows]).coefficients


def test_an_ordered_factor_is_compared_with_its_own_levels():
    assert "small, mid, large" in refusal("regression", DATA, "y ~ x", cluster="id", subset="size > 'huge'").detail


def test_polynomials_nest():
    assert estimates(run("y ~ poly(scale(x), 2)")) == pytest.approx(estimates(run("y ~ poly(x, 2)")))


@pytest.mark.parametrize(("steps", "step"), [(1, None), (5, 1), (1, 5), (2, 2.5), (1, "unitary"), (1, "consecutive")])
def test_a_lag_counts_steps_of_the_given_length(steps, step):
    expected = run("y ~ earlier", DATA.assign(earlier=DATA.groupby("id").x.shift()))
    assert estimates(run(f"y ~ l(x, {steps})", time="year", time_step=step)) == pytest.approx(estimates(expected))


@pytest.mark.parametrize(("formula", "says"), [("y ~ l(x)", "whole number of steps of 2"), ("y ~ x", "has no lag")])
def test_a_step_that_cannot_be_honoured_is_refused(formula, says):
    assert says in refusal("regression", DATA, formula, cluster="id", time="year", time_step=2).detail


@pytest.mark.parametrize("control", ["dose", "size"])
def test_a_control_that_is_listed_among_the_instruments_changes_nothing(control):
    data = DATA.assign(e=DATA.z + DATA.y)
    expected = run(f"y ~ {control} + x | e ~ z", data)
    listed_twice = run(f"y ~ {control} + x | e ~ z + {control}", data)
    assert (listed_twice.coefficients, listed_twice.first_stage) == (expected.coefficients, expected.first_stage)
