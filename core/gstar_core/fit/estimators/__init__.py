"""One file for each estimator, which declares it as `ESTIMATOR`."""

from importlib import import_module

from gstar_core.fit.estimator import Estimator

_FILES = (
    "ols",
    "random_effects",
    "correlated_random_effects",
    "nested_random_effects",
    "first_difference",
    "two_stage",
    "liml",
    "fuller",
    "gmm",
    "cue",
    "logit",
    "probit",
    "ordered_logit",
    "ordered_probit",
    "poisson",
    "fractional_logit",
)
ESTIMATORS: tuple[Estimator, ...] = tuple(import_module(f"{__name__}.{file}").ESTIMATOR for file in _FILES)
