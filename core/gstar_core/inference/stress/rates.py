"""Runs the stress test in rounds, and counts each test's rejections."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import special

from gstar_core.arrays import Bools, Floats, chunks
from gstar_core.inference.simulation.draws import seeded_generator
from gstar_core.inference.stress.cluster_space import ClusterSpace
from gstar_core.inference.stress.error_models import ErrorModel, standard_lognormal
from gstar_core.inference.stress.tests import SimulatedTest
from gstar_core.plans import Block, Plan
from gstar_core.spec.report import STRESS_LEVEL, ErrorLaw

Key = TypeVar("Key", bound=Hashable)
"""Whatever the caller knows a test by."""

IDEAL_POWER = 0.8
"""That of a test which knows the errors' variance, against the effect at which power is measured."""
ROUND = 500
"""The samples that one round draws from each error model."""
USUAL_SAMPLES = 2000
MOST_SAMPLES = 10_000
_POWER_SAMPLES = 200
"""Those of a round that are also tested with an effect added."""
_ROUND_STREAM = 2**20
_LEAST_WORK = 300
_MOST_WORK = 10_000
"""Work is the rounds times the numbers in one outcome. The most takes about a second."""


@dataclass(frozen=True)
class Rates:
    """How often one test rejected a true null under each error model, and how often it found an effect."""

    by_model: dict[ErrorLaw, float]
    power: float
    samples: int
    """For each error model."""

    @property
    def worst_model(self) -> ErrorLaw:
        """The error model under which it rejected most often."""
        return max(self.by_model, key=self.by_model.__getitem__)

    @property
    def worst(self) -> float:
        """The highest of its rejection rates."""
        return self.by_model[self.worst_model]

    def error_at(self, rate: float) -> float:
        """The simulation error of a rate of this size."""
        return float(np.sqrt(rate * (1 - rate) / self.samples))


@dataclass(frozen=True, kw_only=True)
class Rejections(Generic[Key]):
    """Each test's decision on each simulated outcome. All tests see the same outcomes, so they can be combined."""

    error_models: Sequence[ErrorLaw] = ()
    under_the_null: Mapping[Key, Bools] = field(default_factory=dict)
    """Error models × samples."""
    with_an_effect: Mapping[Key, Bools] = field(default_factory=dict)

    def rates(self, tests: Sequence[Key]) -> Rates | None:
        """The rates of the test that rejects where all of these do; None unless each was simulated."""
        if not self.under_the_null.keys() >= set(tests):
            return None
        rejected = np.all([self.under_the_null[test] for test in tests], axis=0)
        detected = np.all([self.with_an_effect[test] for test in tests], axis=0)
        by_model = dict(zip(self.error_models, rejected.mean(axis=1).tolist(), strict=True))
        return Rates(by_model, float(detected.mean()), rejected.shape[1])


def detectable_effect(covariance: Floats, direction: Floats) -> Floats:
    """The multiple of a direction (q) at which a χ² test that knows the estimates' covariance has the ideal power."""
    q = len(direction)
    noncentrality = special.chndtrinc(special.chdtri(q, STRESS_LEVEL), q, 1 - IDEAL_POWER)
    effect: Floats = direction * np.sqrt(noncentrality / (direction @ np.linalg.solve(covariance, direction)))
    return effect


@dataclass(frozen=True, kw_only=True)
class StressTest(Generic[Key]):
    """Draws outcomes under the null for the user's regressors, weights and clusters (stress-test.md, S1 to S3)."""

    space: ClusterSpace
    """The coordinates in which outcomes are given to the tests."""
    error_models: Mapping[ErrorLaw, ErrorModel]
    """Power is measured under the first."""
    tests: Mapping[Key, SimulatedTest]
    effect: Floats
    """How far the q tested contrasts lie from the null where power is measured."""
    left_out: Mapping[Key, str] = field(default_factory=dict)
    """The tests that cannot be simulated, with the reason."""

    @property
    def shape(self) -> tuple[int, int]:
        """That of one outcome: G × m."""
        n_clusters, n_coordinates, _ = next(iter(self.error_models.values())).root.shape
        return n_clusters, n_coordinates

    def errors(self, rng: np.random.Generator, count: int) -> Floats:
        """G × m × (`count` draws from each error model in turn). The models share their random numbers."""
        normal: Any = rng.standard_normal((*self.shape, count), np.float32)
        lognormal = standard_lognormal(rng, (self.shape[0], 1, count))
        return np.concatenate([model.errors(normal, lognormal) for model in self.error_models.values()], axis=2)

    def run_round(self, seed: int, number: int) -> Block:
        """The decisions of one round: tests × error models × samples under the null, and tests × samples beside it."""
        rng = seeded_generator(seed, _ROUND_STREAM, number)
        tests_seed = int(rng.integers(2**62))
        deciders = [test.decider(STRESS_LEVEL, tests_seed) for test in self.tests.values()]
        effects = [test.effect(self.effect) for test in self.tests.values()]
        rejected = []
        detected = []
        for part in chunks(ROUND, math.prod(self.shape) * len(self.error_models), 2**20):
            count = part.stop - part.start
            errors = self.errors(rng, count)

            # The first of these outcomes are tested again with an effect, which for half of them is negative.
            n_shifted = -(-count * _POWER_SAMPLES // ROUND)
            signs = (-1.0) ** np.arange(n_shifted)
            decisions = []
            for decide, effect in zip(deciders, effects, strict=True):
                shifted = errors[:, :, :n_shifted] + (effect * signs).astype(np.float32)
                decisions.append(decide(np.concatenate([errors, shifted], axis=2)))
            under_the_null, with_an_effect = np.split(np.array(decisions), [errors.shape[2]], axis=1)
            rejected.append(under_the_null.reshape(len(deciders), -1, count))
            detected.append(with_an_effect)
        return {"rejected": np.concatenate(rejected, axis=2), "detected": np.concatenate(detected, axis=1)}

    def plan(
        self, seed: int, replications: int, is_in_doubt: Callable[[Rejections[Key]], bool]
    ) -> Plan[Rejections[Key]]:
        """One stage of the usual rounds, and then a stage for each further round while the result is in doubt.

        Fewer `replications` ask for less work.
        """
        n_clusters, n_coordinates = self.shape
        work_of_a_round = n_clusters * (n_coordinates + 4 * len(self.effect) ** 2)
        affordable = int(np.clip(replications, _LEAST_WORK, _MOST_WORK)) // work_of_a_round
        most_rounds = max(min(MOST_SAMPLES // ROUND, affordable), 1)
        usual_rounds = min(math.ceil(min(replications, USUAL_SAMPLES) / ROUND), most_rounds)

        def more_rounds(earlier: list[Block], count: int) -> Plan[Rejections[Key]]:
            def combine(blocks: Sequence[Block]) -> Rejections[Key] | Plan[Rejections[Key]]:
                rounds = [*earlier, *blocks]
                rejections = self._rejections(rounds)
                return more_rounds(rounds, 1) if len(rounds) < most_rounds and is_in_doubt(rejections) else rejections

            return Plan([ROUND] * count, lambda index: self.run_round(seed, len(earlier) + index), combine)

        return more_rounds([], usual_rounds)

    def _rejections(self, rounds: Sequence[Block]) -> Rejections[Key]:
        rejected = np.concatenate([each["rejected"] for each in rounds], axis=2)
        detected = np.concatenate([each["detected"] for each in rounds], axis=1)
        return Rejections(
            error_models=list(self.error_models),
            under_the_null=dict(zip(self.tests, rejected, strict=True)),
            with_an_effect=dict(zip(self.tests, detected, strict=True)),
        )
