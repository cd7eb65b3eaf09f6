"""One sample and one fit, shared by every step of an analysis."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pyarrow as pa

from gstar_core.arrays import Floats
from gstar_core.data.grouping import NO_CLUSTERING, Grouping
from gstar_core.errors import InputError, unsupported
from gstar_core.fit.estimator import Estimator, Input
from gstar_core.fit.fitting import estimator_for, fit_model
from gstar_core.fit.record import Fit, Projection
from gstar_core.language.formula import Formula, read_formula
from gstar_core.language.hypotheses import Hypothesis, default_hypotheses, read_hypothesis
from gstar_core.limits import Limits
from gstar_core.model.checks import id_fields
from gstar_core.model.repeated_terms import with_repeats_found
from gstar_core.sample.data_slips import read_as_cells
from gstar_core.sample.derived_columns import with_derived_columns
from gstar_core.sample.selection import Sample, draw_sample, one_row_per_observation, sorted_by_content
from gstar_core.spec.programs import FitFacts, Program
from gstar_core.spec.requests import Request
from gstar_core.spec.results import Notice
from gstar_core.threads import cached_property

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Model:
    """A fit with its sample, clusters and hypotheses. It holds no method's options: each step is given its own."""

    specification: Request
    """Only the fields that every analysis has, which define the model and its sample."""
    formula: Formula
    estimator: Estimator
    sample: Sample
    fit: Fit
    limits: Limits
    psus: Grouping | None = None
    """In a survey design, the clusters: PSU ids repeat across strata."""
    equations: Mapping[str, "Model"] = field(default_factory=dict)
    """By name, those that it joins."""
    contrasts: Sequence[Hypothesis] = ()
    """Hypotheses that were not read from text."""
    takes_functions: bool = False
    """Whether hypotheses may be smooth functions, which are linearized at the estimates."""
    unjudged: tuple[str, ...] = ()
    """Hypotheses that a table shows only for completeness, so that the design is not judged by them."""
    _remembered: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @property
    def is_panel(self) -> bool:
        """Whether the fit itself needs `unit` and `time`."""
        return Input.PANEL in self.estimator.takes or bool(self.formula.shifts)

    @property
    def is_clustered(self) -> bool:
        """Otherwise each row is its own cluster."""
        return bool(self.specification.cluster)

    @property
    def level(self) -> str:
        """The level of clustering, as results name it."""
        return " and ".join(self.specification.cluster) or NO_CLUSTERING

    @property
    def unit(self) -> str | None:
        return self.specification.panel_unit

    def _specified(self, **changes: Any) -> "Model":
        return replace(self, specification=self.specification.model_copy(update=changes))

    def clustered_by(self, columns: list[str]) -> "Model":
        return self._specified(cluster=columns, **({"unit": self.unit} if self.is_panel else {}))

    def testing(self, hypotheses: list[str]) -> "Model":
        return self._specified(hypotheses=hypotheses)

    def with_contrasts(self, contrasts: Sequence[Hypothesis]) -> "Model":
        return replace(self.testing([each.text for each in contrasts]), contrasts=contrasts)

    def with_fit(self, fit: Fit) -> "Model":
        return replace(self, fit=fit, _remembered={})

    def remembered(self, key: Hashable, make: Callable[[], T]) -> T:
        """Something costly that follows from the fit, made once for all the steps of an analysis."""
        if key not in self._remembered:
            self._remembered[key] = make()
        made: T = self._remembered[key]
        return made

    def remembers(self, key: Hashable) -> bool:
        return key in self._remembered

    @cached_property
    def named_dimensions(self) -> list[Grouping]:
        """One for each cluster column, or else the single rows."""
        named = [self.sample.grouping(name) for name in self.specification.cluster] or [self.sample.cells([])]
        dimensions = named if self.psus is None else [self.psus]
        for clusters in dimensions:
            if clusters.count < 2:
                detail = f"'{clusters.name}' has one cluster in the sample, and a variance needs at least two"
                raise InputError("too_few_clusters", detail, "cluster")
        return dimensions

    @cached_property
    def dimensions(self) -> list[Grouping]:
        """Those that are not nested in another."""
        kept: list[Grouping] = []
        for clusters in sorted(self.named_dimensions, key=lambda clusters: clusters.count):
            if not any(clusters.nested_in(coarser) for coarser in kept):
                kept.append(clusters)
        return [clusters for clusters in dict.fromkeys(self.named_dimensions) if clusters in kept]

    @property
    def clusters(self) -> Grouping:
        """The dimension with the fewest clusters."""
        return min(self.dimensions, key=lambda clusters: clusters.count)

    @property
    def projection(self) -> Projection:
        return self.fit.projection

    @property
    def df_residual(self) -> int:
        return self.sample.n_obs - self.fit.n_parameters

    @cached_property
    def hypotheses(self) -> list[Hypothesis]:
        """Those of the request, or else one for each coefficient that is not a control."""
        if self.contrasts:
            return list(self.contrasts)
        fit, at = self.fit, self.fit.estimates if self.takes_functions else None
        texts, program = self.specification.hypotheses, self.specification.origin.program
        given = [read_hypothesis(text, fit.coefficients, fit.dropped, at, program) for text in texts]
        return given or default_hypotheses(fit.coefficients)

    def single_hypotheses(self, what: str) -> list[Hypothesis]:
        for hypothesis in self.hypotheses:
            if hypothesis.is_joint:
                detail = f"{what} takes single restrictions, and '{hypothesis.text[:80]}' is joint; send them as a list"
                raise unsupported("hypotheses", detail)
        return self.hypotheses

    def require_whole_units(self) -> None:
        """Random effects mix a unit's rows, so clusters must not split units."""
        unit = self.specification.unit
        if unit is None or not self.estimator.mixes_rows_of_a_unit:
            return
        if not any(self.sample.grouping(unit).nested_in(clusters) for clusters in self.dimensions):
            detail = f"random effects need each '{unit}' to lie in one cluster; cluster by it or by something coarser"
            raise InputError("not_nested", detail, "cluster")

    def nesting_notices(self) -> list[Notice]:
        if len(self.dimensions) == len(self.named_dimensions):
            return []
        kept = " and ".join(f"'{clusters.name}'" for clusters in self.dimensions)
        message = f"one cluster column is nested in another, so this is clustering by {kept} alone"
        return [Notice(code="nested_clusters", message=message)]

    def estimates_of(self, hypothesis: Hypothesis) -> Floats:
        return hypothesis.matrix @ self.fit.estimates


