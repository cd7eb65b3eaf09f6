"""Warnings about designs in which cluster-robust inference fails (MacKinnon, Nielsen and Webb 2023, section 6.1)."""

from collections.abc import Iterator, Sequence

import numpy as np

from gstar_core.analyses.common.model import Model
from gstar_core.analyses.common.treatment import regressor_column, with_any
from gstar_core.arrays import Floats, chunks
from gstar_core.data.grouping import Grouping
from gstar_core.data.hypotheses import Hypothesis
from gstar_core.errors import listing
from gstar_core.inference.heterogeneity import effective_number
from gstar_core.spec.results import Notice

FEW_CLUSTERS = 30
VERY_FEW_CLUSTERS = 12
FEW_TREATED = 6
FEW_EFFECTIVE_CLUSTERS = 15
DOMINANT_SHARE = 0.15


def cautions(model: Model, hypotheses: Sequence[Hypothesis], *, with_controls: bool = False) -> list[Notice]:
    """`with_controls` also looks at the intercept and the dummies, whose errors a coefficient table shows."""
    notices: list[Notice] = []
    for clusters in model.dimensions:
        if model.request.cluster:
            notices += _size_cautions(model, clusters)
        notices += _contrast_cautions(model, clusters, hypotheses)
        if with_controls:
            notices += _control_cautions(model, clusters)
    return notices


def dominant_share(sizes: Floats) -> float | None:
    """The largest cluster's share of the observations, if it stands out."""
    largest, total = float(sizes.max()), float(sizes.sum())
    stands_out = largest >= DOMINANT_SHARE * total and largest >= 3 * (total - largest) / (len(sizes) - 1)
    return largest / total if stands_out else None


def _size_cautions(model: Model, clusters: Grouping) -> Iterator[Notice]:
    if clusters.count < FEW_CLUSTERS:
        advice = "t tests with CV1 tend to reject too often, and CV3 or the wild bootstrap is safer"
        if len(model.dimensions) > 1:
            advice = "multiway clustering needs many in every dimension, so compare CV3 and one-way clustering"
        elif clusters.count <= VERY_FEW_CLUSTERS:
            advice = "with so few every method can fail, so see whether several agree"
        yield Notice(code="few_clusters", message=f"'{clusters.name}' has only {clusters.count} clusters; {advice}")
    sizes = clusters.sum(model.sample.weights)
    if (share := dominant_share(sizes)) is not None:
        what = "observations" if model.sample.weights is None or model.sample.weights_are_counts else "weight"
        message = (
            f"cluster {clusters.label(int(sizes.argmax()))} of '{clusters.name}' holds {share:.0%} of the {what}; "
            "CV1 is then too small, and CV3 or the WCR-S bootstrap is safer"
        )
        yield Notice(code="dominant_cluster", message=message)


def _subjects(model: Model, hypotheses: Sequence[Hypothesis]) -> dict[str, tuple[Floats, int | None]]:
    """By name, the contrasts to judge, and the coefficient if the contrast is one."""
    fit = model.fit
    subjects: dict[str, tuple[Floats, int | None]] = {}
    for hypothesis in hypotheses:
        for row in hypothesis.matrix:
            involved = np.flatnonzero(row)
            if len(involved) > 1 and fit.projection is not None:
                name = hypothesis.text if not hypothesis.is_joint else f"{hypothesis.text} (part {len(subjects) + 1})"
                subjects[name] = row @ fit.geometry.directions, None
            if len(involved) == 1 or fit.projection is None:
                subjects |= {fit.coefficients[i].name: (fit.geometry.directions[i], int(i)) for i in involved}
    return subjects


def few_treated(column: Floats, clusters: Grouping, information: Floats) -> str | None:
    """Says how a regressor sets a few clusters against the rest, if it does."""
    treated = with_any(column != 0, clusters)
    n_treated, n_control = int(treated.sum()), int((~treated).sum())
    if n_control and n_treated <= FEW_TREATED:
        return f"{n_treated} treated"
    # An untreated cluster is a control only if the estimate leans on it.
    if 0 < n_control <= FEW_TREATED and 3 * information[~treated].sum() >= information.sum():
        return f"{n_control} control"
    differing = int(with_any(column != column.max(), clusters).sum())
    return f"{differing} control" if 0 < differing <= FEW_TREATED and differing < clusters.count else None


def _contrast_cautions(model: Model, clusters: Grouping, hypotheses: Sequence[Hypothesis]) -> Iterator[Notice]:
    subjects = list(_subjects(model, hypotheses).items())
    hat = model.quick_hat(clusters)
    resting, sparse, uneven = [], [], []
    for part in chunks(len(subjects), clusters.count):
        alphas = np.column_stack([alpha for _, (alpha, _) in subjects[part]])
        for (name, (alpha, index)), information in zip(subjects[part], hat.information(alphas).T, strict=True):
            column = None if index is None else regressor_column(model, index)
            if len(needed := hat.deletions.needed_by(alpha)):
                resting.append(f"{name} (on {listing(clusters.labels(needed[:100]), 3)})")
            if column is not None and (how := few_treated(column, clusters, information)):
                sparse.append(f"{name} ({how})")
            elif (g_star := effective_number(information)) < min(FEW_EFFECTIVE_CLUSTERS, clusters.count / 2):
                uneven.append(f"{name} (G* = {g_star:.1f})")
    of = f"of '{clusters.name}'" if model.request.cluster else "(here, rows)"
    if resting:
        message = (
            f"{listing(resting)}: the estimate does not exist without that one cluster {of}, so no cluster-robust "
            "standard error, test or interval for it can be trusted; try randomization inference"
        )
        yield Notice(code="rests_on_one_cluster", message=message)
    if sparse:
        message = (
            f"{listing(sparse)}: with so few treated or control clusters {of}, CV1 rejects far too often and the "
            "restricted wild bootstrap too rarely; try CV2 with df = bell_mccaffrey, or randomization inference"
        )
        yield Notice(code="few_treated", message=message)
    if uneven:
        message = (
            f"{listing(uneven)}: a few of the {clusters.count:,} clusters {of} carry most of the information; "
            "CV1 is then too small, and CV3 or the WCR-S bootstrap is safer"
        )
        yield Notice(code="few_effective_clusters", message=message)


def _control_cautions(model: Model, clusters: Grouping) -> Iterator[Notice]:
    lost = model.quick_hat(clusters).deletions.loses(model.fit.geometry.directions.T)
    names = [c.name for c, is_lost in zip(model.fit.coefficients, lost, strict=True) if is_lost and c.is_control]
    if names:
        message = f"{listing(names, 3)}: each rests on single clusters of '{clusters.name}', so disregard their errors"
        yield Notice(code="controls_rest_on_one_cluster", message=message)
