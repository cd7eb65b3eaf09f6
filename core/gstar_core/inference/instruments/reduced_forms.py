"""Tests of the excluded instruments in the regression of one variable on all instruments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.errors import InputError
from gstar_core.fit.reduced_form import reduced_form
from gstar_core.inference.variance.record import Variance
from gstar_core.inference.wald import WaldTests
from gstar_core.inference.wald.tests import Row
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model

TesterFor = Callable[[Model], WaldTests]


@dataclass(frozen=True, kw_only=True)
class ReducedFormTest:
    """The F test of the excluded instruments, with what it was made from (instruments.md)."""

    row: Row
    notices: list[Finding]
    confidence: float
    loadings: Floats
    """The coefficients of the excluded instruments, which are orthonormal."""
    covariances: Floats
    """Of all instruments' coefficients, for each candidate variance, before any repair of eigenvalues."""
    is_repaired: bool
    may_be_negative: bool


def reduced_form_test(model: Model, tester_for: TesterFor, combination: tuple[float, ...]) -> ReducedFormTest:
    """For a `combination` of the outcome and the endogenous terms, in that order."""
    key = ("reduced form", tester_for, tuple(model.specification.cluster), combination)
    return model.remembered(key, lambda: _test(model, tester_for, combination))


def _test(model: Model, tester_for: TesterFor, combination: tuple[float, ...]) -> ReducedFormTest:
    stages = model.fit.stages
    pairs = zip(combination, (stages.outcome, *stages.endogenous.T), strict=True)
    values = reduce(np.add, (column if times == 1 else times * column for times, column in pairs if times))
    fit = reduced_form(model.fit, values, model.sample.n_obs)
    identity = np.eye(stages.instruments.width)
    loadings = fit.estimates[stages.n_exogenous :]
    excluded = Hypothesis("the excluded instruments", identity[stages.n_exogenous :], np.zeros(len(loadings)))
    explained = float(loadings @ loadings)
    row: Row = dict.fromkeys(("wald", "statistic", "df", "p_value"), np.nan)
    row |= {"df_num": len(loadings), "partial_r_squared": explained / (explained + fit.statistics["rss"] or 1)}
    covariances = np.full((1, *identity.shape), np.nan)
    confidence = np.nan
    is_repaired = False
    may_be_negative = len(model.dimensions) > 1
    try:
        tester = tester_for(model.with_fit(fit))
        may_be_negative |= tester.variance.dependence is not None
        is_repaired = any(notice.code == "variance_repaired" for notice in tester.variance.notices)
        variance = _unrepaired(tester.variance) if is_repaired else tester.variance
        covariances = np.array(variance.covariances(identity))
        confidence = tester.confidence
        row |= tester.joint_test(excluded)
        notices = [notice for notice in tester.notices if notice.code != "perfect_fit"]
    except InputError as error:
        message = f"there is no test of the instruments: {error.cause}"
        notices = [Finding("no_instrument_test", message)]
    return ReducedFormTest(
        row=row,
        notices=notices,
        confidence=confidence,
        loadings=loadings,
        covariances=covariances,
        is_repaired=is_repaired,
        may_be_negative=may_be_negative,
    )


def _unrepaired(variance: Variance) -> Variance:
    """After the clusters' own terms come the lagged ones, which have partners, and the repairs."""
    parts = variance.candidates[0]
    count = len(variance.terms)
    lagged = [part for part in parts[count:] if part.partner is not None]
    return Variance(candidates=[parts[:count] + lagged], df=variance.df)
