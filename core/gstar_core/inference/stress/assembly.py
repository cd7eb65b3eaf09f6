"""Sets a stress test up: for independent clusters, for clusters that cross, or for a likelihood's own outcomes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Generic

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping, intersection
from gstar_core.errors import InputError
from gstar_core.fit.fitting import outcome_values
from gstar_core.inference.leverage import hat_of
from gstar_core.inference.leverage.effective_clusters import effective_number
from gstar_core.inference.simulation.draws import seeded_generator
from gstar_core.inference.stress.cluster_space import ClusterSpace, too_large
from gstar_core.inference.stress.error_models import Setting, error_models, noisier_scales
from gstar_core.inference.stress.likelihood_outcomes import DrawnOutcomes, Kind, cells_of
from gstar_core.inference.stress.likelihood_refits import CellFits, LikelihoodStressTest
from gstar_core.inference.stress.multiway_errors import MultiwayErrors, MultiwaySetting, MultiwayStressTest
from gstar_core.inference.stress.multiway_space import MOST_SLOTS, MultiwaySpace, largest_of
from gstar_core.inference.stress.rates import Key, Rounds, StressTest, detectable_effect
from gstar_core.inference.stress.simulations import Coordinates, Simulation
from gstar_core.inference.stress.tested import Regressors, Tested, regressors_of, tested_in
from gstar_core.inference.stress.tests import RefittedTest, SimulatedTest
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.fitted import Model

MOST_CLUSTERS = 20_000
MOST_FOR_DRAWS = 1500
"""Clusters times restrictions, past which the tests that draw are simulated only where they may be needed."""
CHEAP_CELLS = 600
"""A likelihood model with at most so many distinct rows is fitted to every simulated outcome."""
MOST_CELLS = 6000
"""The same where its events are few, so that its linearization may mislead."""
MOST_REFITTED_COLUMNS = 24
_AMPLE_EVENTS = 100
"""Once multiplied by G*/G."""
_PILOT_NUMBERS = 2 * 10**6


class _Builder(Generic[Key]):
    """Collects the columns through which the tests see the errors, and then builds each test in their coordinates."""

    def __init__(self, tested: Tested, simulations: Mapping[Key, Simulation]) -> None:
        self._tested = tested
        self._simulations = simulations
        self._columns: dict[Key, list[Floats]] = {}
        self.left_out: dict[Key, str] = {}
        for key, simulation in simulations.items():
            try:
                self._columns[key] = simulation.columns(tested)
            except InputError as refusal:
                self.left_out[key] = refusal.detail

    @property
    def columns(self) -> list[Floats]:
        """Those of every test, row by row."""
        return [each for own in self._columns.values() for each in own]

    def tests(self, coordinates: Coordinates, columns: Sequence[Floats]) -> dict[Key, SimulatedTest]:
        """The tests, from the same `columns` in the coordinates."""
        in_order = iter(columns)
        tests = {}
        for key, own in self._columns.items():
            try:
                tests[key] = self._simulations[key].test(self._tested, coordinates, [next(in_order) for _ in own])
            except InputError as refusal:
                self.left_out[key] = refusal.detail
        return tests


def _on_its_rows(setting: Setting, tested: Tested) -> Setting:
    """The setting on the rows of the least-squares problem."""
    if tested.linear is None or tested.linear.rows is None:
        return setting
    periods = None if setting.periods is None else tested.on_its_rows(setting.periods)
    return replace(setting, periods=periods, exposure=None)


def _rows_repeat(tested: Tested) -> bool:
    """Whether a row's error has the inverse of its weight as its variance.

    It does for counted rows, and in a binary or ordered model. Counts and amounts vary far more than Poisson's
    distribution says, so their errors are taken to be proportional to their means.
    """
    response = tested.model.fit.response
    if tested.linear is None or response is None:
        return tested.model.sample.weights_are_counts
    return not response.is_exponential


def stress_test_of(
    model: Model,
    hypothesis: Hypothesis,
    simulations: Mapping[Key, Simulation],
    setting: Setting,
    *,
    clusters: Grouping | None = None,
    needs_draws: bool = False,
) -> Rounds[Key]:
    """The stress test of these methods with independent clusters, for least squares or a likelihood.

    The `clusters` are the model's, or one of its dimensions. `needs_draws` says that the design is hard enough for the
    tests that draw to be simulated even where the clusters are many.
    """
    clusters = clusters or model.clusters
    if clusters.count > MOST_CLUSTERS:
        raise too_large(f"it takes at most {MOST_CLUSTERS:,} clusters")
    tested = tested_in(model, hypothesis, [clusters], MOST_CLUSTERS if needs_draws else MOST_FOR_DRAWS)
    setting = _on_its_rows(setting, tested)
    regressors = regressors_of(tested)
    builder = _Builder(tested, simulations)
    space = ClusterSpace(
        tested.clusters, tested.projection.weights, [regressors.columns, *builder.columns], tested.model.sample
    )
    tests = builder.tests(Coordinates(space.columns[0], regressors.left_out), space.columns[1:])

    can_take_refits = all(isinstance(test, RefittedTest) for test in tests.values())
    if can_take_refits and (fits := _cell_fits(tested, regressors, builder.columns, space, setting)) is not None:
        count = int(np.clip(_PILOT_NUMBERS // len(fits.regressors), 500, 2000))
        effect = detectable_effect(fits.covariance(seeded_generator(0), count), tested.direction)
        return LikelihoodStressTest(fits=fits, tests=tests, effect=effect, left_out=builder.left_out)

    behind_it = space.columns[0][:, :, : tested.q]
    tested_rows = regressors.columns[:, : tested.q]
    models = error_models(space, behind_it, tested_rows, setting, rows_repeat=_rows_repeat(tested))
    effect = detectable_effect(models["equicorrelated"].covariance_of(behind_it), tested.direction)
    return StressTest(space=space, error_models=models, tests=tests, effect=effect, left_out=builder.left_out)


def _kind_of(model: Model, outcome: Floats) -> Kind | None:
    """What can be drawn in the outcome's place; None for a share, whose distribution the model does not give."""
    assert model.fit.response is not None
    if model.fit.response.is_exponential:
        return "count" if np.array_equal(outcome, np.round(outcome)) else "amount"
    return "binary" if np.isin(outcome, (0, 1)).all() else None


