"""`clustering-level`: whether a finer level of clustering is enough."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
from scipy import special

from gstar_core.analyses.base import Analysis, Block, Plan
from gstar_core.analyses.common.checks import check_model, require_one_cluster_column
from gstar_core.analyses.common.model import Model, build_model
from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.data.hypotheses import Hypothesis
from gstar_core.errors import InputError, unsupported
from gstar_core.inference.draws import WildWeights, usual_distribution
from gstar_core.inference.flips import Flips
from gstar_core.inference.score_variance import ScoreVariance
from gstar_core.inference.separate import SeparateFits
from gstar_core.inference.tails import Tails, tally
from gstar_core.inference.variance import cv1_factor
from gstar_core.limits import Limits
from gstar_core.spec.levels import ChosenLevel, ClusteringLevelRequest, ClusteringLevelResult, LevelTestRow
from gstar_core.spec.results import Notice

MOST_JOINT_CONTRASTS = 8


@dataclass(frozen=True)
class LevelTest:
    hypothesis: Hypothesis
    finer: Grouping
    coarser: Grouping
    statistic: float
    df_num: int | None
    p_value_asymptotic: float

    def row(self, **simulated: float | int | bool | None) -> LevelTestRow:
        return LevelTestRow.model_validate(
            {"hypothesis": self.hypothesis.text, "finer": self.finer.name, "coarser": self.coarser.name}
            | {"n_finer": self.finer.count, "n_coarser": self.coarser.count, "statistic": self.statistic}
            | {"df_num": self.df_num, "p_value_asymptotic": self.p_value_asymptotic}
            | {"p_value": None, "replications": 0, "enumerated": False, "ties": 0, "p_value_se": None}
            | simulated
        )


@dataclass(frozen=True)
class SharedDraws:
    """Tests that share their draws."""

    tests: list[LevelTest]
    weights: WildWeights | None
    simulate: Callable[[Floats], list[Floats]]


def check(request: ClusteringLevelRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    columns = check_model("clustering-level", request, schema, limits)[1]
    require_one_cluster_column(request, "clustering-level")
    return columns


def _levels(model: Model, request: ClusteringLevelRequest) -> list[Grouping]:
    levels = [*(model.sample.cells(names) for names in request.finer or [[]]), model.clusters]
    for finer, coarser in pairwise(levels):
        if not finer.nested_in(coarser):
            detail = f"'{finer.name}' is not nested in '{coarser.name}'; list nested levels from finest to coarsest"
            raise InputError("not_nested", detail, "finer")
        if finer.count == coarser.count:
            raise InputError("not_nested", f"'{finer.name}' and '{coarser.name}' are the same clusters", "finer")
    return levels


def score_variance_batch(
    model: Model, hypothesis: Hypothesis, finer: Grouping, coarser: list[Grouping], weights: WildWeights | None
) -> SharedDraws:
    """Without `weights`, only the asymptotic tests."""
    projection, q = model.projection, len(hypothesis.values)
    if q > MOST_JOINT_CONTRASTS:
        raise unsupported("hypotheses", f"a joint test of the level takes at most {MOST_JOINT_CONTRASTS} restrictions")
    regressors = projection.basis.dot(np.linalg.qr(model.fit.whitened(hypothesis.matrix))[0])
    regressors /= np.sqrt(model.fit.dispersion)

    def factor(level: Grouping) -> float:
        return cv1_factor("areg", level.count, model.sample.n_obs, model.fit.n_parameters)

    statistics = [ScoreVariance(finer, level, (factor(finer), factor(level))) for level in coarser]
    scores = finer.sum(weighted(weighted(regressors, projection.residuals), projection.weights)).T[:, :, None]
    scores = scores * ((scores**2).sum() > 1e-14)
    tests, df = [], q * (q + 1) // 2
    for level, statistic in zip(coarser, statistics, strict=True):
        value = float(statistic(scores)[0])
        p_value = float(special.ndtr(-value) if q == 1 else special.chdtrc(df, value))
        tests.append(LevelTest(hypothesis, finer, level, value, None if q == 1 else df, p_value))
    if weights is None:
        return SharedDraws(tests, None, lambda _: [])
    needed = 8 * finer.count * (q + 1) * (projection.basis.width + 2) * len(model.hypotheses)
    model.limits.require("max_memory_bytes", needed, "the memory for the bootstrap's sums, in bytes,", "finer")
    score_map = Flips(projection, finer, finer).score_map(regressors, [projection.residuals])

    def simulate(piece: Floats) -> list[Floats]:
        flipped = score_map(piece)[:, 0]
        return [statistic(flipped) for statistic in statistics]

    return SharedDraws(tests, weights, simulate)


def _ibragimov_muller_batch(
    model: Model,
    hypothesis: Hypothesis,
    finer: Grouping,
    coarser: Grouping,
    weights: WildWeights,
    notices: list[Notice],
) -> SharedDraws:
    """The spread of the coarse clusters' estimates, against that of normal draws with their fine variances."""
    fits = SeparateFits(model.hat(coarser), model.fit.whitened(hypothesis.matrix))
    changes, variances = fits.changes()[:, 0], fits.variances(finer, model.sample.counts)[:, 0]
    used = np.isfinite(changes + variances)
    if used.sum() < 2:
        detail = f"{hypothesis.text} has an estimate and a variance in {used.sum()} clusters of '{coarser.name}'; use score_variance"
        raise InputError("not_estimable", detail, "method")
    if not used.all():
        message = f"{hypothesis.text} has no estimate or no variance in {(~used).sum():,} clusters of '{coarser.name}', which are left out"
        notices.append(Notice(code="clusters_left_out", message=message))
    spread = float(changes[used].var(ddof=1)) if np.isfinite(model.fit.dispersion) else np.nan
    errors, test = np.sqrt(variances[used, None]), LevelTest(hypothesis, finer, coarser, spread, None, np.nan)
    weights = replace(weights, distribution="normal", n_groups=int(used.sum()))
    return SharedDraws([test], weights, lambda piece: [(piece * errors).var(axis=0, ddof=1)])