def sample_for(request: Request, formula: Formula, table: pa.Table) -> Sample:
    table, notices = with_derived_columns(request, formula, request.origin.program.view(table))
    sample = draw_sample(request, formula, id_fields(request), table)
    return replace(sample, warnings=(*sample.warnings, *notices))


def specification_of(request: Request) -> Request:
    shared = {name: getattr(request, name) for name in Request.model_fields}
    return Request.model_construct(request.model_fields_set & shared.keys(), **shared).coming_from(request.origin)


def _reviewed(program: Program, table: pa.Table, sample: Sample, fit: Fit) -> Sample:
    """The sample, with warnings of where the user's own program would print other figures."""
    facts = FitFacts(
        data=table,
        sample=sample.table,
        n_dropped=sample.n_dropped,
        n_levels=fit.effects.n_levels,
        n_absorbed=fit.effects.rank,
        collinear=[coefficient.name for coefficient in fit.dropped],
    )
    notices = program.review(facts)
    return replace(sample, warnings=(*sample.warnings, *notices)) if notices else sample


def build_model(
    request: Request,
    table: pa.Table,
    limits: Limits,
    *,
    draws_by_row: bool = False,
    needs_outcome: bool = True,
) -> Model:
    """`draws_by_row` says that random numbers will be given to single observations."""
    if (program := request.origin.program.given(table)) is not request.origin.program:
        request = request.coming_from(replace(request.origin, program=program))
    formula = read_formula(request.formula, table.schema, limits, needs_outcome=needs_outcome)
    estimator, ids = estimator_for(request, formula), id_fields(request)
    sample = sample_for(request, formula, table)
    if Input.OFFSET not in estimator.takes:
        formula = formula.with_offsets_in_the_outcome()
    if draws_by_row or not request.cluster:
        sample = one_row_per_observation(sample, limits)
    if draws_by_row:
        sample = sorted_by_content(sample, formula, ids)
    try:
        fit = fit_model(estimator, request, formula, sample, limits)
    except InputError as error:
        # Cells of one row each leave nothing to estimate, and the warning that says why would be lost.
        if error.code in ("no_coefficients", "too_few_observations") and (doubts := read_as_cells(formula)):
            raise InputError(error.code, f"{error.detail}. {doubts[0].message}", error.field) from None
        raise
    return Model(
        specification=specification_of(request),
        formula=formula,
        estimator=estimator,
        sample=_reviewed(request.origin.program, table, fit.smaller_sample or sample, fit),
        fit=with_repeats_found(fit, sample.table),
        limits=limits,
    )
