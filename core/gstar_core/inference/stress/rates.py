"""Sets the stress test up from a fit, and counts rejections round by round."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from gstar_core.arrays import Bools, Floats, chunks, weighted
from gstar_core.errors import InputError
from gstar_core.inference.leverage import hat_of
from gstar_core.inference.randomization import MovingTerms
from gstar_core.inference.simulation.draws import seeded_generator
from gstar_core.inference.stress.cluster_space import (
    MOST_NUMBERS,
    ClusterSpace,
    directions_that_matter,
    too_large,
    whitened_loadings,
)
from gstar_core.inference.stress.laws import Setting, error_laws, standard_lognormal
from gstar_core.inference.stress.tests import (
    Candidates,
    ReassignmentTest,
    SimulatedTest,
    WaldMethod,
    WaldTest,
    WildTest,
)
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.fitted import Model
from gstar_core.spec.report import STRESS_LEVEL, ErrorLaw

IDEAL_POWER = 0.8
"""That of a test which knows the errors' variance, against the effect at which power is measured."""
ROUND, USUAL_SAMPLES, MOST_SAMPLES = 500, 2000, 10_000
"""For each law."""
MOST_CLUSTERS = 20_000
MOST_FOR_DRAWS = 1500
"""Clusters times restrictions, past which the tests that draw are not simulated."""
_POWER_SAMPLES = 200
_ROUND_STREAM = 2**20
_LEAST_WORK, _MOST_WORK = 300, 10_000
"""Rounds times the numbers in one outcome. The most takes about a second."""


@dataclass(frozen=True)
class Rates:
    """How one test fared."""

    by_law: dict[ErrorLaw, float]
    power: float
    samples: int

    @property
    def worst_law(self) -> ErrorLaw:
        return max(self.by_law, key=self.by_law.__getitem__)

    @property
    def worst(self) -> float:
        return self.by_law[self.worst_law]

    def error_at(self, rate: float) -> float:
        return float(np.sqrt(rate * (1 - rate) / self.samples))


def _critical_value(method: WaldMethod, q: int, level: float) -> float:
    df = min(method.df, 1e9)
    shrinking = df / (df + q - 1) if method.is_hotelling else 1
    return float(special.fdtri(q, df, 1 - level)) * q * method.variance.terms[0].factor / shrinking


def _regressors(model: Model, alphas: Floats) -> Floats:
    """Orthonormal columns (N × r): those behind the hypothesis, and then the others that bear on it."""
    hat, q = hat_of(model, model.clusters), alphas.shape[1]
    tested = hat.projection.basis.dot(alphas)
    # An orthogonal matrix whose first columns are the contrasts, so that the others span the rest of the regressors.
    turn = np.linalg.qr(alphas, mode="complete")[0][:, q:]
    loadings = whitened_loadings(hat, tested)
    others = directions_that_matter(np.hstack([loadings[:, : hat.k] @ turn, loadings[:, hat.k :]]), len(tested))
    others = np.vstack([turn @ others[: hat.k - q], others[hat.k - q :]])
    return np.hstack([tested, hat.combination(hat.whitener @ others)])


def _reassigned_columns(moving: MovingTerms) -> list[Floats]:
    """The controls that bear on the test, and the moving columns of every path side by side."""
    hat, n_paths = moving.controls, len(moving.paths.sources)
    n_rows, weights = len(hat.clusters.codes), hat.projection.weights
    if (width := n_paths * len(moving.coefficients)) > 1000 or n_rows * width > MOST_NUMBERS // 3:
        raise too_large("the treatment has too many paths")
    columns = hat.nested.sweep(np.hstack(list(moving.columns_by_path())))
    lengths = np.sqrt(np.einsum("nq,nq->q", columns, weighted(columns, weights)))
    values, vectors = np.linalg.eigh((columns.T @ weighted(columns, weights)) / np.outer(*[lengths + 1e-100] * 2))
    distinct = columns @ (vectors[:, values > 1e-9 * values[-1]] / (lengths + 1e-100)[:, None])
    directions = directions_that_matter(whitened_loadings(hat, distinct) * np.sqrt(hat.clusters.count / width), n_rows)
    return [hat.combination(hat.whitener @ directions), columns]