def plan_batches(batches: list[SharedDraws]) -> Plan[list[LevelTestRow]]:
    places = [(batch, block) for batch in batches if batch.weights for block in range(len(batch.weights.block_sizes))]

    def run_block(place: int) -> Block:
        batch, block = places[place]
        assert batch.weights is not None
        counts = np.zeros((len(batch.tests), 3), np.intp)
        for piece in batch.weights.pieces(block):
            for index, (test, simulated) in enumerate(zip(batch.tests, batch.simulate(piece), strict=True)):
                # Ties are judged on the statistic's own scale.
                scale = abs(test.statistic) or 1
                counts[index] += tally(simulated / scale, test.statistic / scale, "upper")
        return {"tallies": counts}

    def combine(blocks: Sequence[Block]) -> list[LevelTestRow]:
        rows, tails = [], Tails("upper")
        for batch in batches:
            if (weights := batch.weights) is None:
                rows += [test.row() for test in batch.tests]
                continue
            own = [block["tallies"] for block, (owner, _) in zip(blocks, places, strict=True) if owner is batch]
            for test, counts in zip(batch.tests, np.sum(own, axis=0), strict=True):
                p_value = tails.p_value(counts)
                error = 0.0 if weights.enumerated else tails.standard_error(p_value, int(counts.sum()))
                drawn = {"replications": weights.total, "enumerated": weights.enumerated, "ties": int(counts[1])}
                rows.append(test.row(p_value=p_value, p_value_se=error, **drawn))
        return rows

    return Plan([batch.weights.block_sizes[block] for batch, block in places if batch.weights], run_block, combine)


def chosen_level(rows: Sequence[LevelTestRow], names: Sequence[str], level: float) -> str:
    """The finest level that is not rejected against the next. One that cannot be tested is passed over."""
    p_values = {(row.finer, row.coarser): row.p_value if row.replications else row.p_value_asymptotic for row in rows}
    return next((pair[0] for pair in pairwise(names) if (p_values[pair] or 0) > level), names[-1])


def plan(request: ClusteringLevelRequest, table: pa.Table, limits: Limits) -> Plan[ClusteringLevelResult]:
    assert request.seed is not None
    by_row = not request.finer or [] in request.finer
    model = build_model(request, table, limits, draws_by_row=by_row)
    levels, batches, notices = _levels(model, request), [], list[Notice]()
    is_score_test = request.method == "score_variance"
    for hypothesis in model.hypotheses if is_score_test else model.single_hypotheses(request.method):
        for index, finer in enumerate(levels[:-1]):
            weights = WildWeights(usual_distribution(finer.count), finer.count, request.replications, request.seed)
            if is_score_test:
                batches.append(score_variance_batch(model, hypothesis, finer, levels[index + 1 :], weights))
            else:
                batches += [
                    _ibragimov_muller_batch(model, hypothesis, finer, c, weights, notices) for c in levels[index + 1 :]
                ]
    tests = plan_batches(batches)

    def combine(blocks: Sequence[Block]) -> ClusteringLevelResult:
        rows, names, texts = tests.combine(blocks), [level.name for level in levels], [h.text for h in model.hypotheses]
        untested = [
            Notice(
                code="no_statistic",
                message=f"{row.hypothesis}: the scores do not vary enough to test '{row.finer}' against '{row.coarser}'",
            )
            for row in rows
            if row.p_value is None
        ]
        chosen = [
            ChosenLevel(
                hypothesis=text,
                level=chosen_level([row for row in rows if row.hypothesis == text], names, 1 - request.confidence),
            )
            for text in texts
        ]
        header = model.header("clustering-level", notices + untested, hypotheses=texts)
        return ClusteringLevelResult(**header, tests=rows, chosen=chosen)

    return Plan(tests.block_sizes, tests.run_block, combine)


CLUSTERING_LEVEL = Analysis(
    name="clustering-level",
    summary="Tests for the level of clustering",
    description=(
        "Tests each finer level, or no clustering, against each coarser one, by the score-variance test or by that of "
        "Ibragimov and Müller, and picks the finest level that is not rejected against the next."
    ),
    queued=True,
    request_type=ClusteringLevelRequest,
    result_type=ClusteringLevelResult,
    example={
        "dataset": "example:states",
        "formula": "log_wage ~ policy + age | state + year",
        "cluster": "state",
        "finer": "state_year",
        "hypotheses": "policy",
        "replications": 999,
        "seed": 1,
    },
    check=check,
    plan=plan,
)
