"""Warnings about designs in which cluster-robust inference fails (MacKinnon, Nielsen and Webb 2023, section 6.1).

The gravest says what it means for the method in use, and advises another only if that does better there.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

import numpy as np

from gstar_core.errors import listing
from gstar_core.inference.cautions import remedies
from gstar_core.inference.cautions.hazards import FEW_CLUSTERS, VERY_FEW_CLUSTERS, Hazards, dominant_share, hazards_in
from gstar_core.inference.cautions.structure_warnings import structure_notices
from gstar_core.inference.leverage import quick_deletions_of
from gstar_core.language.hypotheses import Hypothesis, default_hypotheses
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.model.own_coefficients import own_coefficients
from gstar_core.spec.bootstrap import WILD_FORMS, Variant
from gstar_core.spec.requests import DfRule, Vcov

HAZARD_CODES = ("few_clusters", "few_treated", "few_effective_clusters", "dominant_cluster", "rests_on_one_cluster")
"""The warnings whose wording depends on the method in use."""

_Remedies = Callable[[], Sequence[Remedy | None]]


class Hazard(IntEnum):
    """From mild to grave. A method that allows for one allows for those before it."""

    NONE = 0
    FEW_CLUSTERS = 1
    UNEVEN_CLUSTERS = 2
    FEW_TREATED = 3
    ONE_CLUSTER = 4


@dataclass(frozen=True)
class MethodInUse:
    """What a warning needs to know of the test that it is about."""

    name: str
    allows_for: Hazard = Hazard.NONE
    imposes_null: bool = False


USUAL_TEST = MethodInUse("CV1")
"""What diagnostics speak of, which test nothing themselves."""


def wald_method(vcov: Vcov, df: DfRule) -> MethodInUse:
    """What a t or F test with this variance and rule allows for."""
    if df == "hansen":
        return MethodInUse("Hansen's test", Hazard.ONE_CLUSTER)
    if df in ("effective_clusters", "bell_mccaffrey", "imbens_kolesar", "young"):
        allows_for = Hazard.UNEVEN_CLUSTERS if df == "effective_clusters" else Hazard.FEW_TREATED
        return MethodInUse(f"{vcov} with these degrees of freedom", allows_for)
    return MethodInUse(vcov, Hazard.UNEVEN_CLUSTERS if vcov in ("CV3", "CV3L") else Hazard.NONE)


def bootstrap_method(variant: Variant, *, has_hat: bool = True) -> MethodInUse:
    """What this wild bootstrap allows for. WCR-C counts for less where the model has the better WCR-S."""
    if not WILD_FORMS[variant].imposes_null:
        return MethodInUse(f"the {variant} bootstrap")
    has_better = variant == "WCR-C" and has_hat
    allows_for = Hazard.FEW_CLUSTERS if has_better else Hazard.UNEVEN_CLUSTERS
    return MethodInUse(f"the {variant} bootstrap", allows_for, imposes_null=True)


def cautions(
    model: Model,
    hypotheses: Sequence[Hypothesis],
    method: MethodInUse | None,
    *,
    shows_all: bool = False,
    ignores_resting: bool = False,
) -> list[Finding]:
    """The warnings about the design, for these hypotheses and the test in use.

    `shows_all` also looks at the other coefficients, whose errors a table shows. Without a `method`, as where another
    warning defeats the methods that would be advised, only the facts are given. `ignores_resting` is for contrasts of
    which single clusters are known to decide only a small part.
    """
    if shows_all:
        own = own_coefficients(model, model.clusters, with_controls=False)
        hypotheses = [*(h for h in default_hypotheses(model.fit.coefficients) if not own[h.involved[0]]), *hypotheses]
    hypotheses = [each for each in hypotheses if each.text not in model.unjudged]
    hazards = [hazards_in(model, clusters, hypotheses) for clusters in model.dimensions]
    hazards = [replace(each, resting={}) for each in hazards] if ignores_resting else hazards
    cautioner = _Cautioner(model, hazards, method)
    notices = [*cautioner.of_contrasts(), *(cautioner.of_sizes() if model.is_clustered else ())]
    notices += structure_notices(model, hypotheses)
    return notices + (list(_control_cautions(model, hypotheses)) if shows_all else [])


class _Cautioner:
    """Goes from the gravest hazard to the mildest, so that none advises a method that a graver one defeats."""

    def __init__(self, model: Model, hazards: list[Hazards], method: MethodInUse | None) -> None:
        self.model = model
        self.hazards = hazards
        self.method = method

    def _explained(
        self, finding: Finding, hazard: Hazard, others: _Remedies, failure: str = "can reject too often"
    ) -> Finding:
        """If this is the gravest hazard, adds what it means for the method in use, and which others to try."""
        method = self.method
        if method is None:
            return finding
        self.method = None
        if method.allows_for >= hazard:
            how = "at the cost of nearly all power" if hazard == Hazard.ONE_CLUSTER else "only in part"
            return replace(finding, consequence=f", which {method.name} allows for {how}")
        return replace(finding, consequence=f", so {method.name} {failure}", advice=Advice(self.model, *others()))

    def _for_any_regressor(self) -> list[Remedy | None]:
        """The jackknife and the restricted bootstrap, each in the best form that can be had."""
        return [remedies.CV3.or_else(remedies.CV3L), remedies.WCR_S.or_else(remedies.WCR_C)]

    def _for_a_treatment(self, hazard: Hazard, contrasts: dict[str, int | None]) -> list[Remedy | None]:
        """A test whose degrees of freedom allow for this hazard, and randomization inference on the first contrast."""
        variance = remedies.HANSEN
        if hazard == Hazard.FEW_TREATED:
            # Where Bell and McCaffrey's test cannot be had, the jackknife is still better than CV1.
            variance = remedies.BELL_MCCAFFREY.or_else(remedies.CV3.local())
        index = next(iter(contrasts.values()))
        return [variance, remedies.randomization(self.model, index)]

    def _of(self, hazards: Hazards) -> str:
        return f"of '{hazards.clusters.name}'" if self.model.is_clustered else "(here, rows)"

    def of_contrasts(self) -> Iterator[Finding]:
        """The hazards of the tested contrasts: one decisive cluster, few treated ones, or uneven information."""
        for found in (each for each in self.hazards if each.resting):
            cause = f"the estimate does not exist without that one cluster {self._of(found)}"
            others = partial(self._for_a_treatment, Hazard.ONE_CLUSTER, found.resting)
            finding = Finding("rests_on_one_cluster", cause, subjects=list(found.resting))
            yield self._explained(finding, Hazard.ONE_CLUSTER, others, "cannot be trusted for it")
        for found in (each for each in self.hazards if each.few_treated):
            cause = f"few clusters {self._of(found)} are treated, or few are not"
            hazard = Hazard.ONE_CLUSTER if found.has_a_group_of_one else Hazard.FEW_TREATED
            how = "rarely" if self.method is not None and self.method.imposes_null else "often"
            others = partial(self._for_a_treatment, hazard, found.few_treated)
            finding = Finding("few_treated", cause, subjects=list(found.few_treated))
            yield self._explained(finding, hazard, others, f"can reject far too {how}")
        for found in (each for each in self.hazards if each.uneven):
            cause = f"a few of the {found.clusters.count:,} clusters {self._of(found)} carry most of the information"
            finding = Finding("few_effective_clusters", cause, subjects=found.uneven)
            yield self._explained(finding, Hazard.UNEVEN_CLUSTERS, self._for_any_regressor)

    def of_sizes(self) -> Iterator[Finding]:
        """The hazards of the clusters themselves: one that is very large, or too few of them."""
        sample = self.model.sample
        dimensions = self.model.dimensions
        what = "observations" if sample.weights is None or sample.weights_are_counts else "weight"
        dominant = [
            f"cluster {clusters.label(int(sizes.argmax()))} of '{clusters.name}' holds {share:.0%}"
            for clusters in dimensions
            if (share := dominant_share(sizes := clusters.sum(sample.weights))) is not None
        ]
        if dominant:
            finding = Finding("dominant_cluster", f"{' and '.join(dominant)} of the {what}")
            yield self._explained(finding, Hazard.UNEVEN_CLUSTERS, self._for_any_regressor)
        if few := [clusters for clusters in dimensions if clusters.count < FEW_CLUSTERS]:
            cause = " and ".join(f"'{clusters.name}' has only {clusters.count} clusters" for clusters in few)
            if len(dimensions) > 1:
                cause = f"multiway clustering needs many clusters in every dimension, but {cause}"
            elif few[0].count <= VERY_FEW_CLUSTERS:
                cause = f"every method can fail with {VERY_FEW_CLUSTERS} clusters or fewer, and {cause}"
            yield self._explained(Finding("few_clusters", cause), Hazard.FEW_CLUSTERS, self._for_any_regressor)


def _control_cautions(model: Model, hypotheses: Sequence[Hypothesis]) -> Iterator[Finding]:
    """Warns of coefficients that no hypothesis stands for and that rest on single clusters, such as their dummies."""
    judged = [hypothesis.involved[0] for hypothesis in hypotheses if len(hypothesis.involved) == 1]
    for clusters in model.dimensions:
        if (deletions := quick_deletions_of(model, clusters)) is None:
            continue
        lost = deletions.loses(model.fit.geometry.directions.T)
        lost[judged] = False
        if names := [model.fit.coefficients[index].name for index in np.flatnonzero(lost)]:
            cause = f"each rests on single clusters of '{clusters.name}', so disregard their errors"
            yield Finding("controls_rest_on_one_cluster", cause, subjects=[listing(names, 3)])
