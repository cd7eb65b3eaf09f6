"""The effects at all event times against one reference period, with their joint variance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gstar_core.analyses.did.testers import RegressionTester, Tester
from gstar_core.arrays import Floats, Ints, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.inference.leverage.effective_clusters import effective_number
from gstar_core.inference.wald.degrees_of_freedom import DATA_BASED
from gstar_core.methods import Wald
from gstar_core.model.event_study import Average, Claim, EventStudy
from gstar_core.sample.cohorts import NEVER


@dataclass(frozen=True, kw_only=True)
class EventPath:
    """The estimates at q event times, also those outside the request's window."""

    times: Ints
    """In order, without the reference."""
    reference: int
    step: int
    """The event time from one period to the next."""
    estimates: Floats
    terms: Floats
    """The clusters' terms (G × q), whose cross-products are the estimates' covariances."""
    overall: Floats
    """Each event time's share in the overall effect."""
    response: Floats
    """How far each estimate (a row) moves if the outcomes at an event time (a column) rise by one."""
    df: Callable[[Floats], float]
    """The degrees of freedom of a combination (q) of the estimates."""


def _response(tester: Tester, averages: list[Average], times: Ints) -> Floats:
    panel = tester.source.panel
    has_a_time = (panel.cohorts.of_rows != NEVER) & np.isin(panel.event_times, times)
    by_time = Grouping("", np.where(has_a_time, np.searchsorted(times, panel.event_times) + 1, 0), len(times) + 1)
    return np.vstack([by_time.sum(piece)[1:].T for piece in tester.source.row_weights_in_pieces(averages)])


def _combined(averages: list[Average], coefficients: Floats) -> Average:
    """A combination of averages that share no cell, as far as its weights go."""
    members = np.concatenate([each.members for each in averages])
    shares = np.concatenate([value * each.shares for value, each in zip(coefficients, averages, strict=True)])
    order = np.argsort(members)
    return Average(name="", members=members[order], shares=shares[order], estimate=0, weight=0, n_obs=0, n_clusters=0)


def event_path(study: EventStudy, before: Tester, after: Tester, method: Wald) -> EventPath:
    """`before` and `after` test the study's fits of those names.

    Some estimators measure effects against all untreated periods, or take later cohorts as controls. What the
    estimates before treatment say of those rows is taken out, so that only the reference period is left as the base.
    """
    leads = study.before.by_event_time(~study.before.is_affected)
    lags = study.after.by_event_time(study.after.is_affected)
    times = np.array([*leads, *lags], np.intp)
    parts = [(before, list(leads.values())), (after, list(lags.values()))]
    parts = [(before, [*leads.values(), *lags.values()])] if before is after else [each for each in parts if each[1]]
    averages = [average for _, some in parts for average in some]

    response = np.vstack([_response(tester, some, times) for tester, some in parts])
    pre = slice(len(leads))
    rebasing = np.eye(len(times))
    rebasing[pre, pre] = np.linalg.pinv(response[pre, pre], rtol=1e-8)
    rebasing[pre.stop :, pre] = -response[pre.stop :, pre] @ rebasing[pre, pre]
    terms = np.hstack([study.in_all_clusters(tester.source, tester.terms(method.vcov, some)) for tester, some in parts])
    first, last = study.panel.window
    weights = np.array([each.weight for each in averages]) * (times >= max(first, 0)) * (times <= last)

    def df(combination: Floats) -> float:
        if method.df not in DATA_BASED:
            plain = {"normal": np.inf, "residual": after.source.model.df_residual}
            return float(plain.get(method.df, study.after.clusters.count - 1))
        coefficients = np.split(combination @ rebasing, np.cumsum([len(some) for _, some in parts])[:-1])
        wholes = [_combined(some, own) for (_, some), own in zip(parts, coefficients, strict=True)]
        if before is after and isinstance(after, RegressionTester):
            rows, _ = after.case([Claim("", wholes)]).wald_rows(method.vcov, method.df)
            return float(rows[0]["df"])
        sample, row_weights = study.panel.sample, np.zeros(len(study.panel.sample.rows))
        for (tester, _), whole in zip(parts, wholes, strict=True):
            rows_there = np.searchsorted(sample.rows, tester.source.panel.sample.rows)
            row_weights[rows_there] += tester.source.row_weights([whole])[:, 0]
        squares = row_weights**2
        if sample.weights is not None:
            squares = weighted(squares / sample.weights**2, sample.weights_to(2))
        return max(effective_number(study.after.clusters.sum(squares)) - 1, 1)

    cohorts = study.panel.cohorts
    return EventPath(
        times=times,
        reference=-(1 + cohorts.anticipation) * cohorts.step,
        step=cohorts.step,
        estimates=rebasing @ [each.estimate for each in averages],
        terms=terms @ rebasing.T,
        overall=weights / weights.sum(),
        response=rebasing @ response,
        df=df,
    )
