"""Fuller's (1977) change to LIML, which gives the estimates a finite mean and variance."""

from dataclasses import replace

from gstar_core.arrays import Floats, weighted
from gstar_core.errors import InputError
from gstar_core.fit.estimator import Design, Input
from gstar_core.fit.estimators import liml
from gstar_core.fit.estimators.two_stage import two_stage
from gstar_core.fit.instrumented import needs_instruments
from gstar_core.fit.record import Fit


def fuller(design: Design, outcome: Floats) -> Fit:
    """κ is LIML's less α/(N − L), where L counts all instruments and absorbed levels (methods.md, F14)."""
    fit, sample, multipliers = two_stage(design, outcome), design.sample, design.multipliers
    n_obs = sample.n_obs if multipliers is None else weighted(multipliers, sample.observations).sum()
    if (left := n_obs - fit.stages.instruments.width - design.effects.rank) <= 0:
        raise InputError("too_few_observations", "fuller needs more observations than instruments", "formula")
    return liml.k_class(fit, design.fuller_alpha / left)


ESTIMATOR = replace(
    liml.ESTIMATOR,
    name="fuller",
    fit=fuller,
    takes=liml.ESTIMATOR.takes | Input.FULLER_ALPHA,
    check=needs_instruments("fuller"),
)
