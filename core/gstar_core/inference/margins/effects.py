"""The average effects of one column in one equation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.data.grouping import intersection
from gstar_core.data.spellings import spellings_of
from gstar_core.errors import unsupported
from gstar_core.inference.margins.predictions import Predictions, Regressors
from gstar_core.inference.margins.variables import regressors_of
from gstar_core.language.derivatives import Derivative
from gstar_core.language.syntax import Name
from gstar_core.language.terms import Coefficient, base_level, factor_levels
from gstar_core.language.variables import Variable
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import involves


@dataclass(frozen=True, kw_only=True)
class Effect:
    """One row of `margins`, before its variance is known."""

    name: str
    value: float
    gradient: Floats
    is_identified: bool
    has_jumps: bool = False
    """Whether the column also enters through a step, which a derivative misses."""


class EffectsOfColumns:
    """A number's average derivative, and a factor's average change from its base level (methods.md, M1 and M2)."""

    def __init__(self, model: Model) -> None:
        if model.fit.response is not None and model.fit.effects.sets:
            detail = (
                "a likelihood model's marginal effects depend on its fixed effects, and absorbed ones have no "
                "variance; write them as C(x) among the regressors"
            )
            raise unsupported("margins", detail)
        self.model = model
        self.table = model.sample.table
        self.predictions = Predictions(model)

    def of(self, column: str) -> Iterator[Effect]:
        """A column's effects: the changes between a factor's levels, or else the average slope."""
        variables = [each for each in regressors_of(self.model.formula) if column in each.columns]
        if factors := [each for each in variables if each.is_factor and each.node == Name(column)]:
            yield from self._changes(column, factors[0])
        elif variables:
            yield from self._slope(column, variables)

    def _using(self, column: str) -> dict[int, Coefficient]:
        own = {each for term in self.model.fit.terms for each in term.coefficients}
        coefficients = enumerate(self.predictions.coefficients)
        return {
            place: each for place, each in coefficients if each in own and involves(each, column, self.table.schema)
        }

    def _slope(self, column: str, variables: list[Variable]) -> Iterator[Effect]:
        derivative = Derivative(self.table, column, "formula")
        regressors = Regressors(self.table)
        slopes = {place: regressors.slope(each, derivative) for place, each in self._using(column).items()}
        if not any(map(np.any, slopes.values())):
            detail = f"the model is flat in '{column}' but for steps; make a column of the steps and use it as a factor"
            raise unsupported("margins", detail)
        if not all(np.isfinite(each).all() for each in slopes.values()):
            raise unsupported("margins", f"in some rows a term has no finite derivative in '{column}'")
        has_jumps = bool(derivative.steps) or any(each.is_factor for each in variables)
        rows = self.predictions.slope(slopes)
        return (replace(each, has_jumps=has_jumps) for each in self._effects(column, rows, np.abs(rows)))

    def _changes(self, column: str, factor: Variable) -> Iterator[Effect]:
        levels = factor_levels(factor, self.table)
        using = self._using(column)
        base = base_level(factor, levels)
        is_seen = self._in_every_cell(factor)

        def at(level: int) -> Floats:
            table = self.table
            rows = np.full(len(self.table), levels.representative[level])
            for name in (column, *spellings_of(column, table.schema)):
                table = table.set_column(table.schema.get_field_index(name), table.field(name), table[name].take(rows))
            regressors = Regressors(table)
            return self.predictions.level({place: regressors.column(each) for place, each in using.items()})

        at_base = at(base)
        for level in (each for each in range(levels.count) if each != base):
            if factor.choice is None or factor.choice.has(levels.label(level)):
                rows = at(level)
                for each in self._effects(factor.at(levels.label(level)), rows - at_base, abs(rows) + abs(at_base)):
                    yield replace(each, is_identified=each.is_identified and bool(is_seen[[level, base]].all()))

    def _in_every_cell(self, factor: Variable) -> Floats:
        """Whether each level occurs with every level of the factors that it is interacted with."""
        levels = factor_levels(factor, self.table)
        formula = self.model.formula
        is_seen = np.ones(levels.count)
        for term in (each for each in (*formula.terms, *formula.endogenous) if factor in each):
            if others := tuple(each for each in term if each.is_factor and each != factor):
                cells = self.model.sample.effect(others)
                is_seen *= np.bincount(levels.codes[intersection([levels, cells]).representative]) == cells.count
        return is_seen

    def _effects(self, name: str, rows: Floats, sizes: Floats) -> Iterator[Effect]:
        """`sizes` are those of the numbers from which the rows were made."""
        fit = self.model.fit
        k = len(self.model.fit.estimates)
        aliases = np.reshape([fit.aliases.get(each, np.zeros(k)) for each in fit.dropped], (-1, k))
        prefixes = [f"{each}:" for each in fit.response.categories] if fit.response else []
        for prefix, row, size in zip(prefixes or [""], rows, sizes, strict=True):
            mismatch = np.abs(row[1 + k :] - aliases @ row[1 : 1 + k])
            is_identified = bool((mismatch <= 1e-6 * (size[1 + k :] + np.abs(aliases) @ size[1 : 1 + k])).all())
            yield Effect(name=prefix + name, value=row[0], gradient=row[1 : 1 + k], is_identified=is_identified)
