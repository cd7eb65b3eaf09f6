"""Simulated designs in which the tested coefficient is zero."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

Generator = np.random.Generator


@dataclass(frozen=True)
class Design:
    name: str
    draw: Callable[[Generator], pa.Table]
    """Columns y, x, z and the cluster g."""
    tested: str = "x"
    is_treatment: bool = True
    """The tested regressor is 0 or 1 by cluster."""


def steigerwald(largest: int, c: float, rng: Generator) -> pa.Table:
    """2,500 rows in 100 clusters; x is 0 or 1 by cluster; the error is a cluster's N(0, 1) plus N(0, c z²)."""
    g = np.repeat(np.arange(100), [largest, *[(2500 - largest) // 99] * 99])
    z = rng.random(2500)
    y = rng.normal(size=100)[g] + np.sqrt(c) * z * rng.normal(size=2500)
    return pa.table({"y": y, "x": rng.integers(0, 2, 100)[g], "z": z, "g": g})


def nichols_schaffer(largest: int, between: float, rng: Generator) -> pa.Table:
    """1,000 rows in 50 clusters; half the error's variance, and a share `between` of x's, lies between clusters."""
    g = np.repeat(np.arange(50), [largest, *[(1000 - largest) // 49] * 49])

    def mixture(share: float) -> np.ndarray:
        return np.sqrt(share) * rng.normal(size=50)[g] + np.sqrt(1 - share) * rng.normal(size=1000)

    return pa.table({"y": mixture(0.5), "x": mixture(between), "z": rng.random(1000), "g": g})


def few_treated(count: int, which: str, rng: Generator) -> pa.Table:
    """50 clusters of 8 to 50 rows, an intraclass correlation of 0.2, and `count` treated clusters."""
    g = np.repeat(np.arange(50), np.geomspace(8, 50, 50).round().astype(int))
    order = {"smallest": np.arange(50), "largest": np.arange(50)[::-1]}.get(which, rng.permutation(50))
    x = np.isin(g, order[:count]).astype(int)
    y = np.sqrt(0.2) * rng.normal(size=50)[g] + np.sqrt(0.8) * rng.normal(size=len(g))
    return pa.table({"y": y * (1 + x * (which == "noisier")), "x": x, "z": rng.random(len(g)), "g": g})


DESIGNS = [
    *(
        Design(f"S: largest {largest}, c = {c}", partial(steigerwald, largest, c))
        for c in (0, 500)
        for largest in (25, 124, 322, 916)
    ),
    Design("S: largest 916, c = 500, test of z", partial(steigerwald, 916, 500), "z", is_treatment=False),
    *(
        Design(
            f"NS: largest {largest}, x {between:.0%} between",
            partial(nichols_schaffer, largest, between),
            is_treatment=False,
        )
        for largest, between in ((20, 1), (510, 0), (510, 0.5), (510, 1))
    ),
    *(Design(f"{count} treated", partial(few_treated, count, "random")) for count in range(1, 11)),
    *(Design(f"3 treated, {which}", partial(few_treated, 3, which)) for which in ("smallest", "largest", "noisier")),
]
