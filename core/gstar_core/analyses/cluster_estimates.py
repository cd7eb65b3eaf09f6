"""`cluster-estimates`: tests for few, large clusters, from one estimate for each."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from gstar_core.analyses.adviser import Remedy, advice
from gstar_core.analyses.base import Analysis, Block, Plan, finished, together
from gstar_core.arrays import Bools, Floats
from gstar_core.errors import InputError, listing, unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cluster_estimates.donald_lang import two_steps
from gstar_core.inference.cluster_estimates.separate_fits import SeparateFits
from gstar_core.inference.leverage.effective_clusters import cluster_shares, effective_number
from gstar_core.inference.simulation.confidence_sets import AffineDraws
from gstar_core.inference.simulation.draws import WildWeights
from gstar_core.inference.simulation.p_values import Tails
from gstar_core.inference.simulation.tables import SimulatedTests, joined
from gstar_core.inference.wald.tests import Row, t_test, with_adjusted_p_values
from gstar_core.language.expressions import columns_in
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.language.terms import INTERCEPT, Coefficient, column_of
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.fitted import Model, build_model
from gstar_core.model.support import Needs
from gstar_core.model.treatment import regressor_column, treated_rows
from gstar_core.spec.randomization import (
    ClusterEstimate,
    ClusterEstimatesRequest,
    ClusterEstimatesResult,
    ClusterEstimatesRow,
)
from gstar_core.spec.results import Notice

SMALL_CLUSTER = 30


NEEDS = Needs("cluster-estimates", Supply.PLAIN_REGRESSION)


def check(request: ClusterEstimatesRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    columns = check_model(request, schema, limits, NEEDS)[1]
    require_one_cluster_column(request, "cluster-estimates")
    if request.method != "sign_change":
        request.refuse("replications", "seed", because=f"{request.method} draws nothing")
    if request.method != "ibragimov_muller":
        request.refuse("treatment", because="only ibragimov_muller has a two-sample form")
    if request.method != "donald_lang":
        request.refuse("df", because="only donald_lang has a choice of degrees of freedom")
    return columns


@dataclass
class _Tables:
    model: Model
    request: ClusterEstimatesRequest
    hypotheses: list[Hypothesis] = field(default_factory=list)
    clusters: list[ClusterEstimate] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code=code, message=message))

    def add(self, hypothesis: Hypothesis, estimates: Floats, treated: Bools | None = None) -> Row:
        clusters, used = self.model.clusters, np.isfinite(estimates)
        sizes = clusters.sum(self.model.sample.counts)
        self.hypotheses.append(hypothesis)
        self.clusters += [
            ClusterEstimate(
                hypothesis=hypothesis.text,
                cluster=clusters.label(index),
                n_obs=int(sizes[index]),
                estimate=estimates[index],
                treated=None if treated is None else bool(treated[index]),
            )
            for index in range(clusters.count)
        ]
        if not used.all():
            names = listing(clusters.labels(np.flatnonzero(~used)[:1000]), 20)
            self.warn(
                "clusters_left_out",
                f"{hypothesis.text} cannot be estimated in cluster {names}, which the test leaves out",
            )
        if small := int((sizes[used] < SMALL_CLUSTER).sum()):
            message = (
                f"{small:,} clusters have fewer than {SMALL_CLUSTER} rows, but each estimate must be nearly normal"
            )
            self.warn("small_clusters", message)
        return {"hypothesis": hypothesis.text, "null_value": hypothesis.values[0], "n_clusters": int(used.sum())}

    def t_test(self, hypothesis: Hypothesis, estimate: float, error: float, df: float) -> Row:
        fit = self.model.fit
        if not error > 1e-7 * np.sqrt(fit.dispersion) * np.linalg.norm(fit.whitened(hypothesis.matrix)):
            self.warn(
                "zero_variance", f"{hypothesis.text}: the clusters' estimates have no spread, so there is no test"
            )
            error = np.nan
        return t_test(estimate, error, hypothesis.values[0], df, self.request.confidence)

    def result(self, rows: list[Row]) -> ClusterEstimatesResult:
        method = self.request.method
        settings: Row = {"df": self.request.df if method == "donald_lang" else None}
        settings |= {} if method == "sign_change" else {"replications": None, "seed": None}
        return ClusterEstimatesResult(
            **self.model.header("cluster-estimates", self.notices, self.hypotheses, settings),
            tests=[ClusterEstimatesRow(**row) for row in with_adjusted_p_values(rows)],
            clusters=self.clusters,
        )


def _estimates(model: Model, contrasts: Floats) -> Floats:
    """G × q."""
    return (
        contrasts @ model.fit.estimates
        + SeparateFits(model.hat(model.clusters), model.fit.whitened(contrasts)).changes()
    )


def _between_clusters(model: Model, hypothesis: Hypothesis) -> Remedy | None:
    """Donald and Lang's test, if the hypothesis is about regressors that are constant within clusters."""
    columns = (regressor_column(model, index) for index in hypothesis.involved)
    suits = all(column is not None and model.clusters.holds_constant(column) for column in columns)
    return Remedy("cluster-estimates", {"method": "donald_lang"}) if suits else None


