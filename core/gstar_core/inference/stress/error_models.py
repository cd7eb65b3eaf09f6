"""The fixed error models from which the stress test draws outcomes. None of them looks at the real outcome.

Each begins from errors of variance one, of which a share ρ is a shock to the whole cluster. It is stated for the m
coordinates of each cluster in a `ClusterSpace`, so a draw costs nothing for each row.
"""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.inference.leverage.hat_blocks import transposed
from gstar_core.inference.stress.cluster_space import MOST_NUMBERS, ClusterSpace
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import assignment_of, dummy_rows, regressor_column
from gstar_core.spec.report import ErrorLaw

SHARED = 0.2
"""ρ, the correlation of two errors in one cluster."""
STRONGLY_SHARED = 0.5
"""The same where the clusters' shocks are skewed or serially correlated."""
NOISIER = 3
"""How many times the others' standard deviation the noisier clusters have."""
PERSISTENCE = 0.8
"""The autocorrelation of a cluster's shocks from one period to the next."""
SLOPES_ADD = 2
"""What effects that vary by cluster add to the estimate's variance, as a multiple of what it is without them."""


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What the error models need to know of a design."""

    periods: Grouping | None = None
    """In their order."""
    treated: Bools | None = None
    """By cluster, where the tested term is a treatment of some."""
    exposure: Floats | None = None
    """The tested regressor as the data give it, if it is 0 or 1."""
    dose: Floats | None = None
    """Or else each cluster's mean of it, if it is never negative."""
    skews_trends: bool = True
    """Whether a cluster's skewed shock also tilts its path. It does not where clusters cross."""

    def slope_shape(self, tested_rows: Floats) -> Floats:
        """The shape (N) of the error that an effect of its own gives a cluster, from the tested regressors (N × q)."""
        return tested_rows.sum(axis=1) if self.exposure is None else self.exposure


def _is_never_negative(model: Model, index: int, column: Floats) -> bool:
    """Stand-in rows can be negative where the data are not."""
    sums = model.sample.sums
    name = model.fit.coefficients[index].name
    return bool(column.min() >= 0) or (sums is not None and name in sums.never_negative)


def setting_of(model: Model, periods: Grouping | None, clusters: Grouping | None = None) -> Setting:
    """The setting of the model's first hypothesis, for its own clusters or for one of its dimensions."""
    involved = model.hypotheses[0].involved
    clusters = clusters or model.clusters
    dummies = [rows for rows in (dummy_rows(model, index) for index in involved) if rows is not None]
    if dummies and len(dummies) == len(involved):
        exposed = np.any(dummies, axis=0)
        treated = assignment_of(model, exposed, clusters, involved[0]).treated
        return Setting(periods=periods, treated=None if treated.all() else treated, exposure=exposed.astype(float))
    column = regressor_column(model, involved[0])
    if column is not None and len(involved) == 1 and _is_never_negative(model, involved[0], column):
        counts = model.sample.weights_to(0)
        return Setting(periods=periods, dose=clusters.sum(weighted(column, counts)) / clusters.sum(counts))
    return Setting(periods=periods)


@dataclass(frozen=True)
class ErrorModel:
    """Cluster g's coordinates are R_g z + s_g w, for normal z and a standardized lognormal w (stress-test.md, S2)."""

    root: Floats
    """R, G × m × m."""
    skewed: Floats | None = None
    """s, G × m × 1."""

    def errors(self, normal: Floats, lognormal: Floats) -> Floats:
        """n draws of every cluster's coordinates, from z (G × m × n) and w (G × 1 × n)."""
        root = self.root.astype(normal.dtype)
        errors = root * normal if root.shape[1] == 1 else root @ normal
        return errors if self.skewed is None else errors + self.skewed.astype(normal.dtype) * lognormal

    def covariance_of(self, regressors: Floats) -> Floats:
        """The covariance (q × q) of the products of some columns (G × m × q) with the errors' normal part."""
        loadings = (transposed(self.root) @ regressors).reshape(-1, regressors.shape[2])
        covariance: Floats = loadings.T @ loadings
        return covariance


