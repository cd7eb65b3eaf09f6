"""How a likelihood model's index x'b becomes a prediction."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from gstar_core.arrays import Floats

Curve = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""From indices to the predictions, and their first and second derivatives."""


@dataclass(frozen=True)
class Response:
    """The mean of the outcome; or for an ordered one the chance of passing a cut point, at the index less that."""

    curve: Curve
    categories: tuple[str, ...] = ()
    """Of an ordered outcome. The cut points between them are the last coefficients."""
    is_exponential: bool = False
    """Whether the mean is exp(index), as for a count. Otherwise it lies between zero and one."""


def logistic_curve(index: Floats) -> tuple[Floats, Floats, Floats]:
    chance, rest = special.expit(index), special.expit(-index)
    return chance, chance * rest, chance * rest * (rest - chance)


def normal_curve(index: Floats) -> tuple[Floats, Floats, Floats]:
    density = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
    return special.ndtr(index), density, -index * density


def exponential_curve(index: Floats) -> tuple[Floats, Floats, Floats]:
    mean = np.exp(index)
    return mean, mean, mean
