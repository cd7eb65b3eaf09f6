"""One estimate for each treated and control cluster, on which the tests for few treated clusters build."""

from dataclasses import dataclass, replace

import numpy as np

from gstar_core.arrays import Bools, Floats
from gstar_core.data.grouping import Grouping, all_rows
from gstar_core.errors import InputError, unsupported
from gstar_core.fit.effects import Effects, non_redundant
from gstar_core.fit.fitting import outcome_values
from gstar_core.fit.least_squares import least_squares
from gstar_core.fit.record import Fit
from gstar_core.fit.regressors import build_regressors
from gstar_core.inference.cluster_estimates.options import EstimateOptions
from gstar_core.inference.cluster_estimates.own_regressions import Contrast, OwnRegressions
from gstar_core.inference.cluster_estimates.treatment_design import TreatmentDesign, treatment_designs
from gstar_core.language.terms import INTERCEPT
from gstar_core.model.advice import Advice
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import clusters_with_any, involves, regressor_column
from gstar_core.threads import cached_property

MOST_ROW_VISITS = 300_000_000
"""Each distinct path of a staggered treatment takes a pass over the rows."""
_PROBED = 12
"""The clusters whose leverage stands for that of their arm."""


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Treated against control clusters for one hypothesis, net of the model's other terms (few-treated.md)."""

    model: Model
    design: TreatmentDesign
    fit: Fit
    """The model's, in a panel with the effects of clusters and periods."""
    usable: Bools
    """All clusters but those in another arm of the treatment."""

    @cached_property
    def _selection(self) -> Floats:
        """The hypothesis as a contrast (1 × k) of the coefficients of `fit`."""
        selected = np.array([[each == self.design.coefficient for each in self.fit.coefficients]], float)
        selection: Floats = selected * self.design.hypothesis.matrix.sum()
        return selection

    @property
    def coefficient(self) -> float:
        """The tested term's estimate in `fit`."""
        return float((self._selection @ self.fit.estimates)[0])

    @cached_property
    def regressions(self) -> OwnRegressions:
        """Each cluster's own regression on a path."""
        return OwnRegressions(self.design, self.fit)

    @cached_property
    def contrast(self) -> Contrast:
        """The clusters' slopes on the treated clusters' common path, or else on the first treated one's."""
        path = self.design.paths[0] if self.design.common_path is None else self.design.common_path
        return self.regressions.contrast(path, self.model.sample.weights, self.usable)

    @cached_property
    def placebos(self) -> tuple[Floats, Floats]:
        """Every cluster's slope of the residuals on each treated cluster's path (treated × G), and each path's weight.

        A path's weight is its information in its own cluster, which is its share in the pooled coefficient.
        """
        design = self.design
        residuals = self.fit.projection.residuals
        treated = np.flatnonzero(design.treated)
        if design.common_path is not None:
            slopes = np.broadcast_to(self.contrast.of(residuals), (len(treated), design.clusters.count))
            return slopes, self.contrast.information[treated]
        paths, which = np.unique(np.nan_to_num(design.paths, nan=np.inf), axis=0, return_inverse=True)
        if len(paths) * len(residuals) > MOST_ROW_VISITS:
            detail = (
                f"{len(paths):,} distinct paths of the treatment on {len(residuals):,} rows are too many to compare"
            )
            raise unsupported("method", detail)
        needed = 24 * len(treated) * design.clusters.count
        self.model.limits.require("max_memory_bytes", needed, "the memory for the placebos, in bytes,", "cluster")
        slopes, information = np.empty((2, len(paths), design.clusters.count))
        for index, path in enumerate(np.where(np.isinf(paths), np.nan, paths)):
            contrast = self.regressions.contrast(path, self.model.sample.weights, self.usable)
            slopes[index] = contrast.of(residuals)
            information[index] = contrast.information
        return slopes[which.ravel()], information[which.ravel(), treated]

    def estimates_by(self, contrast: Contrast) -> Floats:
        """Each cluster's estimate (G) under a common path: its slope of the residuals, plus the effect if treated.

        All are shifted so that the controls have their raw mean. No test depends on that shift.
        """
        treated = self.design.treated
        estimates = contrast.of(self.fit.projection.residuals) + self.coefficient * treated
        shifts = (contrast.of(outcome_values(self.model.formula.outcomes[0], self.model.sample)) - estimates)[~treated]
        shifted: Floats = estimates + (np.nanmean(shifts) if np.isfinite(shifts).any() else 0)
        return shifted

    @cached_property
    def estimates(self) -> Floats:
        """Each cluster's estimate (G), or NaN. Under several paths a control has the weighted mean of its placebos."""
        if self.design.common_path is not None:
            return self.estimates_by(self.contrast)
        slopes, weights = self.placebos
        treated = self.design.treated
        estimates: Floats = (weights / (weights.sum() or np.nan))[weights > 0] @ slopes[weights > 0]
        estimates[treated] = self.coefficient + slopes[:, treated].diagonal()
        return estimates

    @cached_property
    def arms(self) -> tuple[Bools, Bools]:
        """The treated and the control clusters that have an estimate."""
        has_estimate = np.isfinite(self.estimates)
        return has_estimate & self.design.treated, has_estimate & ~self.design.treated

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of treated and of control clusters that have an estimate."""
        return int(self.arms[0].sum()), int(self.arms[1].sum())

    @property
    def is_reversed(self) -> bool:
        """Whether the controls are the fewer, so that the treated clusters show what chance alone does."""
        return self.design.common_path is not None and self.counts[1] < self.counts[0]

    @property
    def few(self) -> Bools:
        """The clusters of the smaller arm, usually the treated."""
        return self.arms[self.is_reversed]

    @property
    def many(self) -> Bools:
        """The clusters of the larger arm, which show what chance alone does."""
        return self.arms[not self.is_reversed]

    @property
    def arm_names(self) -> tuple[str, str]:
        """What to call the few, and the many."""
        return ("control", "treated") if self.is_reversed else ("treated", "control")

    def difference(self, estimates: Floats) -> float:
        """The treated clusters' mean estimate less the controls'."""
        return float(estimates[self.arms[0]].mean() - estimates[self.arms[1]].mean())

    def has_spread(self, estimates: Floats) -> bool:
        """Whether the estimates of the larger arm differ by more than rounding."""
        noise = 1e-7 * np.sqrt(self.fit.dispersion) * np.linalg.norm(self.fit.whitened(self._selection))
        return bool(np.ptp(estimates[self.many]) > noise)

    @cached_property
    def share_absorbed(self) -> float:
        """How much of the differences between clusters the other terms fit, beyond what a common mean would.

        They add noise to the estimate and take it from the residuals, and the tests allow for neither.
        """
        information = self.contrast.information
        many = np.flatnonzero(self.many)

        # The estimate's variance, against what it would be if the model had no other term.
        treated = self.placebos[1].sum()
        control = information[self.arms[1]].sum()
        of_estimate = 1 - (1 / treated + 1 / control) / float((self.fit.whitened(self._selection) ** 2).sum())

        # The leverage of a few clusters of the larger arm, beyond what their common mean gives them.
        chosen = many[:: -(-len(many) // _PROBED)].tolist()
        common = information[chosen].mean() / information[many].sum()
        return float(max(of_estimate, (self.contrast.leverage(self.fit, chosen).mean() - common) / (1 - common)))


def comparisons(model: Model, options: EstimateOptions) -> list[Comparison]:
    """The comparison for each hypothesis. Refuses one that leaves too few clusters to compare."""
    compared = [_comparison(model, options, design) for design in treatment_designs(model, options)]
    for comparison in compared:
        n_treated, n_control = comparison.counts
        if not min(n_treated, n_control) or comparison.many.sum() < 2:
            detail = (
                f"{comparison.design.hypothesis.text} has an estimate in {n_treated} treated and {n_control} control "
                f"clusters, which leaves {options.method} too few to compare"
            )
            raise InputError("not_estimable", detail, "hypotheses")
    return compared


def require_common_path(comparison: Comparison, method: str, advice: Advice) -> None:
    """Refuses treated clusters that differ in their dates or dose, for a method that needs them alike."""
    if comparison.design.common_path is None:
        detail = (
            f"{method} needs all treated clusters to have the same dates and dose, "
            f"but {comparison.design.coefficient.name} differs among them"
        )
        raise InputError("staggered_treatment", detail, "method", advice=advice)


def _comparison(model: Model, options: EstimateOptions, design: TreatmentDesign) -> Comparison:
    """Fits the two-way model, and sets aside the clusters that are in another arm of the treatment."""
    fit = model.remembered(
        ("two-way fit", design.clusters.name, options.time),
        lambda: _with_effects(model, [design.clusters, design.periods] if design.is_panel else []),
    )
    if design.coefficient not in fit.coefficients or fit.unidentified[fit.coefficients.index(design.coefficient)]:
        others = "the effects of clusters and periods" if design.is_panel else "a constant"
        detail = f"{design.coefficient.name} cannot be told from the other terms and {others}"
        raise InputError("not_identified", detail, "formula")
    usable = np.ones(design.clusters.count, bool)
    schema = model.sample.table.schema
    assert options.treatment is not None
    for index, other in enumerate(model.fit.coefficients):
        if other != design.coefficient and involves(other, options.treatment, schema) and other in fit.coefficients:
            column = regressor_column(model, index)
            assert column is not None
            usable &= design.treated | ~clusters_with_any(column != 0, design.clusters)
    return Comparison(model=model, design=design, fit=fit, usable=usable)


def _with_effects(model: Model, wanted: list[Grouping]) -> Fit:
    """The fit with these effects, or with none at least a constant. `post*treat` has only their coarser forms."""
    fit = model.fit
    sample = model.sample
    if not wanted and INTERCEPT in fit.coefficients:
        return fit
    absorbed = fit.effects.intercepts
    n_rows = len(sample.rows)
    lacking = [each for each in wanted or [all_rows(n_rows)] if not any(own.nested_in(each) for own in absorbed)]
    if not lacking:
        return fit
    effects = Effects(non_redundant([*fit.effects.sets, *lacking]), sample.weights)
    regressors = build_regressors(fit.terms, False, effects, n_rows, model.limits)
    outcome = outcome_values(model.formula.outcomes[0], sample)
    refitted = least_squares(regressors, fit.terms, outcome, effects, sample.n_obs)
    return replace(refitted, supplies=fit.supplies, repeats=fit.repeats)
