"""Splits a model into the terms that change with the assignment of treatment, and the controls that do not."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from gstar_core.arrays import Bools, Floats
from gstar_core.errors import InputError
from gstar_core.fit.effects import Effects
from gstar_core.fit.fitting import absorbed_effects, outcome_values
from gstar_core.fit.record import Linearization, Projection
from gstar_core.fit.regressors import build_regressors
from gstar_core.inference.leverage.hat_matrix import HatMatrix
from gstar_core.inference.randomization.assignments import AssignmentDesign
from gstar_core.inference.randomization.derived_columns import DerivedColumns
from gstar_core.inference.randomization.options import NEEDS, Randomized, require_treatment_among_regressors
from gstar_core.inference.randomization.treatment_paths import listed_assignments, permutations, treatment_paths
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.language.terms import INTERCEPT, Coefficient, build_terms, column_of
from gstar_core.model.fitted import Model
from gstar_core.model.panel_structure import intercept_groups
from gstar_core.model.support import require_one_column
from gstar_core.model.treatment import assignment_of, columns_of, doses_of, involves
from gstar_core.threads import cached_property


class MovingTerms:
    """The treatment's paths, the ways to assign them, and the q columns that follow from them (methods.md, R1)."""

    def __init__(self, model: Model, design: Randomized) -> None:
        self.model = model
        fit = model.fit
        schema = model.sample.table.schema
        self.paths = treatment_paths(model, design.treatment, design.time)
        self.derived = DerivedColumns(model, self.paths, design.rebuild)
        assigned = [design.treatment, *self.derived.names]
        regressors = (*fit.coefficients, *fit.dropped)
        self.terms = [each for each in regressors if any(involves(each, name, schema) for name in assigned)]
        """The formula's regressors that move, dropped ones included."""
        if self._sees_only_changes:
            # Swapping two constant paths would then give the actual statistic again, and pass for another assignment.
            self.paths = self.paths.with_constant_paths_as_one()
        self.design: AssignmentDesign = (
            permutations(model, self.paths, design.strata)
            if design.assignments is None
            else listed_assignments(model, self.paths, design.assignments)
        )

    @property
    def _sees_only_changes(self) -> bool:
        """Whether the clusters' effects absorb all that a constant path does to the moving columns."""
        clusters = self.model.clusters
        has_effects = any(groups.nested_in(clusters) for groups in intercept_groups(self.model))
        is_alone = all(len(each.key) == 1 and len(columns_of(self.model, each)) == 1 for each in self.terms)
        return has_effects and is_alone and self.paths.periods.count > 1 and not self.derived.names

    def treated_clusters(self, hypothesis: Hypothesis) -> Bools:
        """The clusters that count as treated in the test of a hypothesis."""
        doses = doses_of(self.model, self.paths.treatment, any_text=True)
        return assignment_of(self.model, doses, self.model.clusters, hypothesis.involved[0]).treated

    @cached_property
    def _effects(self) -> tuple[Effects, list[Coefficient]]:
        """The fixed effects that stay, and as dummies those that follow from the assignment."""
        model = self.model
        formula = model.formula
        rebuilt = set(self.derived.names)
        all_effects = (*formula.effects, *formula.slopes)
        moving = [term for term in all_effects if any(rebuilt.intersection(variable.columns) for variable in term)]
        if not moving:
            return model.fit.effects, []
        intercepts = [term for term in formula.effects if term not in moving]
        slopes = [term for term in formula.slopes if term not in moving]
        terms = build_terms(moving, model.sample.table, model.limits, spans_constant=False)
        dummies = [coefficient for term in terms for coefficient in term.coefficients]
        return absorbed_effects(intercepts, slopes, model.sample), dummies

    @property
    def coefficients(self) -> list[Coefficient]:
        """The q coefficients of the moving columns: the regressors, and then the dummies of the effects that move."""
        return [*self.terms, *self._effects[1]]

    @cached_property
    def controls(self) -> HatMatrix:
        """The hat matrix of the terms that stay. Its projection holds the outcome in place of residuals."""
        model = self.model
        fit = self.model.fit
        effects = self._effects[0]
        terms = [term for term in fit.terms if term.coefficients and term.coefficients[0] not in self.terms]
        controls = build_regressors(terms, INTERCEPT in fit.coefficients, effects, len(model.sample.rows), model.limits)
        outcome = outcome_values(model.formula.outcomes[0], model.sample)
        return HatMatrix(Projection(controls.basis, effects, outcome), model.clusters)

    def controls_at(self, linear: Linearization) -> HatMatrix:
        """The same in the least-squares problem that stands for a likelihood, whose weights differ at each null."""
        if self._effects[1]:
            detail = "a fixed effect follows from the treatment, which only least squares can draw again"
            raise InputError("invalid_treatment", detail, "formula", mend="write it as a factor among the regressors")
        projection = linear.projection
        is_moving = [coefficient in self.terms for coefficient in self.model.fit.coefficients]
        basis = projection.basis.times(linalg.null_space(linear.bread[is_moving]))
        return HatMatrix(
            Projection(basis, projection.effects, projection.residuals), linear.groups(self.model.clusters)
        )

    def contrast(self, hypothesis: Hypothesis) -> Floats:
        """A hypothesis's restrictions on the q moving coefficients, one a row."""
        moving = self.coefficients
        selection: Floats = np.array([[a == b for b in moving] for a in self.model.fit.coefficients], float)
        return hypothesis.matrix @ selection

    def actual_columns(self) -> Floats:
        """The moving columns under the actual assignment, N × q."""
        return np.column_stack([column_of(coefficient, self.model.sample.table) for coefficient in self.coefficients])

    def columns_by_path(self) -> Iterator[Floats]:
        """For each path, the moving columns (N × q) as if every cluster had it."""
        return self.paths.columns(self.model.sample.table, self.coefficients, self.derived.rebuilt)


def moving_terms_of(model: Model, design: Randomized) -> MovingTerms:
    """The terms that move under a design, made once for a test and for the simulation that checks it."""
    NEEDS.require(model.estimator)
    require_one_column(len(model.specification.cluster), "randomization inference", or_none=True)
    require_treatment_among_regressors(model.formula, design.treatment)
    return model.remembered((MovingTerms, model.clusters, design), lambda: MovingTerms(model, design))
