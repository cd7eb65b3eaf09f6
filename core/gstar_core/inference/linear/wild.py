"""The wild cluster bootstrap of an estimator that is linear in the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.inference.bootstrap.wild_blocks import DrawnArrays, run_block
from gstar_core.inference.leverage.hat_blocks import SINGULAR
from gstar_core.inference.linear.directions import beside, orthonormalizer, per_weight
from gstar_core.inference.linear.wald import LinearTests
from gstar_core.inference.simulation import SimulatedTests, WildWeights
from gstar_core.inference.simulation.confidence_sets import AffineDraws
from gstar_core.inference.simulation.p_values import PValueRule
from gstar_core.inference.simulation.statistics import products_over_clusters, wald_statistics
from gstar_core.inference.wald.tests import Row
from gstar_core.model.event_study import Claim
from gstar_core.model.findings import Finding
from gstar_core.plans import Block, Plan
from gstar_core.spec.bootstrap import WildForm


@dataclass(frozen=True, kw_only=True)
class _Bootstrap:
    """One claim's draws, from the clusters' sums of v vectors of errors (methods.md, X13).

    A single restriction that imposes its null has two vectors: the errors at t = 0, and their slope in t.
    """

    row: Row
    totals: Floats
    """The clusters' parts of the estimates, v × q × G."""
    own: Floats
    """The same for the terms, before the parameters are estimated again."""
    across: Floats
    """The clusters' parts of the parameters, v × r × G."""
    loadings: Floats
    """q × G × r."""

    def draw(self, weights: Floats) -> dict[str, Floats]:
        totals = self.totals @ weights
        terms = self.own[..., None] * weights - self.loadings @ (self.across @ weights)[:, None]
        if len(self.loadings) > 1:
            return {"statistics": wald_statistics(totals[0], products_over_clusters(terms[0]))[None]}
        products = products_over_clusters(terms[:, 0])
        rows = np.zeros((5, weights.shape[1]))
        rows[: len(totals)] = totals[:, 0]
        rows[2 : 1 + 2 * len(totals)] = products[np.triu_indices(len(totals))]
        return {"affine": rows}

    def finish(self, tests: SimulatedTests, arrays: DrawnArrays) -> None:
        if len(self.loadings) > 1:
            tests.add(self.row, arrays["statistics"][0])
        else:
            tests.add_affine(self.row, AffineDraws.from_rows(*arrays.by_block("affine")), self.row["std_error"])


def _stretched(errors: Floats, directions: Floats, clusters: Grouping, weights: Floats | None) -> Floats:
    """Each cluster's residuals (N × v) from the fit of some orthonormal directions to the other clusters alone."""
    result = errors.copy()
    for cluster in range(clusters.count):
        rows = clusters.rows_of(cluster)
        own = directions[rows]
        scaled = weighted(own, None if weights is None else weights[rows])
        leverages, axes = np.linalg.eigh(scaled.T @ own)
        # What only this cluster determines has no such residual.
        gains = 1 / np.where(1 - leverages > SINGULAR, 1 - leverages, -1)
        result[rows] += own @ (axes @ weighted(axes.T @ (scaled.T @ errors[rows]), gains))
    return result


def _bootstrap_of(tester: LinearTests, claim: Claim, row: Row, form: WildForm) -> _Bootstrap:
    estimator, clusters, weights = tester.source.estimator, tester.source.clusters, tester.source.panel.sample.weights
    of_estimates = estimator.weights(claim.members)
    terms = estimator.term_weights(form.vcov, claim.members)
    transform, _ = orthonormalizer(per_weight(of_estimates, weights), weights)
    tested = per_weight(of_estimates, weights) @ transform

    # Under the null, the errors also hold the least change of the outcome that moves the estimates as far as they are.
    errors = estimator.residuals[:, None]
    if form.imposes_null and claim.is_joint:
        errors = errors + tested @ transform.T @ claim.estimates[:, None]
    elif form.imposes_null:
        errors = np.hstack([errors, tested @ transform.T * row["std_error"]])
    if form.is_jackknifed:
        plain = terms if form.vcov == "CV1" else estimator.term_weights("CV1", claim.members)
        directions = per_weight(plain.columns, weights)
        others = beside(directions @ orthonormalizer(directions, weights)[0], tested, weights)
        errors = _stretched(errors, others if form.imposes_null else np.hstack([tested, others]), clusters, weights)

    def sums(columns: Floats) -> Floats:
        return np.array([clusters.sum(weighted(columns, each)).T for each in errors.T])

    unit = 1 if claim.is_joint else row["std_error"]
    scale = np.sqrt(tester.factor) / unit
    return _Bootstrap(
        row=row,
        totals=sums(of_estimates) / unit,
        own=sums(terms.own) * scale,
        across=sums(terms.columns),
        loadings=terms.loadings * scale,
    )


def linear_bootstrap(
    tester: LinearTests, claims: Sequence[Claim], form: WildForm, weights: WildWeights
) -> Plan[tuple[list[Row], list[Finding]]]:
    """Tests each claim, and inverts a single one's test for a confidence set. The `tester` has the form's variance."""
    rows = tester.tests(claims)
    bootstraps = [
        None if np.isnan(row["statistic"]) else _bootstrap_of(tester, claim, row, form)
        for claim, row in zip(claims, rows, strict=True)
    ]

    def combine(blocks: Sequence[Block]) -> tuple[list[Row], list[Finding]]:
        found = SimulatedTests(
            p_value_rule=PValueRule(),
            confidence=tester.confidence,
            replications=weights.total,
            enumerated=weights.enumerated,
        )
        for index, (bootstrap, row) in enumerate(zip(bootstraps, rows, strict=True)):
            if bootstrap is None:
                found.add_untestable(row)
            else:
                bootstrap.finish(found, DrawnArrays(blocks, index))
        if weights.n_possible / 2 > weights.total:
            found.warn_if_coarse(weights.total)
        else:
            found.warn_if_coarse(weights.n_possible / 2, limited_by="the clusters allow no more of these weights")
        return found.rows, [*tester.notices, *found.notices]

    return Plan(weights.block_sizes, partial(run_block, bootstraps, weights), combine)
