"""The error models where clusters cross each other. None of them looks at the real outcome."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.inference.leverage.hat_blocks import transposed
from gstar_core.inference.stress.error_models import (
    PERSISTENCE,
    SHARED,
    SLOPES_ADD,
    STRONGLY_SHARED,
    Setting,
    autoregressive,
    noisier_scales,
    standard_lognormal,
    symmetric_root,
)
from gstar_core.inference.stress.multiway_space import MultiwaySpace
from gstar_core.inference.stress.rates import Decisions, Key, Rounds
from gstar_core.inference.stress.tests import single
from gstar_core.spec.report import ErrorLaw

PERIODS_PERSISTENCE = 0.5
"""The autocorrelation of the periods' common shocks, unless the tested regressor shows that they may persist more."""
_ON_A_PATH = 0.95
"""The share of the variance that follows a unit's path over the periods, where some units are noisier."""
_WORK_OF_A_SLOT = 12
"""Against one coordinate of independent clusters."""


@dataclass(frozen=True, kw_only=True)
class MultiwaySetting:
    """What the error models need to know of a design whose clusters cross."""

    units: Grouping
    """The dimension whose clusters were treated, or else the largest that is not the periods."""
    of_the_units: Setting
    regressor_persists: bool = False


class MultiwayErrors:
    """Draws errors with shocks in each dimension, in the coordinates of the cells (stress-test.md, S5)."""

    def __init__(
        self, space: MultiwaySpace, dimensions: Sequence[Grouping], setting: MultiwaySetting, *, rows_repeat: bool
    ) -> None:
        """The space's columns must begin with the tested regressors, a constant and the shape of a slope."""
        cells = space.cells
        tested, constant, slope = space.space.columns[:3]
        self._space = space
        self._constant = single(constant)
        self._slope = single(slope)
        noise = space.space.noise(rows_repeat=rows_repeat)
        self._noise_root = single(symmetric_root(noise))
        self._dimensions = [cells.within(clusters) for clusters in dimensions]
        self._units = cells.within(setting.units)

        # The periods count where each cell lies in one. Their shocks can persist if they are clusters too.
        periods = setting.of_the_units.periods
        self._periods = cells.within(periods) if periods is not None and cells.nested_in(periods) else None
        self._periods_are_clusters = periods is not None and any(each.nested_in(periods) for each in dimensions)
        self._persistence = PERSISTENCE if setting.regressor_persists else PERIODS_PERSISTENCE

        # The estimates' covariance under the first error model, and the slopes that add their share to it.
        self._own_share = max(1 - SHARED * len(dimensions), SHARED)
        from_the_noise = (transposed(tested) @ noise @ tested).sum(axis=0)
        from_shocks = sum(_covariance_from(tested, constant, groups) for groups in self._dimensions)
        self.covariance: Floats = self._own_share * from_the_noise + SHARED * from_shocks
        added_by_each = SLOPES_ADD * np.trace(self.covariance) / len(dimensions)
        from_slopes = [np.trace(_covariance_from(tested, slope, groups)) for groups in self._dimensions]
        self._slope_scales = [float(np.sqrt(added_by_each / each)) if each > 0 else 0.0 for each in from_slopes]

        sizes = setting.units.sum(space.space.weights)
        information = np.sqrt(self._units.sum((tested**2).sum(axis=(1, 2))))[:, None, None]
        self._by_size = single(np.sqrt(sizes.mean() / sizes)[self._units.codes, None, None])
        self._noisier = single(noisier_scales(setting.of_the_units, information, sizes)[self._units.codes, None, None])

    @property
    def names(self) -> list[ErrorLaw]:
        """Those of the error models, in the order in which they are drawn."""
        return list(self.by_model(np.random.default_rng(0), 0))

    def by_model(self, rng: np.random.Generator, count: int) -> dict[ErrorLaw, Floats]:
        """So many draws (cells × m × `count`) from each error model. The models share their random numbers."""

        def normal(*shape: int) -> Any:
            return rng.standard_normal((*shape, count), np.float32)

        def half_shared(by_cell: Floats) -> Floats:
            errors: Floats = STRONGLY_SHARED**0.5 * self._constant * by_cell[:, None] + half_of_the_noise
            return errors

        n_cells, n_coordinates, _ = self._constant.shape
        own = normal(n_cells, n_coordinates)
        noise = self._noise_root * own if n_coordinates == 1 else self._noise_root @ own
        half_of_the_noise = (1 - STRONGLY_SHARED) ** 0.5 * noise
        shocks = [normal(groups.count)[groups.codes] for groups in self._dimensions]
        usual = SHARED**0.5 * self._constant * np.sum(shocks, axis=0)[:, None] + self._own_share**0.5 * noise
        slopes = [normal(groups.count)[groups.codes] for groups in self._dimensions]
        slope = np.sum([scale * each for scale, each in zip(self._slope_scales, slopes, strict=True)], axis=0)
        skewed = [standard_lognormal(rng, (groups.count, count))[groups.codes] for groups in self._dimensions]

        errors: dict[ErrorLaw, Floats] = {
            "equicorrelated": usual,
            "small_clusters_noisier": self._by_size * usual,
            "treated_noisier": self._noisier * usual,
            "effects_vary": usual + self._slope * slope[:, None],
            "skewed": half_shared(np.sum(skewed, axis=0) / len(skewed) ** 0.5),
            "first_dimension_only": half_shared(shocks[0]),
            "second_dimension_only": half_shared(shocks[1]),
            "loadings_vary": half_shared(shocks[0] * shocks[1]),
        }
        if (periods := self._periods) is not None:
            paths = autoregressive(normal(periods.count, self._units.count), PERSISTENCE)
            paths = paths[periods.codes, self._units.codes]
            errors["serially_correlated"] = half_shared(paths)
            # A unit's fixed effect would absorb all of its shock in the usual model, but not such a path.
            errors["treated_noisier"] = self._noisier * (
                _ON_A_PATH**0.5 * self._constant * paths[:, None] + (1 - _ON_A_PATH) ** 0.5 * noise
            )
        if periods is not None and self._periods_are_clusters:
            common = autoregressive(normal(periods.count), self._persistence)[periods.codes]
            loadings = (1 + normal(self._units.count)[self._units.codes]) / 2**0.5
            errors["persistent_shocks"] = half_shared(loadings * common)
        return errors

    def restricted_residuals(self, rng: np.random.Generator, count: int) -> Floats:
        """G × S × (`count` draws from each error model in turn), after the fit that imposes the null."""
        errors = np.concatenate(list(self.by_model(rng, count).values()), axis=2)
        return self._space.restricted_residuals(self._space.laid_out(errors))


def _covariance_from(tested: Floats, shape: Floats, groups: Grouping) -> Floats:
    """The estimates' covariance (q × q) if each group of cells has a standard shock of this shape (cells × m × 1)."""
    loadings = groups.sum((tested * shape).sum(axis=1))
    covariance: Floats = loadings.T @ loadings
    return covariance


@dataclass(frozen=True, kw_only=True)
class MultiwayStressTest(Rounds[Key]):
    """Draws errors for the user's regressors, weights and clusters, where those cross each other."""

    space: MultiwaySpace
    errors: MultiwayErrors

    @property
    def names(self) -> Sequence[ErrorLaw]:
        return self.errors.names

    @property
    def numbers_each(self) -> int:
        return self.space.size

    @property
    def work_of_a_round(self) -> int:
        return _WORK_OF_A_SLOT * self.space.size * len(self.effect)

    def decisions(self, tests_seed: int) -> Decisions:
        return self.decisions_on_errors(self.errors.restricted_residuals, tests_seed)