def _cell_fits(
    tested: Tested, regressors: Regressors, columns: Sequence[Floats], space: ClusterSpace, setting: Setting
) -> CellFits | None:
    """What draws and fits a likelihood's outcomes; None where its linearization has to stand for it."""
    model = tested.model
    clusters = tested.clusters
    if tested.linear is None or (index := tested.linear.index) is None or model.fit.response is None:
        return None
    has_own_effects = any(each.nested_in(clusters) for each in model.fit.effects.sets)
    if has_own_effects or regressors.columns.shape[1] > MOST_REFITTED_COLUMNS or clusters.count > MOST_CELLS:
        return None
    outcome = outcome_values(model.formula.outcomes[0], model.sample)
    if (kind := _kind_of(model, outcome)) is None:
        return None

    # Rows are alike if they agree in all that a fit, a test or an error model sees of them.
    sample = model.sample
    slope = setting.slope_shape(regressors.columns[:, : tested.q])
    periods = setting.periods
    seen = [index, slope, regressors.columns, *columns]
    seen += [] if periods is None else [periods.codes.astype(float)]
    seen += [] if sample.weights is None or sample.weights_are_counts else [sample.weights]
    cells = cells_of(clusters, np.column_stack(seen))
    n_events = float(weighted(np.minimum(outcome, 1), sample.counts).sum())
    n_events = min(n_events, sample.n_obs - n_events) if kind == "binary" else n_events
    information = (space.columns[0][:, :, : tested.q] ** 2).sum(axis=(1, 2))
    are_few = n_events * effective_number(information) / clusters.count < _AMPLE_EVENTS
    if cells.count > (MOST_CELLS if are_few else CHEAP_CELLS):
        return None

    first_rows = cells.representative
    sizes = clusters.sum(sample.weights)
    outcomes = DrawnOutcomes(
        kind=kind,
        curve=model.fit.response.curve,
        index=index[first_rows],
        n_obs=np.rint(cells.sum(sample.counts)).astype(np.intp),
        clusters=cells.within(clusters),
        periods=None if periods is None else cells.within(periods),
        by_size=np.sqrt(sizes.mean() / sizes),
        noisier=noisier_scales(setting, space.columns[0][:, :, : tested.q], clusters.sum(space.weights)),
        slope=np.clip(slope[first_rows] / np.quantile(np.abs(slope[slope != 0]), 0.95), -1, 1),
    )
    axes = space.axes().tocsc()[:, first_rows].tocsr()
    return CellFits(outcomes, regressors.columns[first_rows], tested.q, cells.sum(sample.weights), axes)


def multiway_stress_test_of(
    model: Model, hypothesis: Hypothesis, simulations: Mapping[Key, Simulation], setting: MultiwaySetting
) -> MultiwayStressTest[Key]:
    """The stress test of these methods where the clusters cross. A likelihood's linearization stands for it."""
    cells = intersection(model.dimensions)
    if cells.count > MOST_SLOTS:
        raise too_large("the cells in which the clusters cross are too many")
    tested = tested_in(model, hypothesis, model.dimensions, MOST_FOR_DRAWS)
    dimensions = [tested.on_its_rows(each) for each in model.dimensions]
    of_the_units = _on_its_rows(setting.of_the_units, tested)
    setting = replace(setting, units=tested.on_its_rows(setting.units), of_the_units=of_the_units)
    builder = _Builder(tested, simulations)

    # The shocks' shapes are among the columns, because the fixed effects see all of them.
    behind_it = tested.projection.basis.dot(tested.alphas)
    shapes = [np.ones((len(behind_it), 1)), of_the_units.slope_shape(behind_it)[:, None]]
    by_cell = ClusterSpace(
        tested.on_its_rows(cells),
        tested.projection.weights,
        [behind_it, *shapes, *builder.columns],
        tested.model.sample,
    )
    space = MultiwaySpace(by_cell, hat_of(tested.model, largest_of(dimensions)))
    tests = builder.tests(Coordinates(by_cell.columns[0], multiway=space), by_cell.columns[1 + len(shapes) :])

    errors = MultiwayErrors(space, dimensions, setting, rows_repeat=_rows_repeat(tested))
    effect = detectable_effect(errors.covariance, tested.direction)
    return MultiwayStressTest(space=space, errors=errors, tests=tests, effect=effect, left_out=builder.left_out)
