"""What `did` says of its design: the description, and the warnings about its cohorts and cells."""

from collections.abc import Iterator, Sequence

import numpy as np

from gstar_core.analyses.did.effects import Effect
from gstar_core.arrays import Bools
from gstar_core.data.grouping import intersection
from gstar_core.errors import in_words, listing
from gstar_core.inference.cautions import remedies
from gstar_core.inference.cautions.design_warnings import Hazard
from gstar_core.inference.cautions.hazards import FEW_TREATED
from gstar_core.inference.cautions.structure_warnings import STAGGERED
from gstar_core.methods import Wald, Wild
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.event_study import Average, Averages, EventStudy
from gstar_core.model.findings import Finding, as_findings
from gstar_core.model.identification import NOT_IDENTIFIED
from gstar_core.sample.cohorts import NEVER
from gstar_core.spec.did import DidDesign, DidRequest

_ESTIMATORS = {
    "imputation": "The imputation estimator (Borusyak, Jaravel and Spiess 2024), in Wooldridge's (2025) form of one "
    "regression, compares each cohort in each treated period with all rows that are not yet treated.",
    "sun_abraham": "Sun and Abraham's (2021) estimator compares each cohort's change since its last untreated period "
    "with that of the units that stay untreated.",
    "twfe": "The overall effect is the coefficient of a treatment dummy beside the effects of units and periods. The "
    "event times and the cohorts come from two more such regressions.",
}


def _equals_callaway_santanna(study: EventStudy, request: DidRequest) -> bool:
    """Their comparisons of means are least squares only if every unit has the same weight in every period."""
    model, panel = study.overall.model, study.panel
    if request.method != "sun_abraham" or model.formula.terms or model.formula.slopes or len(model.formula.effects) > 2:
        return False
    cells = intersection([panel.units, panel.cohorts.periods])
    is_balanced = cells.count == panel.units.count * len(np.unique(panel.cohorts.periods.codes))
    return is_balanced and panel.units.holds_constant(cells.sum(model.sample.weights)[cells.codes])


def design_of(study: EventStudy, request: DidRequest, pre_trends: Sequence[Average]) -> DidDesign:
    panel, cohorts = study.panel, study.panel.cohorts
    of_units = cohorts.of_rows[panel.units.representative]
    present, n_control = np.unique(of_units[of_units != NEVER]), int((of_units == NEVER).sum())
    references = np.unique(cohorts.positions[panel.references[present]] - cohorts.origins[present])
    reference, is_theirs = (
        int(references[0]) if len(references) == 1 else None,
        _equals_callaway_santanna(study, request),
    )
    dates, groups = [cohorts.names[each] for each in present], [each.hypothesis.text for each in pre_trends]
    sentences = [
        f"Of {panel.units.count:,} units ({panel.unit}), {panel.units.count - n_control:,} are treated from "
        f"{request.time} {in_words(dates) if len(dates) < 9 else listing(dates)} on, and {n_control:,} stay untreated.",
        _ESTIMATORS[request.method],
    ]
    if request.method != "twfe":
        sentences.append(f"Each effect is an average over treated rows{', by their weights' * bool(request.weights)}.")
    if is_theirs:
        sentences.append(
            "The estimates equal Callaway and Sant'Anna's (2021) with those units as controls and a universal base "
            "period. Their standard errors differ, as they also count the noise in the cohorts' shares."
        )
    if groups:
        base = "each cohort's last untreated period" if reference is None else f"event time {reference}"
        second = ", in a second regression" * (request.method == "imputation")
        sentences.append(
            f"Periods before treatment are measured against {base}{second}. The pre-trend test is that the average "
            f"effect is zero at event time{'s' * (len(groups) > 1 or ' ' in groups[0])} {'; '.join(groups)}."
        )
    return DidDesign(
        n_treated_units=panel.units.count - n_control,
        n_control_units=n_control,
        reference=reference,
        pre_trend_groups=groups,
        equals_callaway_santanna=is_theirs,
        description=" ".join(sentences),
    )


def _cell_names(source: Averages, chosen: Bools) -> list[str]:
    cohorts = source.panel.cohorts
    pairs = zip(source.cohorts[chosen], source.periods[chosen], strict=True)
    return [f"cohort {cohorts.names[cohort]} in {cohorts.periods.label(int(period))}" for cohort, period in pairs]


