"""Adds what a formula computes from other rows: lags, leads, differences and orthogonal polynomials.

They come from all of the data, before `subset` and missing values choose the sample, as in Stata and in R's lm.
"""

from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.arrays import Ints
from gstar_core.data.grouping import all_rows, is_text
from gstar_core.errors import InputError
from gstar_core.language.expressions import evaluate, require_column
from gstar_core.language.formula import Formula
from gstar_core.language.polynomials import POLYNOMIALS, with_polynomials
from gstar_core.language.shifts import Shift
from gstar_core.language.syntax import Call, Name, Node, Number, descendants
from gstar_core.language.writing import call
from gstar_core.sample.periods import (
    period_notices,
    periods_in_order,
    renumbering_advice,
    rows_apart,
    with_given_periods,
)
from gstar_core.sample.selection import Sample, complete_rows
from gstar_core.spec.requests import Request
from gstar_core.spec.results import Notice


def with_derived_columns(request: Request, formula: Formula, table: pa.Table) -> tuple[pa.Table, list[Notice]]:
    table, notices = _with_shifts(request, formula, table) if formula.shifts else (table, [])
    degrees: dict[Node, int] = {}
    for variable in formula.variables:
        # Inner ones come first, as scale() must in poly(scale(x), 2).
        for node in reversed(list(descendants(variable.node))):
            match node:
                case Call(function, (operand, Number(degree))) if function in POLYNOMIALS:
                    degrees[operand] = max(int(degree), degrees.get(operand, 0))
    for operand, highest in degrees.items():
        table = with_polynomials(table, operand, evaluate(operand, table, "formula"), highest)
    return table, notices


def _with_shifts(request: Request, formula: Formula, table: pa.Table) -> tuple[pa.Table, list[Notice]]:
    assert request.time is not None
    time, unit = request.time, request.panel_unit
    panel = complete_rows(table, [time] if unit is None else [time, unit])
    if not len(panel.rows):
        raise InputError("empty_sample", f"no row has both a unit and a period of '{time}'", "time")
    units = all_rows(len(panel.rows)) if unit is None else panel.grouping(unit)
    step, doubts = request.time_step, list[Notice]()
    if step is None and time in panel.table.column_names:
        step, doubts = request.origin.program.time_step(time, panel.table[time])
    if step is not None:
        panel = with_given_periods(panel, time, _periods_by_step(panel, time, step))
    earlier = rows_apart(panel, units, time)
    for shift in formula.shifts:
        found, sources = earlier(shift.steps), np.full(len(table), -1)
        if not (found >= 0).any():
            detail = f"{shift.name} exists in no row, as no unit has two periods of '{time}' that far apart"
            may_exist = abs(shift.steps) < units.sizes.max() and step is None
            advice = f"; {renumbering_advice(time, units)}" if may_exist else ""
            advice += f"; one period is {step:g} of its units" if isinstance(step, int | float) else ""
            raise InputError("empty_sample", detail + advice, "time")
        sources[panel.rows] = np.where(found >= 0, panel.rows[found], -1)
        others = table.drop_columns([shift.name] if shift.name in table.column_names else [])
        table = others.append_column(shift.name, _shifted(shift, table, sources))
    return table, doubts + period_notices(panel, time, units)


def _periods_by_step(panel: Sample, time: str, step: float | Literal["unitary", "consecutive"]) -> Ints:
    """Each row's period, from 0, where neighbours are `step` apart."""
    if step == "consecutive":
        return periods_in_order(panel, time).codes
    values = evaluate(call("as.numeric", Name(require_column(time, panel.table.schema, "time"))), panel.table, "time")
    if step == "unitary":
        step = float(np.gcd.reduce(np.diff(np.unique(values)).clip(max=2**53).astype(np.int64))) or 1
    elif pa.types.is_timestamp(panel.table[time].type):
        step *= 86_400
    steps = (values - values.min()) / step
    if not (steps.max() < 2**53 and np.allclose(steps, steps.round(), rtol=0, atol=1e-6)):
        detail = f"the values of '{time}' are not a whole number of steps of {step:g} apart"
        raise InputError("invalid_time", detail, "time_step")
    periods: Ints = steps.round().astype(np.intp)
    return periods


def _shifted(shift: Shift, table: pa.Table, sources: Ints) -> pa.ChunkedArray | pa.Array:
    """`sources` has each row's earlier one, or -1."""
    rows, operand = pa.array(sources, mask=sources < 0), shift.operand
    if isinstance(operand, Name) and operand.name in table.column_names and not shift.is_difference:
        column = table[operand.name]
        if shift.fill is None:
            return column.take(rows)
        if is_text(column.type):
            raise InputError("not_numeric", f"'fill' needs numbers, and '{operand.name}' holds text", "formula")
    values = pa.array(evaluate(operand, table, "formula"), from_pandas=True)
    shifted = values.take(rows)
    if shift.fill is not None:
        shifted = pc.if_else(sources < 0, float(shift.fill), shifted)
    return pc.subtract(values, shifted) if shift.is_difference else shifted
