"""The warnings of `did` about its design, its estimator and the clusters behind its rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from gstar_core.analyses.did.comparisons import comparisons_in
from gstar_core.analyses.did.effects import Effect
from gstar_core.analyses.did.testers import MOST_UNSEEN, Requested, Tester
from gstar_core.arrays import Bools, weighted
from gstar_core.errors import listing
from gstar_core.inference.cautions import cautions, remedies
from gstar_core.inference.cautions.design_warnings import Hazard
from gstar_core.inference.cautions.hazards import FEW_TREATED
from gstar_core.inference.cautions.structure_warnings import STAGGERED, weight_of_bad_controls
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.event_study import Average, Averages, EventStudy, LinearAverages
from gstar_core.model.event_study.comparisons import repeats_r
from gstar_core.model.findings import Finding, as_findings
from gstar_core.model.identification import NOT_IDENTIFIED
from gstar_core.spec.did import DidRequest

NOT_AN_AVERAGE = "not_an_average"
CHANGING_UNITS = "changing_units"
SPLIT_UNITS = "clusters_split_units"
_IMPUTATION = Remedy("did", {"method": "imputation"})
_ROUNDING = 1e-6
_DOUBTS = {
    STAGGERED: "adoption is staggered",
    NOT_AN_AVERAGE: "the estimate is not the average effect of the treated rows",
    CHANGING_UNITS: "the units differ between periods",
    SPLIT_UNITS: "the clusters split the units",
}


def doubts_from(findings: Sequence[Finding]) -> tuple[str, ...]:
    """What among the warnings `of_the_design` keeps the overall test from being called good."""
    codes = {each.code for each in findings}
    return tuple(doubt for code, doubt in _DOUBTS.items() if code in codes)


def _cell_names(source: Averages, chosen: Bools) -> list[str]:
    pairs = zip(source.cohorts[chosen], source.periods[chosen], strict=True)
    return [source.panel.cell_name(cohort, period) for cohort, period in pairs]


def misplaced_weights(source: Averages, averages: Sequence[Average]) -> list[float]:
    """For each average, the share of its weight that does not lie on the treated rows as their own weights have it.

    It is half the sum of the differences. Times the range of the rows' effects, it bounds the bias.
    """
    panel = source.panel
    shares = []
    for average in averages:
        claimed = weighted(np.isin(source.cells.codes, average.members + 1) / average.weight, panel.sample.weights)
        shares.append(float(np.abs(source.row_weights([average])[:, 0] - claimed)[panel.affected].sum() / 2))
    return shares


def _of_a_regression(study: EventStudy, request: DidRequest) -> Iterator[Finding]:
    """Where its coefficients are not the averages that they stand for."""
    source = study.overall
    instead = Advice(source.model, _IMPUTATION)
    if request.method == "twfe" and len(np.unique(source.panel.cohorts.of_rows[source.panel.treated])) > 1:
        yield Finding(
            STAGGERED,
            "treatment begins in several periods, so units that are already treated serve as controls"
            f"{weight_of_bad_controls(comparisons_in(source))}. If the "
            "effect differs over time or between cohorts, these estimates need not be averages of the effects",
            advice=instead,
        )
        return
    overall = source.of("the overall effect", source.is_averaged)
    assert overall is not None
    by_time = list(study.after.by_event_time(study.after.is_averaged).values())
    shares = [*misplaced_weights(source, [overall]), *misplaced_weights(study.after, by_time)]
    if max(shares) > _ROUNDING:
        worst = 0 if shares[0] > _ROUNDING else int(np.argmax(shares))
        yield Finding(
            NOT_AN_AVERAGE,
            f"with these gaps, weights, controls or fixed effects, {request.method} does not weigh the treated rows as "
            f"an average would: for {[overall, *by_time][worst].name}, {100 * shares[worst]:.2g}% of the weight is "
            "misplaced. The estimates are biased if effects differ within a cohort and period",
            advice=instead,
        )


def _of_callaway_santanna(study: EventStudy, request: DidRequest) -> Iterator[Finding]:
    panel = study.panel
    weights = panel.sample.weights
    if panel.is_balanced and weights is not None and not panel.units.holds_constant(weights):
        yield Finding(
            "changing_weights",
            "the weights differ between a unit's periods. callaway_santanna weighs a unit's change as it does the "
            "earlier of the two periods, so its effects are not averages by the treated rows' own weights",
            advice=Advice(study.overall.model, _IMPUTATION),
        )
    if panel.is_balanced:
        return
    if panel.has_single_rows and panel.units.count < len(panel.sample.rows):
        yield Finding(
            CHANGING_UNITS,
            f"some units ('{panel.unit}') lack some periods, so callaway_santanna compares the means of different "
            "units. Their own levels do not cancel, which adds noise, and bias unless the rows are missing at random",
            advice=Advice(study.overall.model, _IMPUTATION),
        )
    if repeats_r(request) and request.adjustment == "doubly_robust" and study.overall.model.formula.terms:
        yield Finding(
            "errors_as_in_r",
            "these settings give the errors of R's did, whose package DRDID 1.3.0 gives one small term of the doubly "
            "robust variance for cross-sections the wrong sign",
            mend="any other small_sample or df has the right sign",
        )


def _of_lost_cells(study: EventStudy, request: DidRequest) -> Iterator[Finding]:
    source = study.overall
    if request.method != "twfe" and (lost := ~source.is_identified).any():
        yield Finding(
            NOT_IDENTIFIED,
            f"{listing(_cell_names(source, lost))}: no untreated rows can be compared with these cells, given "
            "the controls and the fixed effects, so the averages leave them out",
        )
    elif not all(each.is_identified.all() for each in (study.after, study.before, study.by_cohort)):
        message = "some event times or cohorts are collinear with the controls or the fixed effects, and are left out"
        yield Finding(NOT_IDENTIFIED, message)


def of_the_design(study: EventStudy, request: DidRequest) -> Iterator[Finding]:
    """The warnings that no test bears on."""
    panel, clusters = study.panel, study.after.clusters
    yield from as_findings(panel.notices)
    if request.method == "callaway_santanna":
        yield from _of_callaway_santanna(study, request)
    elif request.method != "imputation":
        yield from _of_a_regression(study, request)
    if not panel.units.nested_in(clusters):
        yield Finding(
            SPLIT_UNITS,
            f"the clusters ('{clusters.name}') split the units ('{panel.unit}'), so the tests miss the "
            "correlation of a unit's errors and can reject far too often; cluster by the unit or by something coarser",
        )
    yield from _of_lost_cells(study, request)
    if study.dropped_controls and request.method in ("sun_abraham", "twfe"):
        yield Finding(
            "controls_absorbed",
            f"{listing(study.dropped_controls)}: collinear with the fixed effects, and so of no use here. With "
            "method = imputation, a unit's fixed trait gets a slope in each period",
        )


def of_the_clusters(tester: Tester, overall: Average, requested: Requested) -> list[Finding]:
    """Those of any regression, as if the overall effect were the coefficient of the treatment."""
    view = tester.source.as_coefficients([overall])
    is_slight = bool(tester.unseen_shares([overall])[0] <= MOST_UNSEEN) and overall.n_clusters > 1
    found = cautions(view, view.hypotheses, None if requested is None else requested.in_use, ignores_resting=is_slight)
    return [each for each in found if each.code != STAGGERED]


def _cells_in_one_cluster(study: EventStudy, request: DidRequest) -> list[str]:
    source, names = study.by_cohort, study.panel.cohorts.names
    alone = {
        int(cohort): source.clusters.label(int(own[0]))
        for cohort in np.unique(source.cohorts[source.is_averaged])
        if len(own := source.clusters_of(source.is_averaged & (source.cohorts == cohort))) == 1
    }
    subjects = [f"cohort {names[cohort]} ('{source.clusters.name}' {cluster})" for cohort, cluster in alone.items()]
    if request.method != "twfe":
        is_alone = (source.n_clusters == 1) & source.is_identified & ~np.isin(source.cohorts, list(alone))
        subjects += _cell_names(source, is_alone & source.is_in_window)
    return subjects


def of_single_clusters(
    study: EventStudy, request: DidRequest, effects: Sequence[Effect], requested: Requested
) -> Iterator[Finding]:
    """Names the cohorts and cells that lie in one cluster, and the rows that such clusters decide."""
    sentences = []
    if subjects := _cells_in_one_cluster(study, request):
        sentences.append(
            f"{listing(subjects, 12)}: the rows lie in one cluster, whose shock cannot be told from the effect"
        )
    advice = None
    if unseen := [each for each in effects if each.is_unseen]:
        if requested is None:
            done = "so they have a conservative jackknife test, or none where one cluster is all that they have"
        elif requested.in_use.allows_for >= Hazard.ONE_CLUSTER:
            done = "which Hansen's test allows for at the cost of nearly all power"
        else:
            done = f"so {requested.in_use.name} cannot be trusted for them, and they have no band"
            advice = Advice(study.overall.model, remedies.HANSEN) if isinstance(study.overall, LinearAverages) else None
        sentences.append(
            f"Single clusters decide much of the estimates for {listing([e.name for e in unseen], 12)}, {done}"
        )
    if subjects and request.method != "twfe" and request.variant in ("WCR-S", "WCR-B"):
        sentences.append(
            f"With such rows, {request.variant}'s intervals can be far too wide, even for the overall effect"
        )
        advice = Advice(study.overall.model, remedies.HANSEN)
    if sentences:
        yield Finding("rests_on_one_cluster", ". ".join(sentences), advice=advice)


def of_few_treated(effects: Sequence[Effect], requested: Requested) -> Iterator[Finding]:
    """For the rows of the tables, where the requested test does not allow for it."""
    few = [each for each in effects if each.average.n_clusters <= FEW_TREATED and not each.is_unseen]
    if few and requested is not None and requested.in_use.allows_for < Hazard.FEW_TREATED:
        names = listing([f"{each.name} ({each.average.n_clusters} treated)" for each in few])
        how = "rarely" if requested.in_use.imposes_null else "often"
        yield Finding(
            "few_treated",
            f"{names}: few clusters are behind these rows, so {requested.in_use.name} can reject far too {how}",
            advice=Advice(few[0].tester.source.model, remedies.BELL_MCCAFFREY.or_else(remedies.HANSEN)),
        )