class StressTest:
    """Draws outcomes under the null for the user's regressors, weights and clusters (methods.md, S1 to S3)."""

    def __init__(self, model: Model, hypothesis: Hypothesis, candidates: Candidates, setting: Setting) -> None:
        clusters, q = model.clusters, len(hypothesis.values)
        if clusters.count > MOST_CLUSTERS:
            raise too_large(f"it takes at most {MOST_CLUSTERS:,} clusters")
        alphas, triangle = np.linalg.qr(model.fit.whitened(hypothesis.matrix))
        columns: dict[str, list[Floats]] = {"": [_regressors(model, alphas)]}
        self.left_out: dict[str, str] = {}
        """The candidates that cannot be simulated, with the reason."""
        for name, method in candidates.wald.items():
            assert method.variance.multipliers is not None
            if (multipliers := method.variance.multipliers(alphas)) is None:
                self.left_out[name] = "the estimate rests on one cluster"
            else:
                columns[name] = [multipliers]
        if clusters.count * q > MOST_FOR_DRAWS:
            self.left_out |= dict.fromkeys((*candidates.wild, *candidates.randomization), "the clusters are too many")
        for name in candidates.randomization.keys() - self.left_out.keys():
            try:
                columns[name] = _reassigned_columns(candidates.randomization[name])
            except InputError as refusal:
                self.left_out[name] = refusal.detail

        self.space = space = ClusterSpace(
            clusters, model.sample.weights, [each for own in columns.values() for each in own]
        )
        in_order = iter(space.columns)
        local = {name: [next(in_order) for _ in own] for name, own in columns.items()}
        regressors = local[""][0]
        self.tests: dict[str, SimulatedTest] = {}
        for name in (name for name in candidates.wald if name in local):
            self.tests[name] = WaldTest(
                regressors, q, local[name][0], partial(_critical_value, candidates.wald[name], q)
            )
        for name in (name for name in candidates.wild if name not in self.left_out):
            self.tests[name] = WildTest(regressors, q, candidates.wild[name])
        for name in (name for name in candidates.randomization if name in local):
            (controls, by_path), moving = local[name], candidates.randomization[name]
            self.tests[name] = ReassignmentTest(
                moving=moving,
                controls=controls,
                by_path=by_path.reshape(*by_path.shape[:2], len(moving.paths.sources), -1).transpose(2, 0, 1, 3),
                contrast=np.linalg.solve(triangle.T, moving.contrast(hypothesis)),
            )

        tested, rows_repeat = regressors[:, :, :q], model.sample.weights_are_counts
        self.laws = error_laws(space, tested, columns[""][0][:, :q], setting, rows_repeat=rows_repeat)
        # The effect lies equally in each tested contrast.
        direction = np.linalg.solve(triangle.T, np.linalg.norm(triangle, axis=0))
        length = direction @ np.linalg.solve(self.laws["equicorrelated"].covariance_of(tested), direction)
        self.effect = direction * np.sqrt(
            special.chndtrinc(special.chdtri(q, STRESS_LEVEL), q, 1 - IDEAL_POWER) / length
        )
        self._shape = regressors.shape[:2]
        self._rejected: dict[str, list[Bools]] = {name: [] for name in self.tests}
        self._detected: dict[str, list[Bools]] = {name: [] for name in self.tests}
        self.n_rounds = 0

    def errors(self, rng: np.random.Generator, count: int) -> Floats:
        """G × m × (`count` for each law in turn). The laws share their draws."""
        normal: Any = rng.standard_normal((*self._shape, count), np.float32)
        lognormal = standard_lognormal(rng, (self._shape[0], 1, count))
        return np.concatenate([law.errors(normal, lognormal) for law in self.laws.values()], axis=2)

    def _add_round(self, seed: int) -> None:
        rng = seeded_generator(seed, _ROUND_STREAM, self.n_rounds)
        own_seed = int(rng.integers(2**62))
        deciders = {name: test.decider(STRESS_LEVEL, own_seed) for name, test in self.tests.items()}
        for part in chunks(ROUND, int(np.prod(self._shape)) * len(self.laws), 2**20):
            count = part.stop - part.start
            errors = self.errors(rng, count)
            # Half of the effects are negative. The first law is the equicorrelated one.
            for_power = errors[:, :, : -(-count * _POWER_SAMPLES // ROUND)]
            signs = (-1.0) ** np.arange(for_power.shape[2])
            for name, decide in deciders.items():
                shifted = for_power + (self.tests[name].effect(self.effect) * signs).astype(np.float32)
                rejected = decide(np.concatenate([errors, shifted], axis=2))
                self._rejected[name].append(rejected[: errors.shape[2]].reshape(-1, count))
                self._detected[name].append(rejected[errors.shape[2] :])
        self.n_rounds += 1

    def run(self, seed: int, replications: int, is_in_doubt: Callable[[], bool]) -> None:
        """Draws the usual number of samples, and more while in doubt. Fewer `replications` ask for less work."""
        work = self._shape[0] * (self._shape[1] + 4 * len(self.effect) ** 2)
        most = min(MOST_SAMPLES // ROUND, int(np.clip(replications, _LEAST_WORK, _MOST_WORK)) // work)
        self._add_round(seed)
        while self.n_rounds < most and (self.n_rounds * ROUND < min(replications, USUAL_SAMPLES) or is_in_doubt()):
            self._add_round(seed)

    def rates(self, methods: Sequence[str]) -> Rates:
        """Of the test that rejects where all of these do."""
        rejected = np.all([np.hstack(self._rejected[name]) for name in methods], axis=0)
        detected = np.all([np.hstack(self._detected[name]) for name in methods], axis=0)
        by_law = dict(zip(self.laws, rejected.mean(axis=1).tolist(), strict=True))
        return Rates(by_law, float(detected.mean()), rejected.shape[1])

    def rates_if_simulated(self, methods: Sequence[str]) -> Rates | None:
        return self.rates(methods) if self.tests.keys() >= set(methods) else None
