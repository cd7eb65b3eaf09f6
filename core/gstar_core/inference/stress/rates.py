"""Runs the stress test in rounds, and counts each test's rejections."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import special

from gstar_core.arrays import Bools, Floats, Ints, chunks
from gstar_core.data.grouping import Grouping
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
    n_estimated: Ints | int = 0
    """For each error model, the outcomes that have an estimate. Only those count, since the user's own has one."""

    def rates(self, tests: Sequence[Key]) -> Rates | None:
        """The rates of the test that rejects where all of these do; None unless each was simulated."""
        if not self.under_the_null.keys() >= set(tests):
            return None
        rejected = np.all([self.under_the_null[test] for test in tests], axis=0)
        detected = np.all([self.with_an_effect[test] for test in tests], axis=0)
        shares = rejected.sum(axis=1) / np.maximum(self.n_estimated, 1)
        by_model = dict(zip(self.error_models, shares.tolist(), strict=True))
        return Rates(by_model, float(detected.mean()), rejected.shape[1])


def alternating_signs(count: int) -> Floats:
    """Those of the effects at which power is measured, so that half of them are negative."""
    return np.where(np.arange(count) % 2, -1.0, 1.0)


def detectable_effect(covariance: Floats, direction: Floats) -> Floats:
    """The multiple of a direction (q) at which a χ² test that knows the estimates' covariance has the ideal power."""
    q = len(direction)
    noncentrality = special.chndtrinc(special.chdtri(q, STRESS_LEVEL), q, 1 - IDEAL_POWER)
    effect: Floats = direction * np.sqrt(noncentrality / (direction @ np.linalg.solve(covariance, direction)))
    return effect


Decisions = Callable[[np.random.Generator, int, int], tuple[Bools, Bools]]
"""Draws so many outcomes from each error model in turn, and then so many with an effect. It returns each test's
decision on each (tests × outcomes), and whether each outcome has an estimate at all."""


