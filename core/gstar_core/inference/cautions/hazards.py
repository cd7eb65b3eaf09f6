"""Finds what makes a design hard for cluster-robust inference: few, uneven or rarely treated clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import special

from gstar_core.arrays import Floats, Ints, chunks
from gstar_core.data.grouping import Grouping
from gstar_core.errors import listing
from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage import quick_deletions_of, quick_hat_of
from gstar_core.inference.leverage.effective_clusters import effective_number
from gstar_core.inference.leverage.hat_matrix import HatMatrix
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import assignment_of, regressor_column
from gstar_core.sample.assignment import clusters_with_any

FEW_CLUSTERS = 30
VERY_FEW_CLUSTERS = 12
FEW_TREATED = 6
FEW_EFFECTIVE_CLUSTERS = 15
DOMINANT_SHARE = 0.15
JOINT_TEST_FAILS = 0.1


@dataclass(kw_only=True)
class Hazards:
    """The contrasts at risk under one clustering, in words, with the coefficient where the contrast is one."""

    clusters: Grouping
    resting: dict[str, int | None] = field(default_factory=dict)
    """Those that are lost with a single cluster."""
    few_treated: dict[str, int | None] = field(default_factory=dict)
    has_a_group_of_one: bool = False
    uneven: list[str] = field(default_factory=list)


def dominant_share(sizes: Floats) -> float | None:
    """The largest cluster's share of the observations, if it stands out."""
    largest = float(sizes.max())
    total = float(sizes.sum())
    stands_out = largest >= DOMINANT_SHARE * total and largest >= 3 * (total - largest) / (len(sizes) - 1)
    return largest / total if stands_out else None


def _subjects(model: Model, hypotheses: Sequence[Hypothesis]) -> dict[str, tuple[Floats, int | None]]:
    """By name, the contrasts to judge, and the coefficient if the contrast is one."""
    fit = model.fit
    subjects: dict[str, tuple[Floats, int | None]] = {}
    for hypothesis in hypotheses:
        for row in hypothesis.matrix:
            involved = np.flatnonzero(row)
            if len(involved) > 1 and fit.has(Supply.HAT_MATRIX):
                name = hypothesis.text if not hypothesis.is_joint else f"{hypothesis.text} (part {len(subjects) + 1})"
                subjects[name] = row @ fit.geometry.directions, None
            if len(involved) == 1 or not fit.has(Supply.HAT_MATRIX):
                subjects |= {fit.coefficients[i].name: (fit.geometry.directions[i], int(i)) for i in involved}
    return subjects


def _is_no_treatment(column: Floats, clusters: Grouping) -> bool:
    """Whether it is nowhere zero and has many values, as most regressors do; that spares a search by cluster."""
    some = slice(None, None, len(column) // 1000 + 1)
    below_the_top = np.unique(clusters.codes[some][column[some] < column[some].max()])
    return len(below_the_top) > FEW_TREATED and bool(column.all())


@dataclass(frozen=True)
class FewTreated:
    """The smaller side of a comparison, where it has only a few clusters."""

    count: int
    arm: Literal["treated", "control"]

    def __str__(self) -> str:
        return f"{self.count} {self.arm}"


def few_treated(model: Model, index: int, clusters: Grouping, information: Floats) -> FewTreated | None:
    """How a coefficient's regressor sets a few clusters against the rest; None if it does not.

    `information` (G) holds each cluster's part in the estimate.
    """
    column = regressor_column(model, index)
    if column is None or _is_no_treatment(column, clusters):
        return None
    treated = assignment_of(model, column, clusters, index).treated
    n_treated = int(treated.sum())
    n_control = clusters.count - n_treated
    if n_control and n_treated <= FEW_TREATED:
        return FewTreated(n_treated, "treated")

    # An untreated cluster is a control only if the estimate leans on it.
    if 0 < n_control <= FEW_TREATED and 3 * information[~treated].sum() >= information.sum():
        return FewTreated(n_control, "control")
    n_below_the_top = int(clusters_with_any(column != column.max(), clusters).sum())
    if 0 < n_below_the_top <= FEW_TREATED and n_below_the_top < clusters.count:
        return FewTreated(n_below_the_top, "control")
    return None


def _lone_treated_cluster(model: Model, index: int, clusters: Grouping) -> Ints:
    column = regressor_column(model, index)
    assert column is not None
    return np.flatnonzero(assignment_of(model, column, clusters, index).treated)


def hazards_in(model: Model, clusters: Grouping, hypotheses: Sequence[Hypothesis]) -> Hazards:
    """The hazards of these hypotheses under one clustering.

    They are remembered, since a bootstrap and a table's other columns ask about the same contrasts.
    """
    subjects = list(_subjects(model, hypotheses).items())
    hat = quick_hat_of(model, clusters)
    key = hazards_in, hat, tuple((name, alpha.tobytes(), index) for name, (alpha, index) in subjects)
    return model.remembered(key, lambda: _hazards(model, hat, subjects))


def _hazards(model: Model, hat: HatMatrix, subjects: list[tuple[str, tuple[Floats, int | None]]]) -> Hazards:
    found = Hazards(clusters=(clusters := hat.clusters))
    for part in chunks(len(subjects), clusters.count):
        alphas = np.column_stack([alpha for _, (alpha, _) in subjects[part]])
        for (name, (alpha, index)), information in zip(subjects[part], hat.information(alphas).T, strict=True):
            deletions = quick_deletions_of(model, clusters)
            needed = np.empty(0, np.intp) if deletions is None else deletions.needed_by(alpha)
            how = None if index is None else few_treated(model, index, clusters, information)
            if index is not None and how == FewTreated(1, "treated"):
                # The quick hat can miss even this.
                needed = np.union1d(needed, _lone_treated_cluster(model, index, clusters))
            if len(needed):
                found.resting[f"{name} (on {listing(clusters.labels(needed[:100]), 3)})"] = index
            if how:
                found.few_treated[f"{name} ({how})"] = index
                found.has_a_group_of_one |= how.count == 1
            elif (g_star := effective_number(information)) < min(FEW_EFFECTIVE_CLUSTERS, clusters.count / 2):
                found.uneven.append(f"{name} (G* = {g_star:.1f})")
    return found


def too_few_for_a_joint_test(model: Model, hypothesis: Hypothesis, df: float) -> float | None:
    """The effective clusters, if with so few the Wald test at 5% would reject far more, by Hotelling's T²."""
    fit = model.fit
    q = len(hypothesis.values)
    if q < 2 or not model.is_clustered:
        return None
    directions = fit.geometry.directions
    contrasts = hypothesis.matrix @ directions if fit.has(Supply.HAT_MATRIX) else directions[hypothesis.involved]
    alphas = np.linalg.qr(contrasts.T)[0]
    g_star = min(
        effective_number(quick_hat_of(model, each).information(alphas).sum(axis=1)) for each in model.dimensions
    )
    if (rest := g_star - q) <= 0:
        return g_star
    size = special.fdtrc(q, rest, special.fdtri(q, df, 0.95) * rest / (g_star - 1))
    return g_star if size > JOINT_TEST_FAILS else None


def rests_on_one(model: Model, hypotheses: Sequence[Hypothesis]) -> bool:
    """Whether any of these hypotheses cannot be estimated without some single cluster."""
    return any(hazards_in(model, clusters, hypotheses).resting for clusters in model.dimensions)
