"""Each cluster's own regression on a path of the treatment, which for a control is a placebo."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats, as_dense
from gstar_core.data.grouping import Grouping
from gstar_core.fit.effects import Effects, dummy_products
from gstar_core.fit.record import Fit
from gstar_core.inference.cluster_estimates.treatment_design import TreatmentDesign
from gstar_core.threads import cached_property

_RANK = 1e-14


@dataclass(frozen=True)
class Contrast:
    """The weights on the rows that give each cluster's slope on a path: for a policy, its mean after less before."""

    clusters: Grouping
    rows: Floats
    information: Floats
    """The path's weighted sum of squares in each cluster, net of its own terms; zero where there is no slope."""

    def of(self, values: Floats) -> Floats:
        """Each cluster's slope (G) of these values on the path; NaN where it has none."""
        return np.where(self.information > 0, self.clusters.sum(self.rows * values), np.nan)

    def leverage(self, fit: Fit, chosen: list[int]) -> Floats:
        """The share of the path in each of some clusters that the model's terms and effects explain."""
        explained: Floats = (fit.projection.basis.sums(self.rows, self.clusters)[chosen] ** 2).sum(axis=1)
        if fit.effects.sets:
            sums = as_dense(dummy_products(fit.effects.sets, [self.clusters], self.rows)[:, chosen])
            norms = self.information[chosen] ** -0.5
            explained = explained + (sums * fit.effects.solve(sums, norms)).sum(axis=0)
        return explained * self.information[chosen]


@dataclass(frozen=True)
class OwnRegressions:
    """Gives every cluster the terms that a treated one has to itself, so that all slopes are made in the same way."""

    design: TreatmentDesign
    fit: Fit

    def contrast(self, path: Floats, weights: Floats | None, usable: Bools) -> Contrast:
        """The weights that give each usable cluster's slope on a path (T), net of the cluster's own terms.

        Periods in which the path is not known are left out.
        """
        clusters = self.design.clusters
        values = path[self.design.periods.codes]
        weights = np.isfinite(values) * (1.0 if weights is None else weights)
        nested = [each for each in self.fit.effects.sets if each.nested_in(clusters)]
        effects = Effects(nested if self.design.is_panel else [], weights)

        # Gram-Schmidt within every cluster at once, with the path last. A column that is collinear there drops out.
        earlier: list[tuple[Floats, Floats]] = []
        for column in map(np.nan_to_num, (*self._own_columns, values)):
            net = effects.sweep(column)
            for other, squares in earlier:
                net = net - other * (clusters.sum(weights * other * net) / squares)[clusters.codes]
            squares = clusters.sum(weights * net**2)
            earlier.append((net, np.where(squares > _RANK * clusters.sum(weights * column**2), squares, np.inf)))
        net, squares = earlier[-1]
        rows = weights * net / squares[clusters.codes]
        return Contrast(clusters, rows, np.where(usable & np.isfinite(squares), squares, 0))

    @cached_property
    def _own_columns(self) -> list[Floats]:
        """Trends by cluster, and what only the treated have, such as the other dummies of an event study."""
        design = self.design
        if not design.is_panel:
            return []
        columns = []
        for term in self.fit.terms:
            levels = term.levels
            if levels is not None and term.values is not None and _same(levels, design.clusters):
                columns.append(term.values)
        paths = (design.shared_path(column) for column in self._columns_of_the_treated())
        return columns + [path[design.periods.codes] for path in paths if path is not None]

    def _columns_of_the_treated(self) -> Iterator[Floats]:
        """The other regressors that are zero in every control cluster."""
        design = self.design
        kept = set(self.fit.coefficients) - {self.design.coefficient}
        controls = ~design.treated[design.clusters.codes]
        for term in self.fit.terms:
            present = controls if term.values is None else controls & (term.values != 0)
            if term.levels is None or term.columns is None:
                in_controls = {0} if present.any() else set()
            else:
                in_controls = set(term.columns[term.levels.sum(present.astype(float)) > 0].tolist())
            for index, coefficient in enumerate(term.coefficients):
                if coefficient in kept and index not in in_controls:
                    yield term.column(index, len(controls))


def _same(first: Grouping, second: Grouping) -> bool:
    """Whether two groupings sort the rows alike."""
    return first.count == second.count and first.nested_in(second)
