"""The recommendation as a paragraph for a paper."""

from gstar_core.analyses.report.rules import Evidence, Verdict
from gstar_core.spec.report import MethodRow

_SOURCES = {
    "Bell and McCaffrey 2002": (
        "Bell, R. M. and D. F. McCaffrey (2002). Bias reduction in standard errors for linear regression with "
        "multi-stage samples. Survey Methodology 28, 169–181."
    ),
    "Cameron, Gelbach and Miller 2008": (
        "Cameron, A. C., J. B. Gelbach and D. L. Miller (2008). Bootstrap-based improvements for inference with "
        "clustered errors. Review of Economics and Statistics 90, 414–427."
    ),
    "Carter, Schnepel and Steigerwald 2017": (
        "Carter, A. V., K. T. Schnepel and D. G. Steigerwald (2017). Asymptotic behavior of a t test robust to cluster "
        "heterogeneity. Review of Economics and Statistics 99, 698–709."
    ),
    "MacKinnon, Nielsen and Webb 2022": (
        "MacKinnon, J. G., M. Ø. Nielsen and M. D. Webb (2022). Fast jackknife and bootstrap methods for "
        "cluster-robust inference. QED Working Paper, Queen's University."
    ),
    "MacKinnon, Nielsen and Webb 2023": (
        "MacKinnon, J. G., M. Ø. Nielsen and M. D. Webb (2023). Cluster-robust inference: A guide to empirical "
        "practice. Journal of Econometrics 232, 272–299."
    ),
    "MacKinnon and Webb 2020": (
        "MacKinnon, J. G. and M. D. Webb (2020). Randomization inference for difference-in-differences with few "
        "treated clusters. Journal of Econometrics 218, 435–450."
    ),
}
_METHODS = {
    "CV1": "the conventional cluster-robust variance, CV1",
    "CV2": "the CV2 variance with adjusted degrees of freedom (Bell and McCaffrey 2002)",
    "CV3": "the cluster jackknife variance, CV3 (MacKinnon, Nielsen and Webb 2022)",
    "WCR-C": "the restricted wild cluster bootstrap (Cameron, Gelbach and Miller 2008)",
    "WCR-S": "the restricted wild cluster bootstrap with jackknifed scores, WCR-S (MacKinnon, Nielsen and Webb 2022)",
    "RI-t": "randomization inference on the t statistic (MacKinnon and Webb 2020)",
}


def _figures(row: MethodRow, confidence: float) -> str:
    subject = "In the test of {}, the estimate" if "=" in row.hypothesis else "The estimate for {}"
    estimate = f"{subject.format(row.hypothesis)} is {row.estimate:.4g}"
    if row.p_value is None:
        return f"{estimate}; it has no p-value."
    p_value = "p < 0.001" if row.p_value < 0.001 else f"p = {row.p_value:.3f}"
    if row.conf_low is None or row.conf_high is None:
        return f"{estimate} ({p_value}; the {100 * confidence:g}% confidence set is not a bounded interval)."
    return (
        f"{estimate} ({p_value}; {100 * confidence:g}% confidence interval {row.conf_low:.4g} to {row.conf_high:.4g})."
    )


def paragraph(
    row: MethodRow, evidence: Evidence, verdict: Verdict, signs: list[str], confidence: float, *, methods_agree: bool
) -> tuple[str, list[str]]:
    """The text, and the references that it cites."""
    sentences = [
        "We treat each observation as its own cluster."
        if row.level == "none"
        else f"We cluster by {row.level}, with {evidence.n_clusters:,} clusters and an effective number of "
        f"{evidence.least_g_star:.1f} (Carter, Schnepel and Steigerwald 2017).",
        f"The design shows {'these' if signs else 'none of the usual'} warning signs (MacKinnon, Nielsen and Webb 2023)"
        + (f": {'; '.join(signs)}." if signs else "."),
        f"Inference uses {_METHODS[verdict.method]}.",
        _figures(row, confidence),
        "The other methods that we tried agree."
        if methods_agree
        else "The other methods that we tried do not all agree.",
    ]
    if not evidence.is_identified:
        sentences.append("The term is collinear with others and not identified, so these figures measure no effect.")
    elif verdict.reliability == "unreliable":
        sentences.append("No method is known to be reliable for this design, so these figures are only indicative.")
    text = " ".join(sentences)
    return text, [reference for citation, reference in _SOURCES.items() if citation in text]
