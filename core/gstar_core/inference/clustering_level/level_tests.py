"""Tests of a finer level of clustering against coarser ones."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, unsupported
from gstar_core.inference.bootstrap.reweighted_scores import ScoreReweighting
from gstar_core.inference.cluster_estimates.separate_fits import SeparateFits
from gstar_core.inference.clustering_level.score_variance import ScoreVariance
from gstar_core.inference.leverage import hat_of
from gstar_core.inference.simulation import WildWeights
from gstar_core.inference.simulation.p_values import PValueRule, count_around
from gstar_core.inference.variance.cv1 import cv1_factor
from gstar_core.inference.variance.record import VANISHING
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.plans import Block, Plan, finished
from gstar_core.spec.levels import LevelTestRow

MOST_JOINT_CONTRASTS = 8


def _row(hypothesis: Hypothesis, finer: Grouping, coarser: Grouping, statistic: float, **more: object) -> LevelTestRow:
    return LevelTestRow.model_validate(
        {"hypothesis": hypothesis.text, "finer": finer.name, "coarser": coarser.name, "statistic": statistic}
        | {"n_finer": finer.count, "n_coarser": coarser.count, "df_num": None, "p_value_asymptotic": None}
        | {"p_value": None, "replications": 0, "enumerated": False, "ties": 0, "p_value_se": None}
        | more
    )


def _simulated(
    rows: list[LevelTestRow], weights: WildWeights, simulate: Callable[[Floats], list[Floats]]
) -> Plan[list[LevelTestRow]]:
    def run_block(block: int) -> Block:
        counts = np.zeros((len(rows), 3), np.intp)
        for piece in weights.pieces(block):
            for index, (row, simulated) in enumerate(zip(rows, simulate(piece), strict=True)):
                if row.statistic is not None:
                    scale = abs(row.statistic) or 1  # Ties are judged on the statistic's own scale.
                    counts[index] += count_around(simulated / scale, row.statistic / scale, "upper")
        return {"tallies": counts}

    def combine(blocks: Sequence[Block]) -> list[LevelTestRow]:
        p_value_rule = PValueRule("upper")
        tested = []
        for row, counts in zip(rows, np.sum([block["tallies"] for block in blocks], axis=0), strict=True):
            p_value = p_value_rule.p_value(counts)
            error = 0.0 if weights.enumerated else p_value_rule.standard_error(p_value, int(counts.sum()))
            drawn = {"replications": weights.total, "enumerated": weights.enumerated, "ties": int(counts[1])}
            tested.append(LevelTestRow(**row.model_dump() | drawn | {"p_value": p_value, "p_value_se": error}))
        return tested

    return Plan(weights.block_sizes, run_block, combine)


def score_variance_tests(
    model: Model, hypothesis: Hypothesis, finer: Grouping, coarser: Sequence[Grouping], weights: WildWeights | None
) -> Plan[list[LevelTestRow]]:
    """Tests that the finer clusters' scores give the variance that each coarser level's do.

    Without `weights` for a wild bootstrap, the tests are only asymptotic.
    """
    projection = model.projection
    q = len(hypothesis.values)
    if q > MOST_JOINT_CONTRASTS:
        raise unsupported("hypotheses", f"a joint test of the level takes at most {MOST_JOINT_CONTRASTS} restrictions")
    regressors = projection.basis.dot(np.linalg.qr(model.fit.whitened(hypothesis.matrix))[0])
    regressors /= np.sqrt(model.fit.dispersion)

    def factor(level: Grouping) -> float:
        return cv1_factor("areg", level.count, model.sample.n_obs, model.fit.n_parameters)

    statistics = [ScoreVariance(finer, level, (factor(finer), factor(level))) for level in coarser]
    scores = finer.sum(weighted(weighted(regressors, projection.residuals), projection.weights)).T[:, :, None]
    scores = scores * ((scores**2).sum() > VANISHING)
    rows = []
    df = q * (q + 1) // 2
    for level, statistic in zip(coarser, statistics, strict=True):
        value = float(statistic(scores)[0])
        p_value = float(special.ndtr(-value) if q == 1 else special.chdtrc(df, value))
        rows.append(_row(hypothesis, finer, level, value, df_num=None if q == 1 else df, p_value_asymptotic=p_value))
    if weights is None:
        return finished(rows)
    needed = 8 * finer.count * (q + 1) * (projection.basis.width + 2) * len(model.hypotheses)
    model.limits.require("max_memory_bytes", needed, "the memory for the bootstrap's sums, in bytes,", "finer")
    score_map = ScoreReweighting(projection, finer, finer).score_map(regressors, [projection.residuals])

    def simulate(piece: Floats) -> list[Floats]:
        flipped = score_map(piece)[:, 0]
        return [statistic(flipped) for statistic in statistics]

    return _simulated(rows, weights, simulate)


def ibragimov_muller_test(
    model: Model, hypothesis: Hypothesis, pair: tuple[Grouping, Grouping], weights: WildWeights, notices: list[Finding]
) -> Plan[list[LevelTestRow]]:
    """Compares the coarse clusters' spread of estimates with what their fine variances imply (methods.md, C2)."""
    finer, coarser = pair
    fits = SeparateFits(hat_of(model, coarser), model.fit.whitened(hypothesis.matrix))
    changes = fits.changes()[:, 0]
    variances = fits.variances(finer, model.sample.counts)[:, 0]
    used = np.isfinite(changes + variances)
    lacking = f"{hypothesis.text} has no estimate or no variance in {(~used).sum():,} clusters of '{coarser.name}'"
    if used.sum() < 2:
        raise InputError(
            "not_estimable", f"{lacking}, which leaves fewer than two; try method = score_variance", "method"
        )
    if not used.all():
        notices.append(Finding("clusters_left_out", f"{lacking}, which are left out"))
    spread = float(changes[used].var(ddof=1)) if np.isfinite(model.fit.dispersion) else np.nan
    errors = np.sqrt(variances[used, None])
    normals = replace(weights, distribution="normal", n_groups=int(used.sum()))
    return _simulated([_row(hypothesis, *pair, spread)], normals, lambda piece: [(piece * errors).var(axis=0, ddof=1)])


def p_value_of(row: LevelTestRow) -> float | None:
    """The simulated p-value if there is one, and else the asymptotic."""
    return row.p_value if row.replications else row.p_value_asymptotic
