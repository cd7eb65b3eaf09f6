"""The values that some parameters take. Written by `python -m tools.reference`, from the requests. Do not edit."""

from typing import Literal

Estimator = Literal[
    "ols",
    "gmm",
    "liml",
    "fuller",
    "cue",
    "random_effects",
    "correlated_random_effects",
    "nested_random_effects",
    "first_difference",
    "logit",
    "probit",
    "ordered_logit",
    "ordered_probit",
    "poisson",
    "fractional_logit",
]
Vcov = Literal["CV1", "CV2", "CV3", "CV2L", "CV3L", "iid", "driscoll_kraay", "conley", "dyadic"]
SmallSample = Literal[
    "xtreg", "areg", "clusters", "none", "fixest", "felm", "reghdfe", "ivreghdfe", "xtivreg2", "pyfixest"
]
Df = Literal[
    "clusters",
    "normal",
    "effective_clusters",
    "bell_mccaffrey",
    "imbens_kolesar",
    "young",
    "hansen",
    "bester_conley_hansen",
    "residual",
]
Method = Literal[
    "ibragimov_muller",
    "donald_lang",
    "sign_change",
    "conley_taber",
    "ferman_pinto",
    "rearrangement",
    "adjusted_permutation",
]
Variant = Literal[
    "WCR-C", "WCR-S", "WCR-V", "WCR-B", "WCU-C", "WCU-S", "WCU-V", "WCU-B", "WCLR-C", "WCLR-S", "WCLU-C", "WCLU-S"
]
Distribution = Literal["auto", "rademacher", "webb", "mammen", "normal", "gamma"]
Methods = Literal["HC1", "CV1", "CV2", "CV3", "WCR-C", "WCR-S"]