def design_notices(study: EventStudy, request: DidRequest) -> Iterator[Finding]:
    panel, source, model = study.panel, study.overall, study.overall.model
    yield from as_findings(panel.notices)
    if request.method == "twfe" and len(np.unique(source.panel.cohorts.of_rows[source.panel.treated])) > 1:
        yield Finding(
            STAGGERED,
            "treatment begins in several periods, so units that are already treated serve as controls. If the "
            "effect differs over time or between cohorts, these estimates need not be averages of the effects",
            advice=Advice(model, Remedy("did", {"method": "imputation"})),
        )
    if not panel.units.nested_in(study.after.model.clusters):
        yield Finding(
            "clusters_split_units",
            f"the clusters ('{model.clusters.name}') split the units ('{panel.unit}'), so the tests miss the "
            "correlation of a unit's errors and can reject far too often; cluster by the unit or by something coarser",
        )
    if request.method != "twfe" and (lost := ~source.is_identified).any():
        yield Finding(
            NOT_IDENTIFIED,
            f"{listing(_cell_names(source, lost))}: no untreated rows can be compared with these cells, given "
            "the controls and the fixed effects, so the averages leave them out",
        )
    elif not (
        study.after.is_identified.all() and study.before.is_identified.all() and study.by_cohort.is_identified.all()
    ):
        message = "some event times or cohorts are collinear with the controls or the fixed effects, and are left out"
        yield Finding(NOT_IDENTIFIED, message)
    if study.dropped_controls and request.method != "imputation":
        yield Finding(
            "controls_absorbed",
            f"{listing(study.dropped_controls)}: collinear with the fixed effects, and so of no use here. With "
            "method = imputation, a unit's fixed trait gets a slope in each period",
        )


def single_cluster_notices(
    study: EventStudy, request: DidRequest, effects: Sequence[Effect], requested: Wald | Wild | None
) -> Iterator[Finding]:
    source, clusters, names = study.by_cohort, study.by_cohort.model.clusters, study.panel.cohorts.names
    alone = {
        int(cohort): clusters.label(int(own[0]))
        for cohort in np.unique(source.cohorts[source.is_treated])
        if len(own := source.clusters_of(source.is_treated & (source.cohorts == cohort))) == 1
    }
    subjects = [f"cohort {names[cohort]} ('{clusters.name}' {cluster})" for cohort, cluster in alone.items()]
    if request.method != "twfe":
        is_alone = (source.n_clusters == 1) & source.is_identified & ~np.isin(source.cohorts, list(alone))
        subjects += _cell_names(source, is_alone)
    sentences = []
    if subjects:
        sentences.append(
            f"{listing(subjects, 12)}: the rows lie in one cluster, whose shock cannot be told from the effect"
        )
    if unseen := [each for each in effects if each.is_unseen]:
        rows = listing([each.name for each in unseen], 12)
        if requested is None:
            done = "so they have Hansen's conservative test, or none where one cluster is all that they have"
        elif requested.in_use.allows_for >= Hazard.ONE_CLUSTER:
            done = "which Hansen's test allows for at the cost of nearly all power"
        else:
            done = f"so {requested.in_use.name} cannot be trusted for them, and they have no band"
        sentences.append(f"Single clusters decide much of the estimates for {rows}, {done}")
    advice = None
    if subjects and request.method != "twfe" and request.variant in ("WCR-S", "WCR-B"):
        sentences.append(
            f"With such rows, {request.variant}'s intervals can be far too wide, even for the overall effect"
        )
        advice = Advice(source.model, remedies.HANSEN)
    if sentences:
        yield Finding("rests_on_one_cluster", ". ".join(sentences), advice=advice)


def few_treated_notices(effects: Sequence[Effect], requested: Wald | Wild | None) -> Iterator[Finding]:
    """For the rows of the tables, where the requested test does not allow for it."""
    few = [each for each in effects if each.average.n_clusters <= FEW_TREATED and not each.is_unseen]
    if few and requested is not None and requested.in_use.allows_for < Hazard.FEW_TREATED:
        names = listing([f"{each.name} ({each.average.n_clusters} treated)" for each in few])
        how = "rarely" if requested.in_use.imposes_null else "often"
        yield Finding(
            "few_treated",
            f"{names}: few clusters are behind these rows, so {requested.in_use.name} can reject far too {how}",
            advice=Advice(few[0].source.model, remedies.BELL_MCCAFFREY),
        )