@dataclass(frozen=True, kw_only=True)
class Rounds(ABC, Generic[Key]):
    """A stress test as a plan of rounds. A subclass says how the outcomes are drawn and tested (stress-test.md, S3)."""

    tests: Mapping[Key, SimulatedTest]
    effect: Floats
    """How far the q tested contrasts lie from the null where power is measured."""
    left_out: Mapping[Key, str] = field(default_factory=dict)
    """The tests that cannot be simulated, with the reason."""
    without_shocks: Sequence[Grouping] = ()
    """The dimensions of clustering that the error models ignore, because the design is too large."""
    drawn: dict[tuple[int, int], Block] = field(default_factory=dict)
    """The rounds that this process has drawn, by their seed and number. Equal stress tests may share them."""

    @property
    @abstractmethod
    def names(self) -> Sequence[ErrorLaw]:
        """Those of the error models. Power is measured under the first."""

    @property
    @abstractmethod
    def numbers_each(self) -> int:
        """How many numbers one outcome takes."""

    @property
    @abstractmethod
    def work_of_a_round(self) -> int:
        """About the same, times what the tests do with each."""

    @abstractmethod
    def decisions(self, tests_seed: int) -> Decisions:
        """What draws and tests outcomes. The tests that draw take their own draws from the seed."""

    def decisions_on_errors(self, errors: Callable[[np.random.Generator, int], Floats], tests_seed: int) -> Decisions:
        """`decisions`, where an effect is simply added to the `errors` (G × m × outcomes)."""
        deciders = [test.decider(STRESS_LEVEL, tests_seed) for test in self.tests.values()]
        effects = [test.effect(self.effect) for test in self.tests.values()]

        def decide_all(rng: np.random.Generator, count: int, n_shifted: int) -> tuple[Bools, Bools]:
            drawn = errors(rng, count)
            decisions = []
            for decide, effect in zip(deciders, effects, strict=True):
                shifted = drawn[:, :, :n_shifted] + (effect * alternating_signs(n_shifted)).astype(np.float32)
                decisions.append(decide(np.concatenate([drawn, shifted], axis=2)))
            return np.array(decisions), np.ones(drawn.shape[2] + n_shifted, bool)

        return decide_all

    def run_round(self, seed: int, number: int) -> Block:
        """The decisions of one round: tests × error models × samples under the null, and tests × samples beside it."""
        rng = seeded_generator(seed, _ROUND_STREAM, number)
        decide_all = self.decisions(int(rng.integers(2**62)))
        n_models = len(self.names)
        rejected = []
        detected = []
        estimated = []
        for part in chunks(ROUND, self.numbers_each * n_models, 2**20):
            count = part.stop - part.start
            decisions, has_an_estimate = decide_all(rng, count, -(-count * _POWER_SAMPLES // ROUND))
            under_the_null, with_an_effect = np.split(decisions & has_an_estimate, [n_models * count], axis=1)
            rejected.append(under_the_null.reshape(-1, n_models, count))
            detected.append(with_an_effect)
            estimated.append(has_an_estimate[: n_models * count].reshape(n_models, count))
        return {
            "rejected": np.concatenate(rejected, axis=2),
            "detected": np.concatenate(detected, axis=1),
            "estimated": np.concatenate(estimated, axis=1),
        }

    def plan(
        self, seed: int, replications: int, is_in_doubt: Callable[[Rejections[Key]], bool]
    ) -> Plan[Rejections[Key]]:
        """One stage of the usual rounds, and then a stage for each further round while the result is in doubt.

        Fewer `replications` ask for less work.
        """
        affordable = int(np.clip(replications, _LEAST_WORK, _MOST_WORK)) // self.work_of_a_round
        most_rounds = max(min(MOST_SAMPLES // ROUND, affordable), 1)
        usual_rounds = min(math.ceil(min(replications, USUAL_SAMPLES) / ROUND), most_rounds)

        def round_at(number: int) -> Block:
            if (seed, number) not in self.drawn:
                self.drawn[seed, number] = self.run_round(seed, number)
            return self.drawn[seed, number]

        def more_rounds(earlier: list[Block], count: int) -> Plan[Rejections[Key]]:
            def combine(blocks: Sequence[Block]) -> Rejections[Key] | Plan[Rejections[Key]]:
                rounds = [*earlier, *blocks]
                rejections = self._rejections(rounds)
                return more_rounds(rounds, 1) if len(rounds) < most_rounds and is_in_doubt(rejections) else rejections

            return Plan([ROUND] * count, lambda index: round_at(len(earlier) + index), combine)

        return more_rounds([], usual_rounds)

    def _rejections(self, rounds: Sequence[Block]) -> Rejections[Key]:
        rejected = np.concatenate([each["rejected"] for each in rounds], axis=2)
        detected = np.concatenate([each["detected"] for each in rounds], axis=1)
        return Rejections(
            error_models=self.names,
            under_the_null=dict(zip(self.tests, rejected, strict=True)),
            with_an_effect=dict(zip(self.tests, detected, strict=True)),
            n_estimated=sum(each["estimated"].sum(axis=1) for each in rounds),
        )


@dataclass(frozen=True, kw_only=True)
class StressTest(Rounds[Key]):
    """Draws errors for the user's regressors, weights and independent clusters (stress-test.md, S1 and S2)."""

    space: ClusterSpace
    """The coordinates in which outcomes are given to the tests."""
    error_models: Mapping[ErrorLaw, ErrorModel]

    @property
    def shape(self) -> tuple[int, int]:
        """That of one outcome: G × m."""
        n_clusters, n_coordinates, _ = next(iter(self.error_models.values())).root.shape
        return n_clusters, n_coordinates

    @property
    def names(self) -> Sequence[ErrorLaw]:
        return list(self.error_models)

    @property
    def numbers_each(self) -> int:
        return math.prod(self.shape)

    @property
    def work_of_a_round(self) -> int:
        n_clusters, n_coordinates = self.shape
        return n_clusters * (n_coordinates + 4 * len(self.effect) ** 2)

    def errors(self, rng: np.random.Generator, count: int) -> Floats:
        """G × m × (`count` draws from each error model in turn). The models share their random numbers."""
        normal: Any = rng.standard_normal((*self.shape, count), np.float32)
        lognormal = standard_lognormal(rng, (self.shape[0], 1, count))
        return np.concatenate([model.errors(normal, lognormal) for model in self.error_models.values()], axis=2)

    def decisions(self, tests_seed: int) -> Decisions:
        return self.decisions_on_errors(self.errors, tests_seed)
