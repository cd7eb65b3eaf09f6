"""A request's formula, with the effects of units and periods, as the columns of one panel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, listing
from gstar_core.fit.effects import Effects
from gstar_core.fit.fitting import absorbed_effects, estimator_for, outcome_values
from gstar_core.fit.record import Fit
from gstar_core.language.formula import Formula, read_formula
from gstar_core.language.syntax import written
from gstar_core.language.terms import Coefficient, TermColumns, build_terms
from gstar_core.limits import Limits
from gstar_core.model.event_study.panel import Panel
from gstar_core.model.fitted import Model, specification_of
from gstar_core.sample.selection import id_parts
from gstar_core.spec.did import DidRequest
from gstar_core.threads import cached_property


def with_two_way_effects(request: DidRequest, schema: pa.Schema, limits: Limits) -> Formula:
    """The request's formula, with the effects of its units and periods before any of its own."""
    names = (request.unit or request.cluster[0], request.time)
    effects = " + ".join("^".join(map(written, id_parts(name, schema))) for name in names)
    added = read_formula(f"~ 1 | {effects}", schema, limits, needs_outcome=False)
    formula = read_formula(request.formula, schema, limits)
    by_factors = {frozenset(term): term for term in (*added.effects, *formula.effects)}
    return replace(formula, intercept=False, effects=tuple(by_factors.values()))


@dataclass(frozen=True)
class Specification:
    """The outcome, controls and fixed effects in the rows of a panel."""

    request: DidRequest
    formula: Formula
    panel: Panel
    limits: Limits

    def on(self, panel: Panel) -> "Specification":
        """The same for other rows."""
        return self if panel is self.panel else replace(self, panel=panel)

    @cached_property
    def outcome(self) -> Floats:
        return outcome_values(self.formula.outcomes[0], self.panel.sample)

    @cached_property
    def effects(self) -> Effects:
        return absorbed_effects(self.formula.effects, self.formula.slopes, self.panel.sample)

    @cached_property
    def controls(self) -> list[TermColumns]:
        return build_terms(self.formula.terms, self.panel.sample.table, self.limits, spans_constant=True)

    @cached_property
    def clusters(self) -> Grouping:
        clusters = self.panel.sample.grouping(self.request.cluster[0])
        if clusters.count < 2:
            detail = f"'{clusters.name}' has one cluster in the sample, and a variance needs at least two"
            raise InputError("too_few_clusters", detail, "cluster")
        return clusters

    def names_among(self, coefficients: Sequence[Coefficient]) -> list[str]:
        """The names of those that are the formula's own controls."""
        own = {each for term in self.controls for each in term.coefficients}
        return [each.name for each in coefficients if each in own]

    def model_of(self, fit: Fit) -> Model:
        estimator = estimator_for(self.request, self.formula)
        return Model(
            specification=specification_of(self.request).model_copy(update={"unit": self.panel.unit}),
            formula=self.formula,
            estimator=estimator,
            sample=self.panel.sample,
            fit=replace(fit, supplies=estimator.supplies),
            limits=self.limits,
        )


def not_identified(culprits: list[str]) -> InputError:
    """The refusal where no cell has an effect, with the controls that are to blame."""
    cause = f"{listing(culprits)} is" if culprits else "the fixed effects are"
    detail = (
        f"no effect is identified, as {cause} collinear with the treatment. The formula must hold neither the "
        "treatment nor effects that leave its rows with no untreated ones to be compared with"
    )
    return InputError("not_identified", detail, "formula")
