"""A fit's average prediction and average slope at changed regressors, each with its gradient in the coefficients."""

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.fitting import numeric_values
from gstar_core.language.derivatives import Derivative
from gstar_core.language.expressions import columns_in, evaluate
from gstar_core.language.syntax import Node
from gstar_core.language.terms import INTERCEPT, Coefficient, TermColumns, factor_levels
from gstar_core.language.variables import Variable
from gstar_core.model.fitted import Model

Columns = Mapping[int, Any]
"""Some regressors by their coefficients' places, each N values or one for all rows."""


class Regressors:
    """Makes any coefficient's regressor on one table, and each of their variables once."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table
        self._numbers: dict[Node, Floats] = {}
        self._factors: dict[Node, tuple[Grouping, dict[str, int]]] = {}

    def _part(self, node: Node, level: str | None) -> Any:
        if level is None:
            if node not in self._numbers:
                self._numbers[node] = evaluate(node, self.table, "formula")
            return self._numbers[node]
        if node not in self._factors:
            columns = tuple(columns_in(node, self.table.schema, "formula"))
            levels = factor_levels(Variable(node=node, is_factor=True, name="", columns=columns), self.table)
            self._factors[node] = levels, {levels.label(code): code for code in range(levels.count)}
        levels, codes = self._factors[node]
        return float(level in codes) if levels.count == 1 or level not in codes else levels.codes == codes[level]

    def _product(self, parts: list[Any]) -> Any:
        return 0.0 if any(np.ndim(part) == 0 and part == 0 for part in parts) else reduce(np.multiply, parts, 1.0)

    def column(self, coefficient: Coefficient) -> Any:
        return self._product([self._part(*part) for part in coefficient.key])

    def slope(self, coefficient: Coefficient, derivative: Derivative) -> Any:
        return sum(
            self._product([derivative.of(node), *(self._part(*part) for part in coefficient.key - {(node, None)})])
            for node, level in coefficient.key
            if level is None
        )


class Predictions:
    """Averages over the sample, with its weights (methods.md, M1 and M2).

    Gradients also have a place for each dropped term, which shows whether the average is identified.
    """

    def __init__(self, model: Model) -> None:
        self.fit = model.fit
        self.n_rows = len(model.sample.rows)
        weights = model.sample.weights
        self.shares = weighted(np.full(self.n_rows, 1 / (self.n_rows if weights is None else weights.sum())), weights)
        self.coefficients = [*self.fit.coefficients, *self.fit.dropped]
        self.estimates = np.append(self.fit.estimates, np.zeros(len(self.fit.dropped)))
        self.offset = sum(numeric_values(each, model.sample) for each in model.formula.offsets)
        places = {coefficient: place for place, coefficient in enumerate(self.coefficients)}
        terms = [*[TermColumns((INTERCEPT,), None)] * (INTERCEPT in places), *self.fit.terms]
        self._terms = [(term, np.array([places[each] for each in term.coefficients], np.intp)) for term in terms]

    def _index(self, changed: Columns) -> Floats:
        estimates = self.estimates.copy()
        index = self.offset + self._combination(changed)
        estimates[list(changed)] = 0
        for term, places in self._terms:
            if term.levels is None or term.columns is None:
                index += estimates[places[0]] * term.column(0, self.n_rows)
            else:
                index += weighted(np.append(estimates[places], 0)[term.columns][term.levels.codes], term.values)
        return index

    def _combination(self, columns: Columns) -> Floats:
        return sum(
            (self.estimates[place] * each for place, each in columns.items() if np.any(each)), np.zeros(self.n_rows)
        )

    def _averages(self, values: Floats, columns: Columns) -> Floats:
        """Those of the values times each of these columns, and zero in the other places."""
        result = np.zeros(len(self.estimates))
        scaled = values * self.shares
        total = scaled.sum()
        for place, column in columns.items():
            result[place] = scaled @ column if np.ndim(column) else total * column
        return result

    def _averages_of_all(self, values: Floats, changed: Columns) -> Floats:
        result = self._averages(values, changed)
        for term, places in self._terms:
            if places.size and places[0] not in changed:
                scaled = weighted(values * self.shares, term.values)
                if term.levels is None or term.columns is None:
                    result[places] = scaled.sum()
                else:
                    result[places] = term.levels.sum(scaled)[term.columns >= 0]
        return result

    def _curves(self, changed: Columns) -> Iterator[tuple[tuple[Floats, Floats, Floats], Floats]]:
        """One for each cut point, or the only one; with the index's derivative in the cut points."""
        response = self.fit.response
        assert response is not None
        index = self._index(changed)
        k = len(self.fit.estimates)
        n_cuts = max(len(response.categories) - 1, 0)
        for cut in np.eye(len(self.estimates))[k - n_cuts : k] if n_cuts else [np.zeros(len(self.estimates))]:
            yield response.curve(index - cut @ self.estimates), -cut

    def _by_category(self, rows: list[Floats]) -> Floats:
        """From the chances of passing each cut point to those of each category, less a constant."""
        is_ordered = self.fit.response is not None and self.fit.response.categories
        return -np.diff(rows, axis=0, prepend=0, append=0) if is_ordered else np.array(rows)

    def level(self, changed: Columns) -> Floats:
        """For each category, the average prediction up to a constant, and after it its gradient."""
        if self.fit.response is None:
            return self._linear(changed)
        return self._by_category(
            [
                np.append(self.shares @ mean, self._averages_of_all(slope, changed) + (self.shares @ slope) * in_cuts)
                for (mean, slope, _), in_cuts in self._curves(changed)
            ]
        )

    def slope(self, derivatives: Columns) -> Floats:
        """The same for the average derivative, given those of the regressors."""
        if self.fit.response is None:
            return self._linear(derivatives)
        of_index = self._combination(derivatives)
        rows = []
        for (_, slope, bend), in_cuts in self._curves({}):
            gradient = self._averages_of_all(bend * of_index, {}) + (self.shares @ (bend * of_index)) * in_cuts
            rows.append(np.append(self.shares @ (slope * of_index), gradient + self._averages(slope, derivatives)))
        return self._by_category(rows)

    def _linear(self, columns: Columns) -> Floats:
        gradient = self._averages(np.ones(self.n_rows), columns)
        return np.append(gradient @ self.estimates, gradient)[None]
