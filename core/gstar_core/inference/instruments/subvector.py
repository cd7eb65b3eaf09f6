"""The subvector Anderson-Rubin test, of some endogenous coefficients whatever the others are (instruments.md).

The statistic is the least Anderson-Rubin statistic over the coefficients that the hypothesis leaves free. With l
instruments and f free coefficients it has l − f degrees of freedom if those are well identified, and is smaller if they
are not. So the well-identified case sets the critical value, and is the one that the stress test simulates.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg

from gstar_core.arrays import Floats, weighted
from gstar_core.errors import InputError, unsupported
from gstar_core.inference.instruments.anderson_rubin import middles, searched_edges, set_notices
from gstar_core.inference.instruments.null_line import END, NullLine, pieces_between
from gstar_core.inference.instruments.reduced_forms import TesterFor, reduced_form_test
from gstar_core.inference.wald import WaldTests
from gstar_core.inference.wald.distributions import f_tail
from gstar_core.inference.wald.tests import Row
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model

MOST_ENDOGENOUS = 6
_ITERATIONS = 25
_SETTLED = 1e-10


def _restrictions(model: Model, hypothesis: Hypothesis) -> Floats:
    """The hypothesis's matrix on the p endogenous coefficients. Refuses one that names any other."""
    stages = model.fit.stages
    if hypothesis.functions or min(hypothesis.involved) < stages.n_exogenous:
        raise unsupported("hypotheses", "the Anderson-Rubin test is of the coefficients of endogenous terms")
    if stages.endogenous.shape[1] > MOST_ENDOGENOUS:
        raise InputError("too_slow", f"the Anderson-Rubin test takes at most {MOST_ENDOGENOUS} endogenous terms")
    return hypothesis.matrix[:, stages.n_exogenous :]


def testing_instruments(model: Model, hypothesis: Hypothesis) -> Hypothesis:
    """That the instruments do not matter, apart from the combinations that identify the free coefficients.

    It is a hypothesis about a regression on the orthonormal instruments.
    """
    stages = model.fit.stages
    excluded = np.eye(stages.instruments.width)[stages.n_exogenous :]
    free = linalg.null_space(_restrictions(model, hypothesis))
    if free.size:
        columns = weighted(stages.endogenous @ free, model.fit.effects.weights)
        first_stages = np.column_stack([stages.instruments.total(each)[stages.n_exogenous :] for each in columns.T])
        excluded = np.linalg.qr(first_stages, mode="complete")[0][:, free.shape[1] :].T @ excluded
    return Hypothesis("the excluded instruments", excluded, np.zeros(len(excluded)))


@dataclass(frozen=True)
class _ReducedForms:
    """The regressions of the outcome and the p endogenous terms on the l instruments, in any combination c."""

    gram: Floats
    """The cross-products of those 1 + p variables."""
    loadings: Floats
    """M, l × (1 + p)."""
    covariances: Floats
    """Σ, candidates × (1 + p) × (1 + p) × l × l, so that Mc has the variance V(c) = Σ c_i c_j Σ_ij."""

    @classmethod
    def of(cls, model: Model, tester_for: TesterFor) -> "_ReducedForms":
        """Each covariance of two variables follows from the variance of their sum."""
        stages = model.fit.stages
        variables = np.column_stack([stages.outcome, stages.endogenous])
        gram = variables.T @ weighted(variables, model.fit.effects.weights)
        lengths = np.sqrt(gram.diagonal())
        units = np.diag(1 / lengths)
        tests = [reduced_form_test(model, tester_for, tuple(each)) for each in units]
        excluded = slice(stages.n_exogenous, None)
        own = [test.covariances[:, excluded, excluded] for test in tests]
        covariances = np.zeros((len(units), len(units), *own[0].shape))
        covariances[np.diag_indices(len(units))] = own
        for i, j in combinations(range(len(units)), 2):
            of_the_sum = reduced_form_test(model, tester_for, tuple(units[i] + units[j])).covariances
            covariances[i, j] = covariances[j, i] = (of_the_sum[:, excluded, excluded] - own[i] - own[j]) / 2
        loadings = np.column_stack([test.loadings for test in tests]) * lengths
        return cls(gram, loadings, np.einsum("ijkab,i,j->kijab", covariances, lengths, lengths))

    def least_walds(self, spans: Floats) -> Floats:
        """The least Wald statistic over the combinations in each of n spans (n × (1 + p) × s), and over the candidates.

        NaN where no variance is positive definite.
        """
        roots = np.linalg.cholesky(spans.swapaxes(1, 2) @ self.gram @ spans)
        spans = np.linalg.solve(roots, spans.swapaxes(1, 2)).swapaxes(1, 2)
        loadings = self.loadings @ spans
        starts = np.linalg.eigh(loadings.swapaxes(1, 2) @ loadings)[1]
        least = np.full(len(spans), np.nan)
        for candidate in self.covariances:
            covariances = np.einsum("nis,ijab,njt->nstab", spans, candidate, spans, optimize=True)
            for start in range(spans.shape[2]):
                least = np.fmin(least, _descend(loadings, covariances, starts[:, :, start]))
        return least