def _within_clusters(model: Model, hypotheses: Sequence[Hypothesis]) -> Remedy | None:
    """Ibragimov and Müller's test, if two clusters can estimate each hypothesis."""
    estimates = _estimates(model, np.vstack([hypothesis.matrix for hypothesis in hypotheses]))
    suits = (np.isfinite(estimates).sum(axis=0) >= 2).all()
    return Remedy("cluster-estimates", {"method": "ibragimov_muller"}) if suits else None


def _require_two(model: Model, hypothesis: Hypothesis, estimates: Floats, group: str = "") -> Floats:
    if len(found := estimates[np.isfinite(estimates)]) < 2:
        tested = model.hypotheses if model.request.hypotheses else [hypothesis]
        others = [_between_clusters(model, each) for each in tested]
        hint = "" if group or None in others else advice(model, others[0])
        detail = f"{hypothesis.text} can be estimated in {len(found)} {group}clusters, and the test needs two{hint}"
        raise InputError("not_estimable", detail, "hypotheses")
    return found


def _one_sample(tables: _Tables, hypothesis: Hypothesis) -> tuple[Row, Floats]:
    estimates = _estimates(tables.model, hypothesis.matrix)[:, 0]
    found = _require_two(tables.model, hypothesis, estimates)
    error = float(found.std(ddof=1) / np.sqrt(len(found)))
    return tables.add(hypothesis, estimates) | tables.t_test(hypothesis, found.mean(), error, len(found) - 1), found


def _two_samples(tables: _Tables, hypothesis: Hypothesis, treatment: str) -> Row:
    """The difference between treated and control clusters in a coefficient, named with or without the treatment."""
    model, clusters = tables.model, tables.model.clusters
    rows, coefficients = treated_rows(model, treatment), model.fit.coefficients
    if (
        not clusters.holds_constant(model.sample.grouping(treatment).codes)
        or model.sample.grouping(treatment).count != 2
    ):
        detail = f"the two-sample test needs '{treatment}' to have two values, and one in each cluster"
        raise InputError("treatment_varies", detail, "treatment")
    treated, table = rows[clusters.representative], model.sample.table
    examples = table.take([int(rows.argmin()), int(rows.argmax())])
    bases, values = [], np.ones((2, len(coefficients)))
    for index, coefficient in enumerate(coefficients):
        key = frozenset() if coefficient is INTERCEPT else coefficient.key
        own = frozenset(part for part in key if columns_in(part[0], table.schema, "formula") == [treatment])
        bases.append(key - own)
        values[:, index] = column_of(Coefficient("", own), examples)
    # In one cluster, a term and its interaction with the treatment are one coefficient.
    contrasts = values * (hypothesis.matrix[0] @ np.array([[a == b for b in bases] for a in bases]))
    both = _estimates(model, contrasts)
    estimates = np.where(treated, both[:, 1], both[:, 0])
    groups = [
        _require_two(model, hypothesis, estimates[g], name)
        for g, name in ((treated, "treated "), (~treated, "control "))
    ]
    error = float(np.sqrt(sum(group.var(ddof=1) / len(group) for group in groups)))
    test = tables.t_test(hypothesis, groups[0].mean() - groups[1].mean(), error, min(map(len, groups)) - 1)
    return tables.add(hypothesis, estimates, treated) | test