def standard_lognormal(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Lognormal draws with mean zero and variance one."""
    draws: Floats = (np.exp(rng.standard_normal(shape, np.float32)) - np.e**0.5) / (np.e * (np.e - 1)) ** 0.5
    return draws


def _covariance(loadings: Floats) -> Floats:
    """The covariance of each cluster's coordinates under independent unit shocks with these loadings."""
    return loadings @ transposed(loadings)


def autoregressive(shocks: Floats, persistence: float) -> Floats:
    """Stationary series of variance one along the first axis, from independent standard shocks."""
    series = shocks.copy()
    for period in range(1, len(series)):
        series[period] = persistence * series[period - 1] + (1 - persistence**2) ** 0.5 * shocks[period]
    return series


def symmetric_root(covariance: Floats) -> Floats:
    """The symmetric root, so that the error models, which share their draws, differ only as far as they must."""
    values, vectors = np.linalg.eigh(covariance)
    root: Floats = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ transposed(vectors)
    return root


def _standardized(values: Ints, counts: Floats | None) -> Floats:
    centred = values - np.average(values, weights=counts)
    return np.asarray(centred / np.sqrt(np.average(centred**2, weights=counts)))


def noisier_scales(setting: Setting, tested: Floats, sizes: Floats) -> Floats:
    """Each cluster's scale: raised in the smaller arm, or with a skewed dose, or where the regressor is unusual."""
    if setting.treated is not None:
        in_the_smaller_arm = setting.treated == (setting.treated.mean() <= 0.5)
        return np.where(in_the_smaller_arm, NOISIER, 1.0)
    dose = setting.dose
    if dose is not None and dose.max() > NOISIER * np.median(dose) > 0:
        return np.asarray(np.clip(dose / np.median(dose), 1 / NOISIER**2, NOISIER**2))
    spread = np.sqrt((tested**2).sum(axis=(1, 2)) / sizes)
    return np.asarray(np.clip(spread / max(np.median(spread), 1e-6 * spread.max()), 1, NOISIER))


def error_models(
    space: ClusterSpace, tested: Floats, tested_rows: Floats, setting: Setting, *, rows_repeat: bool
) -> dict[ErrorLaw, ErrorModel]:
    """The error models by name, with the equicorrelated one first.

    The regressors behind the hypothesis are `tested` in the space's coordinates (G × m × q), and `tested_rows` by row
    (N × q). `rows_repeat` says that the weights count observations.
    """
    periods = setting.periods
    sizes = space.clusters.sum(space.weights)
    noise = space.noise(rows_repeat=rows_repeat)
    shared = space.shocks()
    usual = SHARED * _covariance(shared) + (1 - SHARED) * noise
    equicorrelated = ErrorModel(symmetric_root(usual))

    # An effect of its own in each cluster is a shock with the shape of the tested regressor.
    slopes = space.shocks(setting.slope_shape(tested_rows))
    from_slopes = np.trace(ErrorModel(slopes).covariance_of(tested))
    strength = SLOPES_ADD * np.trace(equicorrelated.covariance_of(tested)) / from_slopes if from_slopes > 0 else 0.0

    # Cluster effects would absorb a skewed shock that is the same in every period, so it also tilts the cluster's path.
    tilt = np.zeros_like(shared)
    if periods is not None and setting.skews_trends:
        tilt = space.shocks(
            _standardized(periods.codes, None if space.stand_ins is None else space.stand_ins.observations)
        )

    models: dict[ErrorLaw, ErrorModel] = {
        "equicorrelated": equicorrelated,
        "small_clusters_noisier": ErrorModel(equicorrelated.root / np.sqrt(sizes / sizes.mean())[:, None, None]),
        "treated_noisier": ErrorModel(equicorrelated.root * noisier_scales(setting, tested, sizes)[:, None, None]),
        "effects_vary": ErrorModel(symmetric_root(usual + strength * _covariance(slopes))),
        "skewed": ErrorModel(symmetric_root((1 - STRONGLY_SHARED) * noise), np.sqrt(STRONGLY_SHARED) * (shared + tilt)),
    }
    if periods is not None and periods.count * max(periods.count, 50 * len(sizes)) <= MOST_NUMBERS:
        cells = space.shocks(periods=periods)
        steps = np.arange(periods.count)
        serial = cells @ PERSISTENCE ** np.abs(steps[:, None] - steps) @ transposed(cells)
        models["serially_correlated"] = ErrorModel(
            symmetric_root(STRONGLY_SHARED * serial + (1 - STRONGLY_SHARED) * noise)
        )
    return models
