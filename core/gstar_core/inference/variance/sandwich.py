"""From a request's variance options to the variance of a fit."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gstar_core.analyses.adviser import Remedy, advice, called
from gstar_core.arrays import Bools, Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, LimitError, listing
from gstar_core.fit.fitting import outcome_values
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import remedies
from gstar_core.inference.leverage.singular_deletions import (
    MOST_REFITTED_ROWS,
    RefittedDeletions,
    refitted_deletions,
    singular_deletions,
)
from gstar_core.inference.variance.cv2_weighted import WeightedCV2
from gstar_core.inference.variance.eigenvalue_repair import repair, standardization
from gstar_core.inference.variance.record import (
    Part,
    Variance,
    counted_parameters,
    cv1_factor,
    lagged_parts,
    signed_groupings,
)
from gstar_core.model.fitted import Model
from gstar_core.sample.periods import period_notices, period_numbers
from gstar_core.spec.requests import Multiway, SmallSample, VarianceRequest, Vcov
from gstar_core.spec.results import Notice


@dataclass(frozen=True)
class VarianceOptions:
    vcov: Vcov = "CV1"
    small_sample: SmallSample = "xtreg"
    multiway: Multiway = "three_term"
    cluster_factor: Literal["each", "min"] = "each"
    singular: Literal["keep", "drop"] = "keep"
    lags: int = 0

    def settings(self, n_dimensions: int) -> dict[str, Any]:
        """Options that do not apply are None."""
        is_multiway = n_dimensions > 1 and self.vcov != "iid"
        return {
            "vcov": self.vcov,
            "small_sample": self.small_sample if self.vcov == "CV1" else None,
            "multiway": self.multiway if is_multiway else None,
            "cluster_factor": self.cluster_factor if is_multiway else None,
            "singular": self.singular if self.vcov == "CV3" else None,
        }


def variance_options(model: Model, vcov: Vcov, lags: int = 0) -> VarianceOptions:
    request = model.request
    usual = model.estimator.small_sample
    if not isinstance(request, VarianceRequest):
        return VarianceOptions(vcov, usual)
    small_sample = request.small_sample if request.sent("small_sample") else usual
    return VarianceOptions(vcov, small_sample, request.multiway, request.cluster_factor, request.singular, lags)


@dataclass(frozen=True)
class Term:
    """One grouping in a variance: the groups that count, and the signed factor on their sum of squares."""

    groups: Grouping
    factor: float
    used: Bools | slice


class Sandwich:
    def __init__(self, model: Model, options: VarianceOptions, survey: Variance | None = None) -> None:
        self.model = model
        self.options = options
        self.notices = model.nesting_notices()
        self._refitted: dict[Grouping, RefittedDeletions] = {}
        self._weighted_cv2: WeightedCV2 | None = None
        self.terms: list[Term] = []
        if survey is not None:
            self.variance = survey
            return
        if options.vcov == "iid":
            scores = np.sqrt(np.nan_to_num(model.fit.dispersion)) * np.eye(len(model.fit.estimates))
            self.variance = Variance(
                [[Part(1.0, scores)]], np.inf if model.fit.dispersion_is_known else model.df_residual
            )
            return
        model.require_whole_units()
        signed = signed_groupings(model.dimensions, options.multiway)
        needed = 24 * len(model.fit.estimates) * sum(groups.count for _, groups in signed)
        model.limits.require("max_memory_bytes", needed, "the memory for the clusters' scores, in bytes,", "formula")
        all_scores = [self._scores(groups) for _, groups in signed]
        used = [self._used(groups) for _, groups in signed]
        counts = [len(groups.sizes[kept]) for (_, groups), kept in zip(signed, used, strict=True)]
        fewest = min(counts[: len(model.dimensions)])
        for (sign, groups), kept, count in zip(signed, used, counts, strict=True):
            factor = self._factor(fewest if options.cluster_factor == "min" else count)
            self.terms.append(Term(groups, sign * factor, kept))
        parts = [Part(term.factor, scores[term.used]) for term, scores in zip(self.terms, all_scores, strict=True)]
        parts += self._lagged(parts)
        candidates = [parts + self._repair(parts)]
        if options.multiway == "max_se" and len(model.dimensions) > 1:
            candidates += [[part] for part in parts[: len(model.dimensions)]]
        self.variance = Variance(candidates, fewest - 1 if model.request.cluster else model.df_residual)

    @property
    def weighted_cv2(self) -> WeightedCV2 | None:
        """None without weights, or where they count rows."""
        model = self.model
        if self._weighted_cv2 is None and model.projection.weights is not None and not model.sample.weights_are_counts:
            self._weighted_cv2 = WeightedCV2(model.hat(model.clusters))
        return self._weighted_cv2

    def _factor(self, n_clusters: int) -> float:
        model, options = self.model, self.options
        if options.vcov == "CV1":
            counted = counted_parameters(model.fit, model.dimensions, options.small_sample)
            return cv1_factor(options.small_sample, n_clusters, model.sample.n_obs, counted)
        return (n_clusters - 1) / n_clusters if options.vcov == "CV3" else 1.0

    def _scores(self, groups: Grouping) -> Floats:
        model = self.model
        if self.options.vcov == "CV1":
            if model.request.cluster or not model.fit.has(Supply.HAT_MATRIX):
                return model.fit.scores(groups)
            projection = model.projection
            # k rows with the cross-products of all N rows' scores.
            return projection.basis.triangle(weighted(projection.residuals, projection.weights))
        if self.options.vcov == "CV2":
            return model.hat(groups).unbiased_scores if self.weighted_cv2 is None else self.weighted_cv2.scores
        if model.fit.has(Supply.HAT_MATRIX):
            return model.jackknife(groups).scores
        if (work := groups.count * len(groups.codes)) > MOST_REFITTED_ROWS:
            detail = (
                f"CV3 fits this estimator again without each of {groups.count:,} clusters, which takes {work:,} rows "
                f"in all, past the limit of {MOST_REFITTED_ROWS:,}{advice(model, remedies.CV1)}"
            )
            raise LimitError("limit_exceeded", detail, "vcov")
        self._refitted[groups] = refitted_deletions(model, groups)
        return self._refitted[groups].scores

    def _used(self, groups: Grouping) -> Bools | slice:
        if self.options.vcov != "CV3":
            return slice(None)
        refitted = self._refitted.get(groups)
        singular = singular_deletions(self.model, groups) if refitted is None else refitted.singular
        if not singular.any():
            return slice(None)
        failed = np.zeros(groups.count, bool) if refitted is None else refitted.failed
        keeps, n_left = self.options.singular == "keep", int((~singular).sum())

        def named(clusters: Bools) -> str:
            return f"without cluster {listing(groups.labels(np.flatnonzero(clusters)[:1000]))} of '{groups.name}'"

        if keeps and failed.any():
            remedy = Remedy("regression", {"singular": "drop", "vcov": "CV3"}) if n_left >= 2 else None
            detail = f"the model cannot be fitted {named(failed)}{advice(self.model, remedy)}"
            raise InputError("singular_deletions", detail, "singular")
        cause = f"the model is singular {named(singular)}"
        if not keeps and n_left < 2:
            remedy = None if failed.any() else Remedy(called(self.model), {"singular": "keep"})
            detail = f"{cause}, leaving CV3 fewer than two deletions{advice(self.model, remedy)}"
            raise InputError("singular_deletions", detail, "singular")
        without = f"uses the other {n_left:,} deletions, which understates the error of what is lost there"
        done = "takes the shortest of its solutions there" if keeps else without
        self.notices.append(Notice(code="singular_deletions", message=f"{cause}; CV3 {done}"))
        return slice(None) if keeps else ~singular

    def _repair(self, parts: list[Part]) -> list[Part]:
        model, multiway = self.model, self.options.multiway
        if not multiway.startswith("eigenvalue"):
            return []
        outcomes = [(outcome.name, outcome_values(outcome, model.sample)) for outcome in model.formula.outcomes]
        standardized = None if multiway == "eigenvalue" else standardization(model.fit, outcomes, model.sample.counts)
        if added := repair(parts, model.fit.bread, standardized):
            message = "the variance had negative eigenvalues, which were set to zero, moving every standard error"
            if multiway == "eigenvalue":
                message += ". The result depends on the regressors' units"
                message += advice(model, remedies.multiway(model, "eigenvalue_scaled"))
            self.notices.append(Notice(code="variance_repaired", message=message))
        return added

    def _lagged(self, parts: list[Part]) -> list[Part]:
        """Thompson's terms: lagged products of the periods' scores, less those within a unit, counted already."""
        model, time = self.model, self.model.request.time
        if not self.options.lags or time is None:
            return []
        if len(model.dimensions) != 2:
            raise InputError("unsupported_option", "'lags' needs two cluster columns that cross each other", "lags")
        by_time = [clusters.name for clusters in model.dimensions].index(time)
        periods, units, cells = model.dimensions[by_time], model.dimensions[1 - by_time], self.terms[2].groups
        numbers, lags = period_numbers(model.sample, time), self.options.lags
        if 2 * lags >= periods.count:
            raise InputError("unsupported_option", f"{lags} lags need more than {2 * lags} periods", "lags")
        self.notices += period_notices(model.sample, time)
        return [
            *lagged_parts(parts[by_time], np.zeros(periods.count, np.intp), numbers[periods.representative], lags),
            *lagged_parts(parts[2], units.codes[cells.representative], numbers[cells.representative], lags),
        ]
