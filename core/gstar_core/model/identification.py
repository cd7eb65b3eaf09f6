"""The warning for terms that have an estimate only because a collinear term was dropped."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from gstar_core.errors import listing
from gstar_core.fit.record import Fit
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.sample.selection import Sample
from gstar_core.spec.results import Notice

NOT_IDENTIFIED = "not_identified"


def identification_notices(fit: Fit, sample: Sample, tested: Sequence[Hypothesis], *, shows_all: bool) -> list[Notice]:
    """`shows_all` says that the result has a table of every coefficient."""
    if not fit.aliases:
        return []
    names, culprits = [], np.array([shows_all and each not in fit.repeats for each in fit.aliases])
    for hypothesis in tested:
        if (confounded := fit.confounded(hypothesis.matrix).any(axis=0)).any():
            names.append(hypothesis.text)
            culprits |= confounded
    if shows_all:
        shown = sorted(compress(fit.coefficients, fit.unidentified), key=lambda coefficient: coefficient.is_control)
        names += [coefficient.name for coefficient in shown]
    if not names:
        return []
    dropped = listing([coefficient.name for coefficient in compress(fit.aliases, culprits)])
    message = (
        f"{listing(list(dict.fromkeys(names)))}: not identified. Each has an estimate only because gstar dropped "
        f"{dropped} as collinear, and dropping another term would change it, so do not read it as an effect"
    )
    if shows_all and not fit.unidentified.all():
        message += ". The other coefficients are not affected"
    if (n_missing := sample.n_dropped["missing"] + sample.n_dropped["not_finite"]) and fit.unidentified.sum() > 2:
        message += (
            f". {n_missing:,} {'row was' if n_missing == 1 else 'rows were'} left out for missing values; if those are "
            "the never-treated units of an event study, give them the base period as their event time, or zeros in "
            "its dummies"
        )
    return [Notice(code=NOT_IDENTIFIED, message=message)]
