"""Conley's (1999) kernel: two rows may be correlated if their places are close, whatever their periods."""

from typing import Literal

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.inference.dependence.neighbours import Neighbours
from gstar_core.inference.dependence.record import Dependence
from gstar_core.language.expressions import numbers
from gstar_core.model.findings import Finding
from gstar_core.sample.selection import Sample

EARTH_RADIUS_KM = 6371.0088
Kernel = Literal["uniform", "bartlett"]


def _degrees(sample: Sample, name: str, field: str, lowest: int, highest: int) -> Floats:
    values = numbers(name, sample.table, field)
    if len(odd := np.flatnonzero(~((values >= lowest) & (values <= highest)))):
        detail = (
            f"'{name}' is {values[odd[0]]:g} in row {sample.rows[odd[0]] + 1:,}, but a {field} is in degrees from "
            f"{lowest} to {highest}; check that the coordinates are neither swapped nor projected"
        )
        raise InputError("invalid_coordinates", detail, field)
    return values


def near_places(sample: Sample, latitude: str, longitude: str, cutoff_km: float, kernel: Kernel) -> Dependence:
    """Distances are along great circles. Rows at one place are summed first (methods.md, V14)."""
    north = _degrees(sample, latitude, "latitude", -90, 90)
    east = _degrees(sample, longitude, "longitude", -180, 360)
    distinct, codes = np.unique(north + 1j * east, return_inverse=True)
    up = np.radians(distinct.real)
    around = np.radians(distinct.imag)
    points = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    neighbours = Neighbours(points, cutoff_km / EARTH_RADIUS_KM, tapers=kernel == "bartlett")
    message = (
        f"no two places are within {cutoff_km:g} km of each other, so the errors of different places are taken to be "
        "independent; check 'cutoff_km'"
    )
    return Dependence(
        groups=Grouping("place", codes, len(distinct)),
        products=neighbours.products,
        count=None,
        source=f"{len(distinct):,} places with a cutoff of {cutoff_km:g} km",
        independent="independent areas",
        notices=[] if neighbours.exist() else [Finding("no_neighbours", message)],
    )
