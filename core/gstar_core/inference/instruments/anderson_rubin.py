"""Anderson and Rubin's test of one endogenous coefficient, and the exact set of values that it does not reject."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gstar_core.arrays import Bools, Floats
from gstar_core.errors import unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.instruments.null_line import END, NullLine, Pieces, at_angles, pieces_between, singular_angles
from gstar_core.inference.instruments.reduced_forms import ReducedFormTest, TesterFor, reduced_form_test
from gstar_core.inference.wald.tests import Row
from gstar_core.language.hypotheses import Hypothesis, coefficient_hypothesis
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model

_SEARCHED_ANGLES = 128
_BISECTIONS = 40


def anderson_rubin_tests(model: Model, tester_for: TesterFor) -> tuple[list[Row], list[Finding]]:
    """A row for each of the request's hypotheses on the one endogenous coefficient alone, or else for zero."""
    if not _has_one_endogenous_term(model):
        return [], []
    named = [each for each in model.hypotheses if _is_testable(model, each)]
    hypotheses = named or [coefficient_hypothesis(model.fit.stages.n_exogenous, model.fit.coefficients)]
    found = [anderson_rubin_test(model, each, tester_for) for each in hypotheses]
    return [row for row, _ in found], [notice for _, notices in found for notice in notices]


def _has_one_endogenous_term(model: Model) -> bool:
    return model.fit.has(Supply.FIRST_STAGE) and model.fit.stages.endogenous.shape[1] == 1


def _is_testable(model: Model, hypothesis: Hypothesis) -> bool:
    return not (hypothesis.is_joint or hypothesis.functions) and hypothesis.involved == [model.fit.stages.n_exogenous]


def anderson_rubin_test(model: Model, hypothesis: Hypothesis, tester_for: TesterFor) -> tuple[Row, list[Finding]]:
    """The F test of the excluded instruments in the regression of y − bx, and its confidence set (instruments.md).

    The estimate, the null and the set are those of the multiple of the coefficient that `hypothesis` restricts. As in a
    Wald row, a figure that does not exist is NaN and an open end is infinite. Without a set, `confidence_set` is None.
    """
    if not (_has_one_endogenous_term(model) and _is_testable(model, hypothesis)):
        raise unsupported("hypotheses", "the Anderson-Rubin test is of the coefficient of a single endogenous term")
    name = hypothesis.text
    multiple = float(hypothesis.matrix[0, -1])
    value = float(hypothesis.values[0])
    at_null = reduced_form_test(model, tester_for, (1.0, -value / multiple))
    row: Row = {"hypothesis": name, "estimate": float(model.estimates_of(hypothesis)[0]), "null_value": value}
    row |= {figure: at_null.row[figure] for figure in ("statistic", "df_num", "df", "p_value")}
    row |= {"conf_low": np.nan, "conf_high": np.nan, "confidence_set": None}
    if np.isnan(model.fit.dispersion):
        return row, at_null.notices
    line = NullLine.of(model.fit)
    if (found := _accepted_angles(model, tester_for, line, value / multiple)) is None:
        message = "there is no Anderson-Rubin confidence set, because the test has no usable variance"
        return row, at_null.notices or [Finding("no_instrument_test", message, subjects=[name])]
    pieces = line.nulls(found[0], multiple)
    row["confidence_set"] = [list(piece) for piece in pieces]
    if pieces:
        row["conf_low"] = pieces[0][0]
        row["conf_high"] = pieces[-1][1]
    return row, at_null.notices + set_notices(name, pieces, has_untested=found[1])


@dataclass(frozen=True)
class _WaldCurve:
    """The Wald statistic at every null, from coefficients that are linear and variances that are quadratic in tan φ."""

    loadings: Floats
    """2 × l."""
    covariances: Floats
    """3 × candidates × L × L, with the excluded instruments last."""
    repairs: bool = False

    def statistics(self, angles: Floats) -> Floats:
        """The least over the candidate variances; NaN where none is positive definite."""
        return np.array([self._statistic(angle) for angle in angles])

    def _statistic(self, angle: float) -> float:
        loadings = at_angles(self.loadings, angle)
        count = self.loadings.shape[1]
        if self.repairs:
            values, vectors = np.linalg.eigh(at_angles(self.covariances, angle))
            matrices = (vectors[:, -count:] * np.maximum(values, 0)[:, None]) @ vectors[:, -count:].transpose(0, 2, 1)
        else:
            matrices = at_angles(self.covariances[..., -count:, -count:], angle)
        values, vectors = np.linalg.eigh(matrices)
        values[values[:, 0] <= 1e-12 * np.abs(values).max()] = np.nan
        return float(np.fmin.reduce(((loadings @ vectors) ** 2 / values).sum(axis=1)))

    def edges(self, critical: float, *, may_be_negative: bool) -> Floats:
        """The rising angles between which the test's verdict cannot change, unless the variance is repaired."""
        first, second = self.loadings
        mixed = np.outer(first, second)
        variances = self.covariances[..., -len(first) :, -len(first) :]
        squares = np.array([np.outer(first, first), mixed + mixed.T, np.outer(second, second)])
        # m'V⁻¹m = c exactly where cV − mm' is singular.
        polynomials = [critical * variances - squares[:, None], *[variances] * may_be_negative]
        return np.unique(np.append(singular_angles(np.concatenate(polynomials, axis=1)), [-END, END]))

    def is_indefinite(self, angle: float) -> bool:
        """Whether the variance has a negative eigenvalue at this null."""
        return bool(np.linalg.eigvalsh(at_angles(self.covariances[:, 0], angle))[0] < 0)


