"""How often `did`'s sensitivity intervals miss the effect at the worst trend: `python -m benchmarks.sensitivity`."""

import argparse
import sys
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from benchmarks.markdown import table
from gstar_core.analyses.did.sensitivity import Sensitivity
from gstar_core.analyses.did.testers import requested_method, tester_of
from gstar_core.inference.trends import RelativeMagnitudes, Smoothness
from gstar_core.limits import Limits
from gstar_core.model.event_study import event_study
from gstar_core.spec.did import DidRequest

PERIODS, NEVER = 8, 99
SLOPE, BEND = 2.0, 0.1


@dataclass(frozen=True, kw_only=True)
class Design:
    dates: tuple[int, ...]
    """The clusters take these first treated periods in turn."""
    method: str = "imputation"
    size_spread: float = 0.0
    is_skewed: bool = False
    treated_noise: float = 1.0
    vcov: str | None = None


DESIGNS = {
    "one date, noisier treated": Design(dates=(5, NEVER, NEVER), treated_noise=2),
    "three dates, uneven clusters": Design(dates=(3, 4, 6, NEVER, NEVER, NEVER), size_spread=0.7),
    "two dates, skewed random walks, sun_abraham": Design(
        dates=(4, 6, NEVER, NEVER), method="sun_abraham", is_skewed=True
    ),
    "one date, noisier treated, vcov = CV1": Design(dates=(5, NEVER, NEVER), treated_noise=2, vcov="CV1"),
}


def sample(design: Design, n_clusters: int, rng: np.random.Generator) -> pa.Table:
    """No effect, serially correlated shocks, and a steep linear trend among the units that are ever treated."""
    sizes = np.ceil(2 * rng.lognormal(0, design.size_spread, n_clusters)).astype(int)
    unit, period = np.divmod(np.arange(sizes.sum() * PERIODS), PERIODS)
    cluster = np.repeat(np.arange(n_clusters), sizes)[unit]
    cohort = np.resize(design.dates, n_clusters)[cluster]
    shocks = rng.normal(size=(n_clusters, PERIODS))
    if design.is_skewed:
        shocks = (np.exp(shocks) - np.e**0.5) / (np.e * (np.e - 1)) ** 0.5
    for later in range(1, PERIODS):
        shocks[:, later] += (1 if design.is_skewed else 0.6) * shocks[:, later - 1]
    errors = shocks[cluster, period] + rng.normal(size=len(unit))
    outcome = np.where(cohort == NEVER, errors, design.treated_noise * errors + SLOPE * period)
    return pa.table({"unit": unit, "period": period, "cluster": cluster, "cohort": cohort, "y": outcome})


def mistakes(name: str, n_clusters: int, seed: int) -> list[bool]:
    """Whether three intervals miss, each with the trend on the edge of its bound, and whether they are vouched for."""
    design = DESIGNS[name]
    ids = {name: name for name in ("unit", "cohort", "cluster")}
    request = DidRequest(formula="y ~ 1", time="period", method=design.method, vcov=design.vcov, seed=seed, **ids)
    study = event_study(request, sample(design, n_clusters, np.random.default_rng(seed)), Limits())
    testers = {source: tester_of(source, request) for source in (study.before, study.after)}
    sensitivity = Sensitivity(study, testers[study.before], testers[study.after], requested_method(request), "")
    path = sensitivity.path
    bent = replace(path, estimates=path.estimates + BEND / 2 * path.times**2)
    # The trend is made flat but for its last step before treatment, as ties for the largest step widen the interval.
    kinked = replace(path, estimates=path.estimates - SLOPE * np.minimum(path.times + 1, 0))
    intervals = [
        Smoothness(path, 0.95).interval(0),
        Smoothness(bent, 0.95).interval(BEND),
        RelativeMagnitudes(kinked, 0.95).interval(1),
    ]
    return [*(not each.low <= 0 <= each.high for each in intervals), not sensitivity.faults]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    samples = parser.parse_args().samples
    rows = [["design", "clusters", "smoothness 0", f"smoothness {BEND}", "relative magnitudes 1", "vouched for"]]
    for name in DESIGNS:
        for n_clusters in (12, 20, 50):
            rates = np.mean([mistakes(name, n_clusters, seed) for seed in range(samples)], axis=0)
            rows.append([name, str(n_clusters), *(f"{rate:.1%}" for rate in rates[:-1]), f"{rates[-1]:.0%}"])
            print(*rows[-1], file=sys.stderr)
    print(table(*rows))


if __name__ == "__main__":
    main()
