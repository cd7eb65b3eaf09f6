"""`effective-clusters`: Carter, Schnepel and Steigerwald's G*."""

import numpy as np
import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import cautions
from gstar_core.inference.cautions.design_warnings import USUAL_TEST
from gstar_core.inference.leverage import quick_hat_of
from gstar_core.inference.leverage.effective_clusters import NO_G_STAR, cluster_shares, effective_number
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model
from gstar_core.model.findings import Finding, Findings
from gstar_core.model.support import Needs
from gstar_core.model.treatment import treated_clusters
from gstar_core.plans import Plan, finished
from gstar_core.spec.diagnostics import EffectiveClustersRequest, EffectiveClustersResult, EffectiveClustersRow
from gstar_core.spec.results import Result

NO_GROUP = Finding("no_g_star", "G* does not exist for a group that has no clusters or no information")


NEEDS = Needs("effective-clusters", Supply.HAT_MATRIX)


def check(request: EffectiveClustersRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    return check_model(request, schema, limits, NEEDS, needs_outcome=False)[1]


def plan(request: EffectiveClustersRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    model = model_for(request, table, limits, needs_outcome=False)
    hypotheses = model.single_hypotheses("G*")
    rows = []
    notices = cautions(model, hypotheses, USUAL_TEST)
    for clusters in model.named_dimensions:
        for hypothesis in hypotheses:
            alpha = model.fit.whitened(hypothesis.matrix)
            own, totals = cluster_shares(quick_hat_of(model, clusters), model.sample, alpha)
            treated = treated_clusters(model, clusters, hypothesis, request.treatment)
            for rho in request.rho:
                shares = ((1 - rho) * own + rho * totals)[:, 0]
                by_group = (
                    [np.nan] * 2 if treated is None else [effective_number(shares[g]) for g in (treated, ~treated)]
                )
                if not shares.any():
                    notices.append(NO_G_STAR)
                elif treated is not None and np.isnan(by_group).any():
                    notices.append(NO_GROUP)
                rows.append(
                    EffectiveClustersRow(
                        hypothesis=hypothesis.text,
                        dimension=clusters.name,
                        rho=rho,
                        n_clusters=clusters.count,
                        g_star=effective_number(shares),
                        n_treated=None if treated is None else int(treated.sum()),
                        n_control=None if treated is None else int((~treated).sum()),
                        g_star_treated=by_group[0],
                        g_star_control=by_group[1],
                    )
                )
    findings = Findings(tables={"effective_clusters": rows}, tested=hypotheses, notices=notices)
    return finished(result_of(EFFECTIVE_CLUSTERS, request, model, findings))


EFFECTIVE_CLUSTERS = Analysis(
    name="effective-clusters",
    summary=SUMMARIES["effective-clusters"],
    description=DESCRIPTIONS["effective-clusters"],
    queued=False,
    request_type=EffectiveClustersRequest,
    result_type=EffectiveClustersResult,
    example={"dataset": "example:schools", "formula": "~ treated + baseline", "cluster": "school"},
    check=check,
    plan=plan,
)
