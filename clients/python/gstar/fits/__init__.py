"""A fit of statsmodels or pyfixest as the fields of a request, with the rows that it was fitted on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from gstar.fits.of_pyfixest import reading_of_pyfixest
from gstar.fits.of_statsmodels import readings_of_statsmodels
from gstar.fits.reading import Reading
from gstar_core.errors import InputError

_OF_MULTIWAY_CLUSTERS = {"cluster_factor", "multiway"}
_OF_A_VARIANCE = {"vcov", "df", "small_sample", "conventions", "strata", *_OF_MULTIWAY_CLUSTERS}


def readings(fit: Any, sent: dict[str, Any], *, shows_errors: bool) -> Iterator[Reading]:
    """The ways to write a fit as a request, first with its own formula. `sent` are the request's other fields.

    They keep the fit's variance if the analysis `shows_errors` and no other variance was asked for.
    """
    if taken := sorted(sent.keys() & {"formula", "command", "subset", "weights", "weight_type", "estimator"}):
        raise InputError("conflicting_fields", f"a fit has its own '{taken[0]}'; leave it out", taken[0])
    for own in [reading_of_pyfixest(fit)] if hasattr(fit, "_fml") else readings_of_statsmodels(fit, sent):
        reading = own if sent.get("cluster") is None else own.with_other_clusters(sent["cluster"])
        if "cluster" not in reading.fields:
            detail = "the fit has no clusters; give 'cluster': columns, values or []"
            raise InputError("missing_field", detail, "cluster")
        defaults = {
            name: value for name, value in reading.defaults.items() if sent.keys().isdisjoint({name, "conventions"})
        }
        reading = replace(reading, fields=defaults | reading.fields)
        if len(reading.fields["cluster"]) < 2:
            one_way = {name: value for name, value in reading.variance.items() if name not in _OF_MULTIWAY_CLUSTERS}
            reading = replace(reading, variance=one_way)
        keeps_variance = shows_errors and sent.keys().isdisjoint(_OF_A_VARIANCE)
        yield (
            replace(reading, fields=reading.fields | reading.variance)
            if keeps_variance
            else replace(reading, errors=None)
        )


def side_by_side(found: Sequence[Reading]) -> tuple[pd.DataFrame, list[str | None]]:
    """One frame for several fits, with the condition for each one's rows. Fits on the same rows share them."""
    frames: list[pd.DataFrame] = []
    homes = []
    for own in (reading.frame for reading in found):
        shared = (each.columns.intersection(own.columns) for each in frames)
        agreeing = (
            place
            for place, names in enumerate(shared)
            if frames[place][names].equals(own[names]) and frames[place].index.equals(own.index)
        )
        homes.append(home := next(agreeing, len(frames)))
        frames[home : home + 1] = [
            own if home == len(frames) else frames[home].join(own[own.columns.difference(frames[home].columns)])
        ]
    if len(frames) == 1:
        return frames[0], [None] * len(found)
    stacked = pd.concat([frame.assign(gstar_fit=place) for place, frame in enumerate(frames, 1)], ignore_index=True)
    return stacked, [f"gstar_fit == {home + 1}" for home in homes]
