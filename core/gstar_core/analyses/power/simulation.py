"""Simulates a design's trials, each tested as its own report would test it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pyarrow as pa

from gstar_core.analyses.report.assessment import Assessment, recommended
from gstar_core.analyses.steps import model_for
from gstar_core.arrays import Floats, chunks
from gstar_core.data.grouping import Grouping
from gstar_core.inference.power import Trial, TrialDesign
from gstar_core.inference.simulation.draws import seeded_generator, split_evenly
from gstar_core.inference.stress import StressTest
from gstar_core.limits import Limits
from gstar_core.plans import Block, Plan
from gstar_core.spec.report import Reliability, ReportRequest

MOST_ASSIGNMENTS = 10
_CLUSTERS_IN_ALL = 4000
"""Over the assignments. With more clusters the assignments differ less, and each takes longer."""
_DRAWS_OF_A_REPORT = 499
_OUTCOMES_IN_A_ROUND = 100
"""Those that share the draws of a bootstrap or a randomization test."""
_LABELS: Sequence[Reliability] = get_args(Reliability)


@dataclass(frozen=True, kw_only=True)
class Simulated:
    """What the reports chose, and how often their tests rejected."""

    method: str
    reliability: Reliability
    power: Floats
    """At each effect. NaN if the chosen test cannot be simulated."""
    std_errors: Floats


def _assessment(trial: Trial, n_controls: int, rng: np.random.Generator, limits: Limits) -> Assessment:
    """The report's choice. Each cluster is one row with a frequency weight, and the outcome has no part in it."""
    count = len(trial.sizes)
    controls = {f"x{place}": rng.standard_normal(count) for place in range(n_controls)}
    columns = {
        "y": rng.standard_normal(count),
        "treated": trial.is_treated.astype(int),
        "cluster": np.arange(count),
        "stratum": trial.strata,
        "size": np.round(trial.sizes),
    }
    has_strata = bool(trial.strata[-1])
    request = ReportRequest.model_validate(
        {
            "formula": " + ".join(["y ~ treated", *controls]) + " | stratum" * has_strata,
            "cluster": "cluster",
            "weights": "size",
            "weight_type": "frequency",
            "treatment": "treated",
            "strata": "stratum" if has_strata else [],
            "time": [],
            "replications": _DRAWS_OF_A_REPORT,
            "seed": int(rng.integers(2**31)),
        }
    )
    return recommended(model_for(request, pa.table(columns | controls), limits), request).run()


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The trials of one design, in a block for each assignment."""

    design: TrialDesign
    effects: Floats
    level: float
    replications: int
    seed: int
    limits: Limits

    @property
    def block_sizes(self) -> list[int]:
        """The number of outcomes drawn under each assignment."""
        n_assignments = int(np.clip(_CLUSTERS_IN_ALL // self.design.n_clusters, 2, MOST_ASSIGNMENTS))
        return split_evenly(self.replications, max(-(-self.replications // n_assignments), _OUTCOMES_IN_A_ROUND))

    def plan(self) -> Plan[Simulated]:
        """Draws the trials, and counts their rejections."""
        return Plan(self.block_sizes, self._run_block, self._combine)

    def _run_block(self, block: int) -> Block:
        rng = seeded_generator(self.seed, 1, block)
        trial = self.design.draw(rng)
        assessment = _assessment(trial, self.design.n_controls, rng, self.limits)
        return {
            "method": np.frombuffer(assessment.choice.method.name.encode(), np.uint8),
            "reliability": np.array([_LABELS.index(assessment.choice.reliability)]),
            "power": self._power(trial, assessment, self.block_sizes[block], rng),
        }

    def _power(self, trial: Trial, assessment: Assessment, count: int, rng: np.random.Generator) -> Floats:
        """The share of so many outcomes that the chosen test rejects, at each effect."""
        stress_test = assessment.stress_test
        parts = assessment.choice.method.parts
        if not isinstance(stress_test, StressTest) or not stress_test.tests.keys() >= set(parts):
            return np.full(len(self.effects), np.nan)
        tests = [stress_test.tests[part] for part in parts]
        model = assessment.trial.case.model
        distance = 1 / np.linalg.norm(model.fit.whitened(model.hypotheses[0].matrix), axis=0)

        # The report may cluster by the strata. Each of the trial's clusters then has a place in one of its own.
        owners = model.clusters
        places = np.arange(len(owners.codes)) - np.searchsorted(owners.codes, owners.codes)
        loadings = stress_test.space.shocks(periods=Grouping("", places, int(places.max()) + 1))

        rejections = np.zeros(len(self.effects))
        for part in chunks(count, 1, _OUTCOMES_IN_A_ROUND):
            shape = (len(trial.sizes), part.stop - part.start)
            errors = np.zeros((owners.count, loadings.shape[2], shape[1]))
            errors[owners.codes, places] = trial.noise[:, None] * self.design.clusters.errors(shape, rng)
            coordinates = (loadings @ errors)[:, :, None]
            seed = int(rng.integers(2**62))
            rejected = np.ones(len(self.effects) * shape[1], bool)
            for test in tests:
                outcomes = coordinates + (test.effect(distance) * self.effects)[..., None]
                rejected &= test.decider(self.level, seed)(outcomes.reshape(*stress_test.shape, -1).astype(np.float32))
            rejections += rejected.reshape(len(self.effects), -1).sum(axis=1)
        return rejections / count

    def _combine(self, blocks: Sequence[Block]) -> Simulated:
        by_assignment = np.array([block["power"] for block in blocks])
        power = np.average(by_assignment, axis=0, weights=self.block_sizes)
        # The spread over the assignments holds the noise of the outcomes too, but few assignments can understate it.
        variance = np.maximum(
            by_assignment.var(axis=0) / max(len(blocks) - 1, 1), power * (1 - power) / self.replications
        )
        methods = Counter(block["method"].tobytes().decode() for block in blocks)
        labels = Counter(_LABELS[block["reliability"][0]] for block in blocks)
        return Simulated(
            method=methods.most_common(1)[0][0],
            reliability=labels.most_common(1)[0][0],
            power=power,
            std_errors=np.sqrt(variance),
        )
