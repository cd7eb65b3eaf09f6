"""Large data are worked in pieces on several threads, with shortcuts that small data never take."""

import threading
import time

import numpy as np
import pytest

from gstar_core import analyse, arrays, threads
from gstar_core.data import grouping
from gstar_core.fit.effects import absorption
from gstar_core.inference.leverage import hat_matrix, of_a_model
from tests.support.samples import codes, panel

DATA = panel(3, n_clusters=12, mean_size=400).assign(
    count=lambda d: np.floor(np.exp(d.y / 2)), firm=lambda d: d.index % 37, lone=lambda d: d.post * (d.g == 3)
)
REQUESTS = [
    ("regression", "y ~ x + d:post + C(shift) + z:C(year) | g", {"weights": "w"}),
    ("regression", "y ~ x + lone | team[z] + firm + year", {}),
    ("regression", "y ~ x + d:post | firm + g", {"vcov": "CV3"}),
    ("regression", "y ~ x + d + C(year)", {"vcov": "CV2", "df": "bell_mccaffrey"}),
    ("regression", "count ~ x + C(shift) | firm + team", {"estimator": "poisson"}),
    ("regression", "count ~ x | year", {"estimator": "poisson", "vcov": "CV3"}),
    ("wild-bootstrap", "y ~ x | firm + team", {"variant": "WCR-S", "replications": 99, "seed": 1}),
]


def figures(data, analysis, text, fields):
    result = analyse(analysis, data, text, cluster="g", **fields)
    rows = result.tests or result.coefficients
    return [getattr(row, name) for row in rows for name in ("estimate", "p_value", "conf_low")], result.warnings


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize("request_", REQUESTS, ids=lambda request: request[1])
def test_pieces_change_only_rounding_and_threads_change_nothing(request_, is_sorted, monkeypatch):
    data = DATA.sort_values(["team", "year"]) if is_sorted else DATA
    whole, warnings = figures(data, *request_)
    for module, name in [(threads, "WORTH_A_THREAD"), (absorption, "WORTH_A_THREAD"), (absorption, "DIRECT_LEVELS")]:
        monkeypatch.setattr(module, name, 0)
    for module, name in [(hat_matrix, "MANY_ROWS"), (of_a_model, "MANY_ROWS"), (grouping, "_MANY_ROWS")]:
        monkeypatch.setattr(module, name, 0)
    monkeypatch.setattr(arrays, "PIECE", 256)
    found = []
    for count in (1, 2, 5):
        monkeypatch.setattr(threads, "usable_threads", lambda count=count: count)
        found.append(figures(data, *request_))
    assert found[0] == found[1] == found[2]
    assert found[0] == (pytest.approx(whole, rel=1e-8), warnings)


def test_a_large_sample_still_finds_an_estimate_that_rests_on_one_cluster():
    data = panel(4, n_clusters=40, mean_size=2000).assign(most=lambda d: d.post * (d.g != 7), all=lambda d: d.g % 2)
    assert len(data) > hat_matrix.MANY_ROWS
    assert "rests_on_one_cluster" in codes(analyse("regression", data, "y ~ x + most | g + year", cluster="g"))
    assert "rests_on_one_cluster" not in codes(analyse("regression", data, "y ~ x + all:post | g + year", cluster="g"))


def test_the_earliest_error_is_raised_whichever_thread_meets_one_first(monkeypatch):
    monkeypatch.setattr(threads, "usable_threads", lambda: 3)

    def fail(item):
        time.sleep(0.05 * (item == 0))
        raise ValueError(item)

    with pytest.raises(ValueError, match="0"):
        threads.in_parallel(fail, range(9), np.inf)


def test_threads_that_ask_together_share_one_cached_value(monkeypatch):
    monkeypatch.setattr(threads, "usable_threads", lambda: 3)
    together, made = threading.Barrier(3, timeout=30), []

    class Slow:
        @threads.cached_property
        def value(self):
            time.sleep(0.05)
            made.append(object())
            return made[-1]

    slow = Slow()
    assert threads.in_parallel(lambda _: together.wait() is None or slow.value, range(3), np.inf) == made * 3