def _descend(loadings: Floats, covariances: Floats, combination: Floats) -> Floats:
    """The least value of c'M'V(c)⁻¹Mc that an iteration from this c (n × s) finds.

    At a minimum, c is the eigenvector of M'V⁻¹M − B with the least eigenvalue, where B_ij = w'Σ_ij w and w = V⁻¹Mc.
    Each step takes that eigenvector at the last c.
    """
    least = np.full(len(loadings), np.nan)
    for _ in range(_ITERATIONS):
        values, vectors = np.linalg.eigh(np.einsum("ns,nstab,nt->nab", combination, covariances, combination))
        is_positive = values[:, 0] > 1e-12 * np.abs(values).max(axis=1)
        inverse = (vectors / np.maximum(np.abs(values), 1e-300)[:, None]) @ vectors.swapaxes(1, 2)
        moments = np.einsum("nas,ns->na", loadings, combination)
        scaled = np.einsum("nab,nb->na", inverse, moments)
        walds = np.where(is_positive, (moments * scaled).sum(axis=1), np.nan)
        is_settled = ~(np.abs(walds - least) > _SETTLED * walds) & (np.isnan(walds) == np.isnan(least))
        least = np.fmin(least, walds)
        if is_settled.all():
            break
        curvature = loadings.swapaxes(1, 2) @ inverse @ loadings
        curvature -= np.einsum("na,nstab,nb->nst", scaled, covariances, scaled)
        combination = np.linalg.eigh(np.nan_to_num(curvature))[1][:, :, 0]
    return least


def subvector_test(
    model: Model, hypothesis: Hypothesis, tester_for: TesterFor, reference: WaldTests
) -> tuple[Row, list[Finding]]:
    """The test of a hypothesis on the endogenous coefficients, and for a single one its confidence set.

    `reference` tests some regression on the instruments. It gives the degrees of freedom, which no outcome changes.
    """
    matrix = _restrictions(model, hypothesis)
    if np.isnan(model.fit.dispersion):
        raise InputError("perfect_fit", "the model fits the outcome exactly")
    scaled = reference.joint_test(testing_instruments(model, hypothesis))
    forms = _ReducedForms.of(model, tester_for)
    if np.isnan(forms.covariances).any() or not scaled["statistic"] > 0:
        raise InputError("not_estimable", "the regressions on the instruments have no usable variance")
    to_f = scaled["statistic"] / scaled["wald"]

    # Combinations of the outcome and the endogenous terms: the outcome, what the null takes off it, and what is free.
    outcome = np.eye(1 + matrix.shape[1])[0]
    restricted = np.vstack([np.zeros(len(matrix)), np.linalg.pinv(matrix)])
    free = np.vstack([np.zeros(matrix.shape[1] - len(matrix)), linalg.null_space(matrix)])

    def p_values(combinations: Floats) -> tuple[Floats, Floats]:
        """The F statistics and p-values of the nulls that leave these combinations (n × (1 + p))."""
        spans = np.concatenate([combinations[:, :, None], np.tile(free, (len(combinations), 1, 1))], axis=2)
        statistics = to_f * forms.least_walds(spans)
        return statistics, np.array([f_tail(each, scaled["df_num"], scaled["df"]) for each in statistics])

    statistic, p_value = p_values((outcome - restricted @ hypothesis.values)[None])
    row: Row = {"hypothesis": hypothesis.text, "df_num": scaled["df_num"], "df": scaled["df"]}
    row |= {"statistic": float(statistic[0]), "p_value": float(p_value[0])}
    if hypothesis.is_joint:
        return row, reference.notices

    # The whole line of nulls as angles, as for one endogenous term, with both variables net of the free ones.
    pair = np.column_stack([outcome, restricted])
    pair -= free @ np.linalg.solve(free.T @ forms.gram @ free, free.T @ forms.gram @ pair)
    (of_the_outcome, mixed), (_, of_the_term) = pair.T @ forms.gram @ pair
    centre = mixed / of_the_term
    line = NullLine(centre, float(np.sqrt(of_the_outcome / of_the_term - centre**2)))
    ends = np.column_stack([pair @ [1, -line.centre], pair @ [0, line.unit]])

    def at_angles(angles: Floats) -> Floats:
        return p_values(np.column_stack([np.cos(angles), np.sin(angles)]) @ ends.T)[1]

    # The grid holds the estimate and the null, so that even a narrow set is found, and agrees with the p-value.
    estimate = float(model.estimates_of(hypothesis)[0])
    known = np.arctan([line.tangent(estimate), line.tangent(hypothesis.values[0])])
    level = 1 - reference.confidence
    edges = searched_edges(lambda angles: at_angles(angles) < level, np.unique([-END, *known, END]))
    between = at_angles(middles(edges))
    pieces = line.nulls(pieces_between(edges, ~(between < level)), 1.0)
    row |= {"estimate": estimate, "null_value": float(hypothesis.values[0]), "conf_low": np.nan, "conf_high": np.nan}
    row["confidence_set"] = [list(piece) for piece in pieces]
    if pieces:
        row |= {"conf_low": pieces[0][0], "conf_high": pieces[-1][1]}
    return row, reference.notices + set_notices(hypothesis.text, pieces, has_untested=bool(np.isnan(between).any()))
