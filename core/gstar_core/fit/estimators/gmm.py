"""Two-step GMM, with a cluster-robust weight matrix and Hansen's J."""

from dataclasses import replace

import numpy as np
from scipy import special

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.estimator import Design, Estimator, Input
from gstar_core.fit.estimators.two_stage import two_stage
from gstar_core.fit.instrumented import fitted_change, moved, needs_instruments
from gstar_core.fit.record import Fit
from gstar_core.fit.supplies import Supply


class ClusterMoments:
    """The instruments' products with any residuals, cluster by cluster, and the fit that weights them by a variance."""

    def __init__(self, design: Design, start: Fit) -> None:
        """`start` is two-stage least squares."""
        self.start, self.clusters, multipliers = start, design.sample.cells(design.cluster), design.multipliers
        self.copies = np.ones(self.clusters.count)
        """How often a resample holds each cluster."""
        if multipliers is not None:
            self.copies = np.maximum(multipliers[self.clusters.representative], 1)
        self.at_start = self.of(start.geometry.projection.residuals, self.clusters)

    def of(self, residuals: Floats, groups: Grouping) -> Floats:
        return self.start.stages.instruments.sums(weighted(residuals, self.start.effects.weights), groups)

    def whitener(self, moments: Floats) -> Floats:
        """The root of the inverse of their variance."""
        values, vectors = np.linalg.eigh((moments.T / self.copies) @ moments)
        if values[0] <= 1e-12 * values[-1] or self.clusters.count <= len(values):
            detail = (
                f"{self.clusters.count:,} clusters cannot estimate the variance of {len(values)} moments; absorb "
                "dummies after '|', use fewer instruments, or use two-stage least squares"
            )
            raise InputError("singular_weight_matrix", detail, "estimator")
        root: Floats = vectors / np.sqrt(values)
        return root

    def influence(self, whitener: Floats) -> Floats:
        """What turns moments into a step in θ, under that weighting."""
        return whitener @ np.linalg.pinv(whitener.T @ self.start.stages.rotation).T

    def fit(self, step: Floats, whitener: Floats) -> Fit:
        start, influence = self.start, self.influence(whitener)
        residuals = start.geometry.projection.residuals - fitted_change(start, step)
        hansen, df = (
            float(((self.of(residuals, self.clusters).sum(axis=0) @ whitener) ** 2).sum()),
            len(whitener) - len(step),
        )
        figures = {"hansen_j": hansen, "hansen_df": df, "hansen_p_value": special.chdtrc(df, hansen)}
        return replace(moved(start, step, figures), scores=lambda groups: self.of(residuals, groups) @ influence)


def has_nothing_to_weight(fit: Fit) -> bool:
    """With as many moments as coefficients, or no residuals, every weighting gives two-stage least squares."""
    return bool(fit.stages.instruments.width == len(fit.estimates) or np.isnan(fit.dispersion))


def two_step_gmm(design: Design, outcome: Floats) -> Fit:
    """Weights the moments by the inverse of their cluster-robust variance at the 2SLS residuals (methods.md, F5)."""
    if has_nothing_to_weight(fit := two_stage(design, outcome)):
        return fit
    moments = ClusterMoments(design, fit)
    whitener = moments.whitener(moments.at_start)
    return moments.fit(moments.at_start.sum(axis=0) @ moments.influence(whitener), whitener)


ESTIMATOR = Estimator(
    name="gmm",
    family="GMM",
    fit=two_step_gmm,
    takes=Input.SUMS | Input.WEIGHTS | Input.ABSORBED_EFFECTS | Input.INSTRUMENTS,
    supplies=Supply.FIRST_STAGE,
    check=needs_instruments("gmm"),
    depends_on_clusters=True,
    names_follow_formula=True,
)
