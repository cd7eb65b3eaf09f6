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
    """Warns of the tested hypotheses whose estimates depend on which collinear term was dropped.

    `shows_all` says that the result has a table of every coefficient, so that those are judged too.
    """
    if not fit.aliases:
        return []
    subjects = []
    is_to_blame = np.array([shows_all and dropped not in fit.repeats for dropped in fit.aliases])
    for hypothesis in tested:
        is_confounding = fit.confounded(hypothesis.matrix).any(axis=0)
        if is_confounding.any():
            subjects.append(hypothesis.text)
            is_to_blame |= is_confounding
    if shows_all:
        shown = sorted(compress(fit.coefficients, fit.unidentified), key=lambda coefficient: coefficient.is_control)
        subjects += [coefficient.name for coefficient in shown]
    if not subjects:
        return []

    dropped = listing([coefficient.name for coefficient in compress(fit.aliases, is_to_blame)])
    message = (
        f"{listing(list(dict.fromkeys(subjects)))}: not identified. Each has an estimate only because gstar dropped "
        f"{dropped} as collinear, and dropping another term would change it, so do not read it as an effect"
    )
    if shows_all and not fit.unidentified.all():
        message += ". The other coefficients are not affected"
    return [Notice(code=NOT_IDENTIFIED, message=message + _hint_of_lost_controls(fit, sample))]


def _hint_of_lost_controls(fit: Fit, sample: Sample) -> str:
    """Names the usual cause where many terms are confounded and rows were lost; otherwise empty."""
    n_missing = sample.n_dropped["missing"] + sample.n_dropped["not_finite"]
    if not n_missing or fit.unidentified.sum() <= 2:
        return ""
    return (
        f". {n_missing:,} {'row was' if n_missing == 1 else 'rows were'} left out for missing values; if those are the "
        "never-treated units of an event study, give them the base period as their event time, or zeros in its dummies"
    )
