"""Effects that are the coefficients of dummies in one regression."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import LimitError
from gstar_core.fit.least_squares import least_squares
from gstar_core.fit.record import Geometry
from gstar_core.fit.regressors import build_regressors
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.language.terms import TermColumns, named_coefficient
from gstar_core.model.event_study.averages import Average, Averages, Claim
from gstar_core.model.event_study.specification import Specification, not_identified
from gstar_core.model.fitted import Model


class RegressionAverages(Averages):
    """Regresses the outcome on a dummy for each cell, beside the controls and the fixed effects."""

    def __init__(self, specification: Specification, cells: Grouping, controls: Sequence[TermColumns]) -> None:
        sample, effects, limits = specification.panel.sample, specification.effects, specification.limits
        dummies = tuple(named_coefficient(f"treated cell {each}") for each in range(1, cells.count))
        terms = [TermColumns(dummies, None, cells, np.arange(cells.count) - 1), *controls]
        _require_few_dummies(specification, sum(len(term.coefficients) for term in terms))
        regressors = build_regressors(terms, False, effects, len(sample.rows), limits)
        if not regressors.coefficients:
            raise not_identified([])
        fit = least_squares(regressors, terms, specification.outcome, effects, sample.n_obs)
        self._model = specification.model_of(fit)

        places = {each: place for place, each in enumerate(fit.coefficients)}
        self._places = np.array([places.get(each, -1) for each in dummies])
        is_identified = (self._places >= 0) & ~fit.unidentified[self._places]
        estimates = np.where(is_identified, fit.estimates[self._places], np.nan)
        super().__init__(specification.panel, specification.clusters, cells, estimates, cells.sum(sample.weights)[1:])

    @property
    def model(self) -> Model:
        return self._model

    def contrasts(self, averages: Sequence[Average]) -> Floats:
        """The averages as contrasts of the coefficients, q × k."""
        matrix = np.zeros((len(averages), len(self.model.fit.estimates)))
        for row, average in zip(matrix, averages, strict=True):
            row[self._places[average.members]] = average.shares
        return matrix

    def hypothesis(self, claim: Claim) -> Hypothesis:
        return Hypothesis(claim.name, self.contrasts(claim.averages), np.zeros(len(claim.averages)))

    def row_weights(self, averages: Sequence[Average]) -> Floats:
        projection = self.model.projection
        return weighted(projection.basis.dot(self.model.fit.whitened(self.contrasts(averages))), projection.weights)

    def as_coefficients(self, averages: Sequence[Average]) -> Model:
        fit, matrix, dummies = self.model.fit, self.contrasts(averages), self.dummies_of(averages)
        view = replace(
            fit,
            coefficients=dummies.coefficients,
            estimates=matrix @ fit.estimates,
            bread=matrix @ fit.bread,
            terms=[dummies],
            geometry=Geometry(fit.projection, matrix @ fit.bread),
            aliases={},
        )
        return replace(self.model, fit=view)


def _require_few_dummies(specification: Specification, count: int) -> None:
    what = "the number of dummies for cohorts and periods, with the controls',"
    try:
        specification.limits.require("max_design_width", count, what, "time")
    except LimitError as error:
        has_cells = specification.request.method in ("etwfe", "sun_abraham")
        others = ", and method = imputation or callaway_santanna needs none for each cohort" if has_cells else ""
        raise LimitError(
            error.code, error.detail, error.field, mend=f"wider periods would make fewer{others}"
        ) from None
