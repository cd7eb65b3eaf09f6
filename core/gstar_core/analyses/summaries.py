"""What each analysis is, apart from the registry, so that a list of them need not wait for SciPy."""

SUMMARIES = {
    "report": "Every method side by side, with a recommendation",
    "regression": "Estimates with cluster-robust standard errors",
    "table": "Several models in one table for a paper",
    "audit": "Which results of a paper survive",
    "did": "Difference-in-differences and event studies",
    "power": "What a cluster-randomized trial can detect",
    "effective-clusters": "The effective number of clusters, G*",
    "diagnostics": "Cluster sizes, leverage and influence",
    "cluster-estimates": "Tests from one estimate for each cluster",
    "wild-bootstrap": "The wild cluster bootstrap",
    "pairs-bootstrap": "The pairs cluster bootstrap",
    "randomization": "Randomization inference",
    "clustering-level": "Tests for the level of clustering",
    "placebo": "Rejection rates for placebo regressors",
}
DESCRIPTIONS = {
    "report": (
        "From one fit: the design, as read from the data; cluster sizes, leverage and G* at each candidate level; CV1, "
        "CV2, CV3, wild bootstraps and randomization inference; how often each rejects a true null on this very "
        "design; and which result to report, with a paragraph for a paper."
    ),
    "regression": (
        "Fits a linear, panel, instrumental-variable or likelihood model and gives CV1, CV2 or CV3 errors, one-way, "
        "multiway or for a survey design, or Driscoll-Kraay, Conley or dyadic ones, with tests of hypotheses and "
        "average marginal effects. Warns where they cannot be trusted."
    ),
    "table": (
        "Each model is a formula, a Stata or R command, or a request of its own, and becomes a column with standard "
        "errors, stars, and perhaps bootstrap p-values or intervals. It can be had as LaTeX, Word or Excel."
    ),
    "audit": (
        "Takes a Stata do-file or a list of models, and sets each regression's printed result beside the one that its "
        "report would recommend. Regressions that depend on a line which gstar cannot follow are listed, not guessed."
    ),
    "did": (
        "For a treatment that units adopt at different dates and then keep: the overall effect, the effects by event "
        "time with simultaneous bands, those by cohort, and a pre-trend test. The estimator is imputation, Callaway "
        "and Sant'Anna's, Wooldridge's, Sun and Abraham's, or two-way fixed effects. The tests are chosen as in a "
        "report unless the request names one."
    ),
    "power": (
        "Before a trial: the smallest detectable effect and a power curve, from a few numbers or from pilot data, with "
        "uneven clusters and strata. It gives CV2's power by formula, and simulates that of the test which a report "
        "would choose."
    ),
    "effective-clusters": (
        "How many equal clusters would carry as much information about a contrast, overall and among treated and "
        "control clusters. It depends on the design alone, so the formula may leave out the outcome."
    ),
    "diagnostics": (
        "For each cluster column and their intersection: sizes, leverage, partial leverage, delete-one-cluster "
        "estimates, G*, intraclass correlations and the Moulton factor. With `time`, Wooldridge's test for serial "
        "correlation."
    ),
    "cluster-estimates": (
        "Ibragimov and Müller's one- and two-sample t tests, Donald and Lang's two-step test, and the sign-change test "
        "of Canay, Romano and Shaikh, with each cluster's estimate. For few treated clusters, the tests of Conley and "
        "Taber and of Ferman and Pinto, and Hagemann's rearrangement and adjusted permutation tests."
    ),
    "wild-bootstrap": (
        "p-values and confidence sets from the restricted and unrestricted wild cluster bootstraps in variants C, S, V "
        "and B. With instruments it is the WRE bootstrap, and for likelihood models the score bootstrap or the "
        "linearized WCLR and WCLU."
    ),
    "pairs-bootstrap": (
        "Resamples whole clusters, for any estimator: bootstrap standard errors, and percentile-t tests and intervals. "
        "Resamples that cannot estimate a coefficient are counted and left out."
    ),
    "randomization": (
        "Reassigns a cluster-level treatment, or with `time` whole treatment paths, and compares the t statistic or "
        "the coefficient. Gives exact tests of sharp nulls and a confidence set, even with one treated cluster."
    ),
    "clustering-level": (
        "Tests each finer level, or no clustering, against each coarser one, by the score-variance test or by that of "
        "Ibragimov and Müller, and picks the finest level that is not rejected against the next."
    ),
    "placebo": (
        "Adds a regressor that is known to be noise to the model, again and again, and counts how often each method "
        "rejects it at each level of clustering. A method that suits the data rejects about as often as its level."
    ),
}
