"""What each analysis is, apart from the registry, so that a list of them need not wait for SciPy."""

SUMMARIES = {
    "report": "Every method side by side, with a recommendation",
    "regression": "Estimates with cluster-robust standard errors",
    "table": "Several models in one table for a paper",
    "did": "Difference-in-differences and event studies",
    "effective-clusters": "The effective number of clusters, G*",
    "diagnostics": "Cluster sizes, leverage and influence",
    "cluster-estimates": "Tests from one estimate for each cluster",
    "wild-bootstrap": "The wild cluster bootstrap",
    "pairs-bootstrap": "The pairs cluster bootstrap",
    "randomization": "Randomization inference",
    "clustering-level": "Tests for the level of clustering",
    "placebo": "Rejection rates for placebo regressors",
}
