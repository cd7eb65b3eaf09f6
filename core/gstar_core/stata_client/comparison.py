"""Makes sure that gstar fits the model that Stata did: on the same rows, and with the same estimates."""

import re
from collections.abc import Sequence

import pyarrow as pa

from gstar_core.analyses.registry import ANALYSES
from gstar_core.errors import InputError, reworded
from gstar_core.formats.stata_names import stata_names
from gstar_core.limits import Limits
from gstar_core.spec.parsing import validated
from gstar_core.spec.regression import RegressionRequest, RegressionResult
from gstar_core.spec.results import Estimate
from gstar_core.stata_client.estimates import Estimates, parts_of
from gstar_core.stata_client.request_file import StataRequest

_OF_THE_FIT = ("cluster", "unit", "time", "time_step")
"""The options beside a command that its fit may need."""
_LINEAR_SHARE = 1e-3
_ITERATED_SHARE = 1e-2
"""Of a standard error: how far Stata's iterations may stop from the solution."""


def check_fits(request: StataRequest, table: pa.Table, limits: Limits) -> None:
    """Fits each command by itself, and refuses the request unless the fit is Stata's."""
    analysis = ANALYSES["regression"]
    shared = {name: request.fields[name] for name in _OF_THE_FIT if name in request.fields}
    for number, estimates in enumerate(request.to_check, 1):
        with reworded(before=f"in model {number}, " if "models" in request.fields else ""):
            own = validated(RegressionRequest, {"command": estimates.on_its_sample, **shared})
            checked = analysis.resolve(own, table.schema, limits)
            result = analysis.plan_resolved(checked, table.select(checked.columns), limits).run()
            assert isinstance(result, RegressionResult)
            _compare_rows(estimates, result)
            _compare_estimates(estimates, result)


def _differs(cause: str) -> InputError:
    return InputError("differs_from_fit", cause, mend="the option nocheck goes on with gstar's own fit")


def _compare_rows(estimates: Estimates, result: RegressionResult) -> None:
    """gstar's rows are among those of e(sample), so they are the same if they are as many."""
    # poisson keeps the rows that it predicts perfectly, and they change no estimate.
    if estimates.n_obs not in (result.n_obs, result.n_obs + result.n_dropped.get("separated", 0)):
        cause = f"gstar finds {result.n_obs:,} observations and Stata {estimates.n_obs:,.0f}"
        raise _differs(f"{cause}. Have the data changed since the command, or do some have no cluster?")


def _key(name: str) -> tuple[tuple[str, str], ...]:
    """What a name stands for, whatever the order of its parts and their marks of base levels."""
    return tuple(sorted((re.sub("[a-z]", "", operators), variable) for operators, variable in parts_of(name)))


def _compare_estimates(estimates: Estimates, result: RegressionResult) -> None:
    share = _LINEAR_SHARE if result.settings["estimator"] == "ols" else _ITERATED_SHARE
    rows = dict(zip(map(_key, stata_names(row.term for row in result.coefficients)), result.coefficients, strict=True))
    estimated = estimates.estimated
    named = {_key(name) for name, _ in estimated}
    # Those whose names Stata writes otherwise, such as the dummies of xi, are known by their values.
    unclaimed = [row for key, row in rows.items() if key not in named]
    for name, value in estimated:
        own = rows.get(_key(name))
        # With absorbed effects Stata prints their mean as a constant, and gstar has none.
        if name == "_cons" and own is None:
            continue
        if _has_value(unclaimed if own is None else [own], value, share):
            continue
        cause = f"Stata's estimate for {name} is {value:.7g}, and gstar"
        cause += " has no such term" if own is None or own.estimate is None else f"'s is {own.estimate:.7g}"
        if result.dropped_terms:
            raise _differs(f"{cause}. They may omit different collinear terms, so leave those out of the command")
        raise _differs(f"{cause}. Have the data changed since the command, or did it not converge?")


def _has_value(rows: Sequence[Estimate], value: float, share: float) -> bool:
    return any(
        row.estimate is not None and abs(row.estimate - value) <= 1e-6 * abs(value) + share * (row.std_error or 0)
        for row in rows
    )
