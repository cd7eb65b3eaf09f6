"""Rare events, counts and instruments."""

from functools import partial

import numpy as np

from benchmarks.designs.base import Design, Drawn, Generator, clustered, drawn, groups


def binary(rng: Generator, count: int, treated: int, rate: float, estimator: str = "ols") -> Drawn:
    """Each cluster's risk is beta with mean `rate`; the intraclass correlation is 0.02."""
    g = groups(rng, count, 15, 35)
    y = (rng.random(len(g)) < rng.beta(49 * rate, 49 * (1 - rate), count)[g]).astype(int)
    return drawn("y ~ x", {"y": y, "x": (g < treated).astype(int), "g": g}, estimator=estimator)


def counts(rng: Generator, count: int, treated: int | None = None, sigma: float = 0.7) -> Drawn:
    """Poisson with a lognormal effect for each cluster. x is a treatment, or else a cluster's lognormal."""
    g = groups(rng, count, 5, 15)
    x = (g < treated).astype(int) if treated else rng.lognormal(size=count)[g]
    y = rng.poisson(2 * rng.lognormal(0, sigma, count)[g])
    return drawn("y ~ x", {"y": y, "x": x, "g": g}, estimator="poisson")


def noisier(rng: Generator, treated: int, estimator: str) -> Drawn:
    """Both arms of 50 clusters have one mean, but the treated clusters' own means vary three times as much."""
    g = np.repeat(np.arange(50), 20)
    spread = np.where(np.arange(50) < treated, 0.6, 0.2)
    mean = np.exp(spread * rng.normal(size=50) - spread**2 / 2)[g]
    y = rng.poisson(8 * mean) if estimator == "poisson" else (rng.random(len(g)) < 0.15 * mean).astype(int)
    return drawn("y ~ x", {"y": y, "x": (g < treated).astype(int), "g": g}, estimator=estimator)


def instrumented(rng: Generator, count: int, strength: float, instruments: int = 1, between: float = 1) -> Drawn:
    """The first-stage F is about `strength`, and `between` is the instruments' share of variance between clusters."""
    g = np.repeat(np.arange(count), 8)
    z = {f"z{index}": clustered(rng, g, between) for index in range(instruments)}
    first, other = clustered(rng, g, 0.3), clustered(rng, g, 0.3)
    slope = np.sqrt((strength - 1) * (1 + 7 * 0.3 * between) / len(g))
    columns = {"y": 0.8 * first + 0.6 * other, "x": slope * sum(z.values()) + first, "g": g} | z
    return drawn(f"y ~ 1 | x ~ {' + '.join(z)}", columns)


def twice_instrumented(rng: Generator, strength: float) -> Drawn:
    """Two endogenous terms and three instruments in 40 clusters. Each first-stage F is about `strength`."""
    g = np.repeat(np.arange(40), 8)
    z = {f"z{index}": clustered(rng, g, 0.5) for index in range(3)}
    first, second, other = (clustered(rng, g, 0.3) for _ in range(3))
    slope = np.sqrt(1.5 * (strength - 1) * (1 + 7 * 0.3 * 0.5) / len(g))
    e = slope * (z["z1"] - z["z2"]) + second
    columns = {"y": e + 0.65 * (first + second) + 0.4 * other, "x": slope * (z["z0"] + z["z2"]) + first, "e": e, "g": g}
    return drawn("y ~ 1 | x + e ~ z0 + z1 + z2", columns | z)


RARE_AND_COUNTS = [
    *(
        Design(f"linear, {rate:.0%} events, {n} of 50", partial(binary, count=50, treated=n, rate=rate))
        for n, rate in ((25, 0.02), (8, 0.02), (8, 0.01), (4, 0.02))
    ),
    *(
        Design(
            f"logit, {rate:.0%} events, {n} of {count}",
            partial(binary, count=count, treated=n, rate=rate, estimator="logit"),
        )
        for count, n, rate in ((50, 8, 0.02), (20, 10, 0.05), (12, 6, 0.3))
    ),
    Design("Poisson, 10 of 20", partial(counts, count=20, treated=10)),
    Design("Poisson, 8 of 40", partial(counts, count=40, treated=8, sigma=1)),
    Design("Poisson, G = 30, lognormal x", partial(counts, count=30), may_decline=True),
    *(Design(f"Poisson, {n} of 50 noisier", partial(noisier, treated=n, estimator="poisson")) for n in (3, 6)),
    Design("logit, 4 of 50 noisier", partial(noisier, treated=4, estimator="logit")),
]
INSTRUMENTS = [
    *(Design(f"G = 30, F ≈ {f}", partial(instrumented, count=30, strength=f)) for f in (2, 10, 30)),
    *(Design(f"G = 100, z by row, F ≈ {f}", partial(instrumented, count=100, strength=f, between=0)) for f in (10, 20)),
    Design("G = 100, 5 z by row, F ≈ 12", partial(instrumented, count=100, strength=12, instruments=5, between=0)),
    *(Design(f"G = 40, two endogenous terms, F ≈ {f}", partial(twice_instrumented, strength=f)) for f in (2, 10, 30)),
]
