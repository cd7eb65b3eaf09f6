"""t and Wald tests from a variance. A figure that does not exist is NaN, with a notice that says why."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from gstar_core.arrays import Bools, Floats
from gstar_core.errors import InputError, unsupported
from gstar_core.inference.cautions import remedies
from gstar_core.inference.cautions.hazards import rests_on_one, too_few_for_a_joint_test
from gstar_core.inference.variance.multiway import multiway_remedy
from gstar_core.inference.variance.record import VANISHING, Variance
from gstar_core.inference.wald.degrees_of_freedom import DATA_BASED, data_based_df, hotelling_df
from gstar_core.inference.wald.distributions import adjusted_p_values, critical_value, f_tail, two_sided_p
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.spec.requests import DfRule

Row = dict[str, Any]


@dataclass(kw_only=True)
class WaldTests:
    """Tests any contrasts of one fit under one variance (methods.md, T1 and T2), and collects their warnings."""

    model: Model
    variance: Variance
    confidence: float
    rule: DfRule = "clusters"
    rho: float | None = None
    is_simulated: bool = False
    """Whether its statistics will be compared with draws."""
    notices: list[Finding] = field(default_factory=list)

    def _warn(self, code: str, cause: str, subjects: Iterable[str] = (), advice: Advice | None = None) -> None:
        self.notices.append(Finding(code, cause, subjects=list(subjects), advice=advice))

    def _fits_perfectly(self) -> bool:
        if perfect := bool(np.isnan(self.model.fit.dispersion)):
            self._warn("perfect_fit", "the model fits the outcome exactly, so there are no standard errors")
        return perfect

    def tests(self, hypotheses: Sequence[Hypothesis]) -> list[Row]:
        """A row for each hypothesis: a t test of one restriction, or an F test of several."""
        single = [hypothesis for hypothesis in hypotheses if not hypothesis.is_joint]
        rows = iter(
            self.t_tests([h.text for h in single], np.vstack([h.matrix for h in single]), [h.values[0] for h in single])
            if single
            else []
        )
        return [
            {"hypothesis": h.text} | (self.joint_test(h) if h.is_joint else next(rows) | {"null_value": h.values[0]})
            for h in hypotheses
        ]

    @property
    def _plain_df(self) -> float:
        return {"normal": np.inf, "residual": self.model.df_residual}.get(self.rule, self.variance.df)

    def t_tests(self, names: Sequence[str], contrasts: Floats, nulls: Sequence[float]) -> list[Row]:
        """A t test of each row of `contrasts` (q × k) against its null."""
        fit = self.model.fit
        variance = self.variance
        alphas = fit.whitened(contrasts)
        variances = variance.variances(alphas)
        noise = VANISHING * fit.dispersion * (alphas**2).sum(axis=0)
        df = np.full(len(names), self._plain_df, float)
        exists = variances > noise
        if not self._fits_perfectly():
            self._explain(names, variances < -noise, np.abs(variances) <= noise)
        if self.rule in DATA_BASED and exists.any():
            df[~exists] = np.nan
            df[exists], rescaling = data_based_df(self.model, variance, self.rule, alphas[:, exists], self.rho)
            variances[exists] *= rescaling
            if (lost := exists & np.isnan(df)).any():
                self._warn(
                    "no_degrees_of_freedom", f"the rule {self.rule} leaves no degrees of freedom", compress(names, lost)
                )
        errors = np.sqrt(np.where(exists, variances, np.nan))
        estimates = contrasts @ fit.estimates
        return [t_test(*figures, self.confidence) for figures in zip(estimates, errors, nulls, df, strict=True)]

    def _always_positive(self) -> Advice:
        """The variances to try where this one is negative."""
        if (own := self.variance.if_negative) is not None:
            return Advice(self.model, *own)
        return Advice(self.model, multiway_remedy("max_se"), multiway_remedy("two_term"))

    def _explain(self, names: Sequence[str], negative: Bools, vanishing: Bools) -> None:
        if negative.any():
            cause = f"the {self.variance.name} variance is negative, so there is no standard error"
            self._warn("negative_variance", cause, compress(names, negative), self._always_positive())
        if vanishing.any():
            cause = (
                "each cluster's score is zero, so there is no standard error; this happens when single clusters "
                "determine the estimate"
            )
            self._warn("zero_variance", cause, compress(names, vanishing))

    def joint_test(self, hypothesis: Hypothesis) -> Row:
        """The F test of a hypothesis's q restrictions, scaled as the rule for degrees of freedom asks."""
        q = len(hypothesis.values)
        df = self._plain_df
        if self.rule in DATA_BASED and self.rule != "bell_mccaffrey":
            model = self.model
            rests = rests_on_one(model, [hypothesis])
            others = () if rests else (remedies.BELL_MCCAFFREY, Remedy("regression", {"df": "clusters"}))
            raise unsupported("df", f"{self.rule} has no joint test", advice=Advice(model, *others))
        wald = self._wald(hypothesis)
        statistic = wald / q
        if self.rule == "bester_conley_hansen" or (self.variance.is_survey and self.rule != "normal"):
            statistic = statistic * (df - q + 1) / df
            df = df - q + 1
        elif self.rule == "bell_mccaffrey":
            eta = hotelling_df(self.model, self.variance, self.model.fit.whitened(hypothesis.matrix))
            statistic = statistic * (eta - q + 1) / eta
            df = eta - q + 1
            if not df > 0:
                self._warn("no_degrees_of_freedom", "too few effective clusters for the HTZ test", [hypothesis.text])
                statistic = df = np.nan
        return {"wald": wald, "df_num": q, "statistic": statistic, "df": df, "p_value": f_tail(statistic, q, df)}

    def _wald(self, hypothesis: Hypothesis) -> float:
        """(Rb − r)'V⁻¹(Rb − r): the least under the candidate variances, or NaN if none is positive definite."""
        model = self.model
        variance = self.variance
        q = len(hypothesis.values)
        if self._fits_perfectly():
            return np.nan
        alphas, triangle = np.linalg.qr(model.fit.whitened(hypothesis.matrix))
        distance = np.linalg.solve(triangle.T, model.estimates_of(hypothesis) - hypothesis.values)
        spectra = [np.linalg.eigh(matrix) for matrix in variance.covariances(alphas)]
        noise = max(VANISHING * model.fit.dispersion, 1e-12 * max(np.abs(values).max() for values, _ in spectra))
        rank = max(int((np.abs(values) > noise).sum()) for values, _ in spectra)
        is_clustered = variance.is_survey or bool(variance.terms and model.is_clustered)
        if is_clustered and len(model.dimensions) == 1:
            rank = min(rank, int(variance.df))
        if rank < q:
            detail = f"'{hypothesis.text[:80]}' makes {q} restrictions, but their variance has rank {rank}"
            raise InputError("too_many_restrictions", detail, "hypotheses", mend="test fewer")
        if is_clustered and 2 * q >= variance.df:
            self._warn_of_many_restrictions(hypothesis, f"{variance.df:.0f} degrees of freedom")
        elif is_clustered and (g_star := too_few_for_a_joint_test(model, hypothesis, variance.df)) is not None:
            self._warn_of_many_restrictions(hypothesis, f"the {g_star:.1f} effective clusters that bear on them")
        elif q > 1 and 6 * q >= variance.n_independent:
            self._warn_of_many_restrictions(hypothesis, f"the {variance.n_independent:.1f} independent units here")
        walds = [float((distance @ vectors) ** 2 @ (1 / values)) for values, vectors in spectra if values[0] > noise]
        if not walds:
            cause = f"the {variance.name} variance is not positive definite"
            self._warn("negative_variance", cause, [hypothesis.text], self._always_positive())
        return min(walds, default=np.nan)

    def _warn_of_many_restrictions(self, hypothesis: Hypothesis, information: str) -> None:
        model = self.model
        cause = f"{len(hypothesis.values)} restrictions are many for {information}"
        finding = Finding("many_restrictions", cause, subjects=[hypothesis.text])
        if self.rule == "bell_mccaffrey" or self.is_simulated:
            self.notices.append(replace(finding, consequence=", which this test allows for only in part"))
            return
        # The tests that gstar adds by itself cannot be sent elsewhere.
        can_be_mended = hypothesis.text in model.specification.hypotheses and not rests_on_one(model, [hypothesis])
        others = (remedies.WCR_C, remedies.BELL_MCCAFFREY) if can_be_mended else ()
        consequence = ", so the Wald test can reject far too often"
        self.notices.append(replace(finding, consequence=consequence, advice=Advice(model, *others)))


def t_test(estimate: float, std_error: float, null: float, df: float, confidence: float) -> Row:
    """The figures of a two-sided t test, with its interval."""
    statistic = (estimate - null) / std_error
    margin = critical_value(confidence, df) * std_error
    return {
        "estimate": estimate,
        "std_error": std_error,
        "statistic": statistic,
        "df": df,
        "p_value": two_sided_p(statistic, df),
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
    }


def with_adjusted_p_values(rows: list[Row]) -> list[Row]:
    """The rows with Holm's, Bonferroni's and Šidák's p-values, if there are several."""
    if len(rows) < 2:
        return rows
    adjusted = adjusted_p_values(np.array([row.get("p_value", np.nan) for row in rows], float))
    return [row | {name: values[index] for name, values in adjusted.items()} for index, row in enumerate(rows)]
