"""Finds what makes a design hard for cluster-robust inference: few, uneven or rarely treated clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from gstar_core.arrays import Floats, chunks
from gstar_core.data.grouping import Grouping
from gstar_core.errors import listing
from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage import quick_deletions_of, quick_hat_of
from gstar_core.inference.leverage.effective_clusters import effective_number
from gstar_core.inference.leverage.hat_matrix import HatMatrix
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import clusters_with_any, regressor_column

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
    largest, total = float(sizes.max()), float(sizes.sum())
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


def few_treated(column: Floats, clusters: Grouping, information: Floats) -> str | None:
    """Says how a regressor sets a few clusters against the rest, if it does."""
    if _is_no_treatment(column, clusters):
        return None
    treated = clusters_with_any(column != 0, clusters)
    n_treated, n_control = int(treated.sum()), int((~treated).sum())
    if n_control and n_treated <= FEW_TREATED:
        return f"{n_treated} treated"
    # An untreated cluster is a control only if the estimate leans on it.
    if 0 < n_control <= FEW_TREATED and 3 * information[~treated].sum() >= information.sum():
        return f"{n_control} control"
    differing = int(clusters_with_any(column != column.max(), clusters).sum())
    return f"{differing} control" if 0 < differing <= FEW_TREATED and differing < clusters.count else None


def hazards_in(model: Model, clusters: Grouping, hypotheses: Sequence[Hypothesis]) -> Hazards:
    """Remembered, since a bootstrap and a table's other columns ask about the same contrasts."""
    subjects, hat = list(_subjects(model, hypotheses).items()), quick_hat_of(model, clusters)
    key = hazards_in, hat, tuple((name, alpha.tobytes(), index) for name, (alpha, index) in subjects)
    return model.remembered(key, lambda: _hazards(model, hat, subjects))


def _hazards(model: Model, hat: HatMatrix, subjects: list[tuple[str, tuple[Floats, int | None]]]) -> Hazards:
    found = Hazards(clusters=(clusters := hat.clusters))
    for part in chunks(len(subjects), clusters.count):
        alphas = np.column_stack([alpha for _, (alpha, _) in subjects[part]])
        for (name, (alpha, index)), information in zip(subjects[part], hat.information(alphas).T, strict=True):
            column, deletions = (
                None if index is None else regressor_column(model, index),
                quick_deletions_of(model, clusters),
            )
            needed = np.empty(0, np.intp) if deletions is None else deletions.needed_by(alpha)
            how = None if column is None else few_treated(column, clusters, information)
            if column is not None and how == "1 treated":
                # The quick hat can miss even this.
                needed = np.union1d(needed, clusters.codes[np.argmax(column != 0)])
            if len(needed):
                found.resting[f"{name} (on {listing(clusters.labels(needed[:100]), 3)})"] = index
            if how:
                found.few_treated[f"{name} ({how})"] = index
                found.has_a_group_of_one |= how.startswith("1 ")
            elif (g_star := effective_number(information)) < min(FEW_EFFECTIVE_CLUSTERS, clusters.count / 2):
                found.uneven.append(f"{name} (G* = {g_star:.1f})")
    return found


def too_few_for_a_joint_test(model: Model, hypothesis: Hypothesis, df: float) -> float | None:
    """The effective clusters, if with so few the Wald test at 5% would reject far more, by Hotelling's law."""
    fit, q = model.fit, len(hypothesis.values)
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
    return any(hazards_in(model, clusters, hypotheses).resting for clusters in model.dimensions)