def _accepted_angles(model: Model, tester_for: TesterFor, line: NullLine, null: float) -> tuple[Pieces, bool] | None:
    """With whether some of them are accepted only for want of a variance."""

    def test_at(value: float) -> ReducedFormTest:
        return reduced_form_test(model, tester_for, (1.0, -value))

    # Three regressions fix a quadratic. That at the null is already made, and serves unless it is too like another.
    third = null if 1e-3 < abs(line.tangent(null)) < 1e3 else line.centre - line.unit
    tests = [test_at(line.centre), test_at(third), reduced_form_test(model, tester_for, (0.0, 1.0))]
    constant = tests[0].covariances
    square = line.unit**2 * tests[2].covariances
    step = line.tangent(third)
    covariances = np.array([constant, (tests[1].covariances - constant) / step - step * square, square])
    usable = next((each for each in tests if each.row["wald"] > 0), None)
    if usable is None or np.isnan(covariances).any():
        return None
    curve = _WaldCurve(np.array([tests[0].loadings, line.unit * tests[2].loadings]), covariances)
    critical = _critical_wald(usable)
    edges = curve.edges(critical, may_be_negative=usable.may_be_negative)
    if usable.may_be_negative and not any(each.is_repaired for each in tests):
        # Whether the request repairs a variance shows only at a null whose variance needs it.
        doubtful = [angle for angle in np.append(edges[1:-1], middles(edges)) if curve.is_indefinite(angle)]
        tests += [test_at(line.centre - line.unit * float(np.tan(angle))) for angle in doubtful[-1:]]
    if any(each.is_repaired for each in tests):
        # A repaired variance is no polynomial. It is larger, so the set grows outward from the unrepaired one.
        curve = replace(curve, repairs=True)
        edges = searched_edges(lambda angles: curve.statistics(angles) > critical, edges)
    statistics = curve.statistics(middles(edges))
    return pieces_between(edges, ~(statistics > critical)), bool(np.isnan(statistics).any())


def middles(edges: Floats) -> Floats:
    """The points halfway between rising edges."""
    return (edges[1:] + edges[:-1]) / 2


def _critical_wald(test: ReducedFormTest) -> float:
    """The Wald statistic at which this test's rule for degrees of freedom begins to reject."""
    count = test.row["df_num"]
    df = test.row["df"]
    quantile = (
        special.chdtri(count, 1 - test.confidence) / count
        if np.isinf(df)
        else special.fdtri(count, df, test.confidence)
    )
    return float(quantile * test.row["wald"] / test.row["statistic"])


def searched_edges(rejects: Callable[[Floats], Bools], known: Floats) -> Floats:
    """The angles at which a test's verdict changes, by bisection on a grid that has these `known` points too."""
    points = np.unique(np.concatenate([known, middles(known), np.linspace(-END, END, _SEARCHED_ANGLES)]))
    rejected = rejects(points)
    changes = np.flatnonzero(np.diff(rejected))
    low = points[changes]
    high = points[changes + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        as_low = rejects(middle) == rejected[changes]
        low = np.where(as_low, middle, low)
        high = np.where(as_low, high, middle)
    return np.concatenate([[-END], low, [END]])


def set_notices(name: str, pieces: Pieces, *, has_untested: bool) -> list[Finding]:
    """The warnings about a confidence set that is empty, open, in pieces or partly untested."""
    findings = {}
    if not pieces:
        findings["empty_confidence_set"] = "is empty, a sign that the instruments disagree about the coefficient"
    elif np.isinf(pieces[-1][1] - pieces[0][0]):
        findings["unbounded_confidence_set"] = "has an open end, because distant values are not rejected"
    if len(pieces) > 1:
        findings["confidence_set_in_pieces"] = f"has {len(pieces)} pieces"
    if has_untested:
        findings["untested_nulls"] = "includes values that cannot be tested, as their variance is not positive definite"
    mends = {"confidence_set_in_pieces": "see confidence_set"}
    return [
        Finding(code, f"the Anderson-Rubin confidence set {finding}", subjects=[name], mend=mends.get(code, ""))
        for code, finding in findings.items()
    ]
