"""p-values from simulated statistics."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import WORKING_SIZE, Floats, Ints, chunks
from gstar_core.spec.requests import Tail

TIE = 1e-9
"""Statistics this close, relatively, are equal."""


def _margin(observed: float) -> float:
    return TIE * max(abs(observed), 1e-3)


def count_around(simulated: Floats, observed: float, tail: Tail) -> Ints:
    """How many statistics lie above the observed one, tie with it, and lie below. NaNs are none of these."""
    if len(simulated) > WORKING_SIZE:
        parts = (count_around(simulated[part], observed, tail) for part in chunks(len(simulated), 1))
        return sum(parts, np.zeros(3, np.intp))
    if tail == "symmetric":
        simulated = np.abs(simulated)
        observed = abs(observed)
    above, at_least = (np.count_nonzero(simulated > observed + sign * _margin(observed)) for sign in (1, -1))
    return np.array([above, at_least - above, np.count_nonzero(simulated <= observed - _margin(observed))])


@dataclass(frozen=True)
class PValueRule:
    """Says which simulated statistics count as more extreme than the observed one (methods.md, B3 and R2)."""

    tail: Tail = "symmetric"
    ties_count: bool = False
    """Whether a tie is evidence for the null, as in randomization tests. It always stays in the denominator."""

    def p_value(self, counts: Ints) -> float:
        """From a `count_around`."""
        above, ties, below = map(int, counts)
        extreme = {"lower": below, "equal": min(above, below)}.get(self.tail, above) + ties * self.ties_count
        return min((1 + (self.tail == "equal")) * extreme / total, 1) if (total := above + ties + below) else np.nan

    def standard_error(self, p_value: float, n_draws: int) -> float:
        """The simulation error of a p-value from so many draws."""
        return float(np.sqrt(p_value * (1 + (self.tail == "equal") - p_value) / max(n_draws, 1)))


def romano_wolf(simulated: list[Floats], observed: Floats, tail: Tail, *, ties_count: bool = False) -> Floats:
    """Step-down p-values from statistics that share their draws. Both two-sided tails compare absolute values."""

    def oriented(values: Floats) -> Floats:
        return values if tail == "upper" else -values if tail == "lower" else np.abs(values)

    order = np.argsort(oriented(observed))
    largest = np.full(len(simulated[0]), np.nan)
    p_values = np.empty(len(observed))
    for index in order:
        largest = np.fmax(largest, oriented(simulated[index]))
        p_values[index] = PValueRule("upper", ties_count).p_value(
            count_around(largest, oriented(observed)[index], "upper")
        )
    p_values[order[::-1]] = np.maximum.accumulate(p_values[order[::-1]])
    return p_values


def finite(values: Floats) -> Floats:
    """Those of the values that are finite."""
    kept: Floats = values if (is_finite := np.isfinite(values)).all() else values[is_finite]
    return kept


def is_bimodal(simulated: Floats) -> bool:
    """Whether the smoothed density has two real peaks with a dip of a third between them."""
    values = finite(simulated[:WORKING_SIZE])[:50_000]
    if len(values) < 200 or not (edges := np.quantile(values, [0.01, 0.99]))[1] - edges[0] > 1e-6:
        return False
    counts = np.histogram(values, 60, (edges[0], edges[1]))[0]
    density = np.convolve(counts, np.exp(-(np.linspace(-3, 3, 19) ** 2) / 2))
    lower_peak = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    return bool(((lower_peak > 0.4 * density.max()) & (3 * density < 2 * lower_peak)).any())
