"""One sample and one fit, shared by every step of an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pyarrow as pa

from gstar_core.analyses.findings import one_of_each
from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, unsupported
from gstar_core.fit.estimator import Estimator, Input
from gstar_core.fit.fitting import estimator_for, fit_model
from gstar_core.fit.record import Fit, Projection
from gstar_core.inference.leverage.hat_matrix import Hat, crossed_effects
from gstar_core.inference.leverage.jackknife import Jackknife
from gstar_core.language.formula import Formula, read_formula
from gstar_core.language.hypotheses import Hypothesis, default_hypotheses, read_hypothesis
from gstar_core.limits import Limits
from gstar_core.model.checks import ids_of
from gstar_core.model.identification import identification_notices
from gstar_core.sample.data_slips import read_as_cells
from gstar_core.sample.selection import Sample, draw_sample, one_row_per_observation, sorted_by_content
from gstar_core.spec.requests import Request
from gstar_core.spec.results import Notice

_QUICK_LEVELS = 300
_QUICK_NUMBERS = 5e7


@dataclass(frozen=True)
class Model:
    request: Request
    formula: Formula
    estimator: Estimator
    sample: Sample
    fit: Fit
    limits: Limits
    origin: Request
    """The request as the user sent it. A report derives others from it."""
    psus: Grouping | None = None
    """In a survey design, the clusters: PSU ids repeat across strata."""
    _hats: dict[tuple[Grouping, bool], Hat] = field(default_factory=dict, repr=False)
    _jackknives: dict[Grouping, Jackknife] = field(default_factory=dict, repr=False)

    @property
    def is_panel(self) -> bool:
        return Input.PANEL in self.estimator.takes

    def asked(self, request: Request) -> "Model":
        """The same fit under another request for it."""
        return replace(self, request=request)

    def clustered_by(self, columns: list[str]) -> "Model":
        request = self.request
        unit = {"unit": request.unit or request.cluster[0]} if self.is_panel else {}
        return self.asked(request.model_copy(update={"cluster": columns} | unit))

    def with_fit(self, fit: Fit) -> "Model":
        return replace(self, fit=fit, _hats={}, _jackknives={})

    @cached_property
    def named_dimensions(self) -> list[Grouping]:
        """One for each cluster column, or else the single rows."""
        named = [self.sample.grouping(name) for name in self.request.cluster] or [self.sample.cells([])]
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
        coefficients = self.fit.coefficients
        given = [read_hypothesis(text, coefficients, self.fit.dropped) for text in self.request.hypotheses]
        return given or default_hypotheses(coefficients)

    def single_hypotheses(self, what: str) -> list[Hypothesis]:
        for hypothesis in self.hypotheses:
            if hypothesis.is_joint:
                detail = f"{what} takes single restrictions, and '{hypothesis.text[:80]}' is joint; send them as a list"
                raise unsupported("hypotheses", detail)
        return self.hypotheses

    def hat(self, clusters: Grouping) -> Hat:
        if (clusters, True) not in self._hats:
            self._hats[clusters, True] = Hat(self.fit.geometry.projection, clusters)
        return self._hats[clusters, True]

    def jackknife(self, clusters: Grouping) -> Jackknife:
        return self._jackknives.setdefault(clusters, Jackknife(self.fit, self.hat(clusters)))

    def quick_hat(self, clusters: Grouping) -> Hat:
        """`hat`, or where many fixed effects cut across the clusters, that of the regressors alone.

        Both give the same partial leverage; only `hat` knows every singular deletion.
        """
        projection = self.fit.geometry.projection
        levels = sum(grouping.count for grouping in crossed_effects(projection.effects, clusters))
        if (clusters, True) in self._hats or (levels <= _QUICK_LEVELS and clusters.count * levels**2 <= _QUICK_NUMBERS):
            return self.hat(clusters)
        if (clusters, False) not in self._hats:
            self._hats[clusters, False] = Hat(projection.without_effects(), clusters)
        return self._hats[clusters, False]

    def require_whole_units(self) -> None:
        """Random effects mix a unit's rows, so clusters must not split units."""
        unit = self.request.unit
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

    def header(
        self,
        analysis: str,
        warnings: list[Notice],
        tested: Sequence[Hypothesis],
        resolved: Mapping[str, Any] | None = None,
        *,
        shows_all: bool = False,
    ) -> dict[str, Any]:
        """The fields that every result has. `resolved` overrides the request in `settings`.

        `shows_all` says that beside the `tested` hypotheses the result has a table of every coefficient.
        """
        request = self.request
        unidentified = identification_notices(self.fit, self.sample, tested, shows_all=shows_all)
        notices = (*unidentified, *self.sample.warnings, *self.fit.warnings, *warnings)
        settings = request.model_dump(mode="json") | {"hypotheses": [hypothesis.text for hypothesis in tested]}
        settings["weight_type"] = request.weight_type if request.weights else None
        if self.is_panel:
            settings["unit"] = request.unit or request.cluster[0]
        counts = {name: (self.psus or self.sample.grouping(name)).count for name in request.cluster}
        return {
            "analysis": analysis,
            "n_obs": self.sample.n_obs,
            "n_dropped": self.sample.n_dropped,
            "n_clusters": counts,
            "dropped_terms": [coefficient.name for coefficient in self.fit.dropped],
            "settings": settings | dict(resolved or {}),
            "warnings": one_of_each(notices),
        }

    def estimates_of(self, hypothesis: Hypothesis) -> Floats:
        return hypothesis.matrix @ self.fit.estimates


def build_model(
    request: Request, table: pa.Table, limits: Limits, *, draws_by_row: bool = False, needs_outcome: bool = True
) -> Model:
    """`draws_by_row` says that random numbers will be given to single observations."""
    formula = read_formula(request.formula, table.schema, limits, needs_outcome=needs_outcome)
    estimator, ids = estimator_for(request, formula), ids_of(request)
    sample = draw_sample(request, formula, ids, table)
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
        request=request,
        formula=formula,
        estimator=estimator,
        sample=fit.smaller_sample or sample,
        fit=fit,
        limits=limits,
        origin=request,
    )
