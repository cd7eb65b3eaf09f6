"""Collects each cluster's estimate, and the tests that are made of them."""

from dataclasses import dataclass, field

import numpy as np

from gstar_core.arrays import Bools, Floats
from gstar_core.errors import listing
from gstar_core.inference.cluster_estimates.options import EstimateOptions
from gstar_core.inference.wald import t_test
from gstar_core.inference.wald.tests import Row, with_adjusted_p_values
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.advice import Advice
from gstar_core.model.findings import Finding, Findings
from gstar_core.model.fitted import Model
from gstar_core.spec.randomization import ClusterEstimate, ClusterEstimatesRow

SMALL_CLUSTER = 30


@dataclass(kw_only=True)
class EstimateTables:
    """The rows and warnings that the methods have in common."""

    model: Model
    options: EstimateOptions
    hypotheses: list[Hypothesis] = field(default_factory=list)
    clusters: list[ClusterEstimate] = field(default_factory=list)
    notices: list[Finding] = field(default_factory=list)
    settings: Row = field(default_factory=dict)
    """What the method chose where the request left it open."""

    def __post_init__(self) -> None:
        needed = 2000 * self.model.clusters.count * len(self.model.hypotheses)
        self.model.limits.require(
            "max_memory_bytes", needed, "the memory for the table of clusters, in bytes,", "cluster"
        )

    def warn(self, code: str, cause: str, *, about: str | None = None, advice: Advice | None = None) -> None:
        """Adds a finding, which may be `about` one hypothesis."""
        self.notices.append(Finding(code, cause, subjects=[] if about is None else [about], advice=advice))

    def add(
        self, hypothesis: Hypothesis, estimates: Floats, treated: Bools | None = None, *, needs_normal: bool = True
    ) -> Row:
        """Lists a hypothesis's estimate in each cluster (G), warns of gaps, and returns the start of its test's row.

        `needs_normal` says that the test takes each estimate to be normal, so that small clusters deserve a warning.
        """
        clusters = self.model.clusters
        used = np.isfinite(estimates)
        sizes = clusters.sum(self.model.sample.observations)
        self.hypotheses.append(hypothesis)
        self.clusters += [
            ClusterEstimate(
                hypothesis=hypothesis.text,
                cluster=clusters.label(index),
                n_obs=int(sizes[index]),
                estimate=estimates[index],
                treated=None if treated is None else bool(treated[index]),
            )
            for index in range(clusters.count)
        ]
        if not used.all():
            names = listing(clusters.labels(np.flatnonzero(~used)[:1000]), 20)
            self.warn(
                "clusters_left_out",
                f"{hypothesis.text} cannot be estimated in cluster {names}, which the test leaves out",
            )
        if needs_normal and (small := int((sizes[used] < SMALL_CLUSTER).sum())):
            message = (
                f"{small:,} clusters have fewer than {SMALL_CLUSTER} rows, but each estimate must be nearly normal"
            )
            self.warn("small_clusters", message)
        return {"hypothesis": hypothesis.text, "null_value": hypothesis.values[0], "n_clusters": int(used.sum())}

    def add_errors(self, errors: Floats) -> None:
        """Gives the estimates that were added last their standard errors."""
        latest = zip(self.clusters[-len(errors) :], errors, strict=True)
        self.clusters[-len(errors) :] = [ClusterEstimate(**dict(row) | {"std_error": error}) for row, error in latest]

    def t_test(self, hypothesis: Hypothesis, estimate: float, error: float, df: float) -> Row:
        """A t test's figures. They are missing, with a warning, if the error is no more than rounding."""
        fit = self.model.fit
        if not error > 1e-7 * np.sqrt(fit.dispersion) * np.linalg.norm(fit.whitened(hypothesis.matrix)):
            self.warn(
                "zero_variance", "the clusters' estimates have no spread, so there is no test", about=hypothesis.text
            )
            error = np.nan
        return t_test(estimate, error, hypothesis.values[0], df, self.options.confidence)

    def findings(self, rows: list[Row]) -> Findings:
        """The tests' rows, with the clusters' estimates and the warnings."""
        tests = [ClusterEstimatesRow(**row) for row in with_adjusted_p_values(rows)]
        tables = {"tests": tests, "clusters": self.clusters}
        return Findings(tables=tables, tested=self.hypotheses, notices=self.notices, settings=self.settings)