def _donald_lang(tables: _Tables) -> list[Row]:
    model, steps = tables.model, two_steps(tables.model)
    selection = np.array([[a == b for b in steps.second.coefficients] for a in model.fit.coefficients], float)
    rows = []
    for hypothesis in model.single_hypotheses("cluster-estimates"):
        if not selection[hypothesis.involved].any(axis=1).all():
            if model.request.hypotheses:
                detail = f"donald_lang tests regressors that are constant within clusters, unlike {hypothesis.text}"
                raise unsupported("hypotheses", detail + advice(model, _within_clusters(model, model.hypotheses)))
            continue
        contrast, df = hypothesis.matrix @ selection, float(model.clusters.count - steps.second.n_parameters)
        if tables.request.df == "effective_clusters":
            alpha = model.fit.whitened(hypothesis.matrix)
            df = effective_number(cluster_shares(model.quick_hat(model.clusters), model.sample.counts, alpha)[1]) - 1
            if not df > 1e-3:
                raise unsupported("df", f"G* leaves no degrees of freedom for {hypothesis.text}")
        error = float(np.sqrt(steps.second.dispersion) * np.linalg.norm(steps.second.whitened(contrast)))
        test = tables.t_test(hypothesis, float((contrast @ steps.second.estimates)[0]), error, df)
        rows.append(tables.add(hypothesis, steps.intercepts) | test)
    if not rows:
        detail = "donald_lang needs a regressor that is constant within clusters"
        raise unsupported("method", detail + advice(model, _within_clusters(model, model.hypotheses)))
    return rows


def _sign_change(tables: _Tables, hypothesis: Hypothesis) -> Plan[Row]:
    """Canay, Romano and Shaikh's test. t ranks sign changes as the mean does, and that is affine in the null."""
    request, (row, estimates) = tables.request, _one_sample(tables, hypothesis)
    assert request.seed is not None
    if np.isnan(row["std_error"]):
        return finished(row)
    signs = WildWeights("rademacher", len(estimates), request.replications, request.seed)
    needed = 8 * signs.total * (2 * len(tables.model.hypotheses) + 30)
    tables.model.limits.require("max_memory_bytes", needed, "the memory for the draws, in bytes,", "replications")
    slopes = np.array([(estimates - row["estimate"]) / row["std_error"], np.ones(len(estimates))]) / len(estimates)

    def combine(blocks: Sequence[Block]) -> Row:
        found = SimulatedTests(Tails(ties_count=True), request.confidence, signs.total, signs.enumerated)
        means = joined(blocks, "means") if signs.enumerated else np.column_stack([joined(blocks, "means"), [0, 1]])
        tested = found.add_affine(row, AffineDraws.unstudentized(means), row["std_error"])
        if (least := 2 / signs.total if signs.enumerated else 1 / (signs.total + 1)) >= 1 - request.confidence:
            found.warn("cannot_reject", f"with {signs.total} sign changes the p-value is never below {least:.3g}")
        tables.notices += found.notices
        return tested

    return Plan(
        signs.block_sizes, lambda block: {"means": np.hstack([slopes @ v for v in signs.pieces(block)])}, combine
    )


def plan(request: ClusterEstimatesRequest, table: pa.Table, limits: Limits) -> Plan[ClusterEstimatesResult]:
    tables = _Tables(build_model(request, table, limits), request)
    listed = tables.model.clusters.count * len(tables.model.hypotheses)
    limits.require("max_memory_bytes", 2000 * listed, "the memory for the table of clusters, in bytes,", "cluster")
    if request.method == "sign_change":
        hypotheses = tables.model.single_hypotheses("cluster-estimates")
        return together([_sign_change(tables, hypothesis) for hypothesis in hypotheses]).then(tables.result)
    if request.method == "donald_lang":
        return finished(tables.result(_donald_lang(tables)))
    rows = [
        _one_sample(tables, each)[0] if request.treatment is None else _two_samples(tables, each, request.treatment)
        for each in tables.model.single_hypotheses("cluster-estimates")
    ]
    if request.confidence < 0.95:
        message = "with unequal variances this test is known to be valid only at levels of 5% or less"
        tables.warn("level_not_valid", message)
    return finished(tables.result(rows))


CLUSTER_ESTIMATES = Analysis(
    name="cluster-estimates",
    summary="Tests from one estimate for each cluster",
    description=(
        "Ibragimov and Müller's one- and two-sample t tests, Donald and Lang's two-step test, and the sign-change test "
        "of Canay, Romano and Shaikh, with each cluster's estimate."
    ),
    queued=False,
    request_type=ClusterEstimatesRequest,
    result_type=ClusterEstimatesResult,
    example={"dataset": "example:states", "formula": "log_wage ~ age + female", "cluster": "region"},
    check=check,
    plan=plan,
)
