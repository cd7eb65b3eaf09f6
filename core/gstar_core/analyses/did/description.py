"""What `did` says of its design and its estimator, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from gstar_core.data.grouping import intersection
from gstar_core.errors import in_words, listing
from gstar_core.model.event_study import Average, EventStudy
from gstar_core.sample.cohorts import NEVER
from gstar_core.spec.did import Adjustment, DidDesign, DidMethod, DidRequest

_ESTIMATORS: dict[DidMethod, str] = {
    "imputation": "The imputation estimator (Borusyak, Jaravel and Spiess 2024) fits the fixed effects and controls to "
    "the untreated rows alone, and compares each treated row with what that fit predicts for it.",
    "callaway_santanna": "Callaway and Sant'Anna's (2021) estimator compares each cohort's change since its last "
    "untreated period with that of the units that {controls}.",
    "etwfe": "Wooldridge's (2025) extended two-way regression compares each cohort in each treated period with all "
    "rows that are not yet treated.",
    "sun_abraham": "Sun and Abraham's (2021) estimator compares each cohort's change since its last untreated period "
    "with that of the units that stay untreated.",
    "twfe": "The overall effect is the coefficient of a treatment dummy beside the effects of units and periods. The "
    "event times and the cohorts come from two more such regressions.",
}
_ADJUSTMENTS: dict[Adjustment, str] = {
    "doubly_robust": "Sant'Anna and Zhao's (2020) doubly robust estimator",
    "weighting": "weighting with a propensity score",
    "regression": "a regression of the outcome",
}
_LEADS: dict[DidMethod, str] = {
    "imputation": ", in a regression of the untreated rows",
    "etwfe": ", in a second regression",
}


def _equals_callaway_santanna(study: EventStudy, request: DidRequest) -> bool:
    """Their comparisons of means are least squares only if every unit has the same weight in every period."""
    if request.method != "sun_abraham":
        return request.method == "callaway_santanna"
    model, panel = study.overall.model, study.panel
    if model.formula.terms or model.formula.slopes or len(model.formula.effects) > 2:
        return False
    cells = intersection([panel.units, panel.cohorts.periods])
    is_balanced = cells.count == panel.units.count * len(np.unique(panel.cohorts.periods.codes))
    return is_balanced and panel.units.holds_constant(cells.sum(model.sample.weights)[cells.codes])


def _of_the_estimator(study: EventStudy, request: DidRequest) -> Iterator[str]:
    controls = "are not yet treated" if request.comparison == "not_yet" else "stay untreated"
    yield _ESTIMATORS[request.method].format(controls=controls)
    if request.method == "callaway_santanna":
        if not study.panel.is_balanced:
            yield "The periods are taken as repeated cross-sections."
        if study.overall.model.formula.terms:
            yield f"It allows for the controls by {_ADJUSTMENTS[request.adjustment]}."
        yield "Each effect averages the cohorts' own by the cohorts' sizes."
    elif request.method != "twfe":
        yield f"Each effect is an average over treated rows{', by their weights' * bool(request.weights)}."
    if request.method == "sun_abraham" and _equals_callaway_santanna(study, request):
        yield (
            "The estimates equal Callaway and Sant'Anna's (2021) with those units as controls and a universal base "
            "period. Their standard errors differ, as they also count the noise in the cohorts' shares."
        )
    if request.window:
        yield f"The averages are over event times {max(request.window[0], 0)} to {request.window[1]}."


def _assumptions(request: DidRequest) -> str:
    if not request.anticipation:
        return "The estimates assume parallel trends and no anticipation."
    periods = "period" if request.anticipation == 1 else f"{request.anticipation} periods"
    return f"The estimates assume parallel trends, and no anticipation but in the last {periods} before treatment."


def design_of(study: EventStudy, request: DidRequest, pre_trends: Sequence[Average]) -> DidDesign:
    """The counts of units, the reference period, and a paragraph for a paper."""
    panel, cohorts = study.panel, study.panel.cohorts
    of_units = cohorts.of_rows[panel.units.representative]
    present = np.unique(of_units[of_units != NEVER])
    n_control = int((of_units == NEVER).sum())
    references = np.unique(cohorts.positions[panel.references[present]] - cohorts.origins[present])
    reference = int(references[0]) if len(references) == 1 else None
    dates = [cohorts.names[each] for each in present]
    groups = [each.name for each in pre_trends]
    sentences = [
        f"Of {panel.units.count:,} units ({panel.unit}), {panel.units.count - n_control:,} are treated from "
        f"{request.time} {in_words(dates) if len(dates) < 9 else listing(dates)} on, and {n_control:,} stay untreated.",
        *_of_the_estimator(study, request),
        _assumptions(request),
    ]
    if groups:
        base = "each cohort's last untreated period" if reference is None else f"event time {reference}"
        sentences.append(
            f"Periods before treatment are measured against {base}{_LEADS.get(request.method, '')}. The pre-trend test "
            f"is that the average effect is zero at event time{'s' * (len(groups) > 1 or ' ' in groups[0])} "
            f"{'; '.join(groups)}."
        )
    return DidDesign(
        n_treated_units=panel.units.count - n_control,
        n_control_units=n_control,
        reference=reference,
        pre_trend_groups=groups,
        equals_callaway_santanna=_equals_callaway_santanna(study, request),
        description=" ".join(sentences),
    )
