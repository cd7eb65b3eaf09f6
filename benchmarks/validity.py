"""How often each method rejects a true null at 5%: `python -m benchmarks.validity [--samples N] [--plot FILE]`.

It prints a Markdown table, and exits with 1 if the report vouches for a test that does not hold its level.
"""

import argparse
import math
import sys
import zlib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from benchmarks.designs import DESIGNS, Design
from benchmarks.markdown import table
from benchmarks.rates_plot import plot_rates
from gstar_core import GstarError, analyse

LEVEL = 0.05
ACCEPTABLE = (0.03, 0.07)
DRAWS = 399
FORMULA = "y ~ x + z"
METHODS = (
    *("HC1", "CV1", "G*", "CV2", "CV3", "Hansen"),
    *("WCR-C", "WCR-S", "WCR-V", "WCR-B", "WCU-C", "pairs"),
    *("RI-t", "RI-b", "IM", "signs", "DL"),
)
RECOMMENDED, VOUCHED = "recommended", "vouched for"
"""The second is the first in those samples where the report does not say `unreliable`."""


def other_methods(design: Design, seed: int) -> dict[str, tuple[str, dict[str, Any]]]:
    drawn = {"replications": DRAWS, "seed": seed}
    by_cluster = {"hypotheses": "Intercept", "treatment": "x"} if design.is_treatment else {}
    coefficient = drawn | {"treatment": "x", "statistic": "coefficient"}
    return ({"RI-b": ("randomization", coefficient)} if design.is_treatment else {}) | {
        "HC1": ("regression", {"cluster": []}),
        "G*": ("regression", {"df": "effective_clusters"}),
        "Hansen": ("regression", {"vcov": "CV3", "df": "hansen"}),
        "WCR-V": ("wild-bootstrap", drawn | {"variant": "WCR-V"}),
        "WCR-B": ("wild-bootstrap", drawn | {"variant": "WCR-B"}),
        "WCU-C": ("wild-bootstrap", drawn | {"variant": "WCU-C"}),
        "pairs": ("pairs-bootstrap", drawn),
        "IM": ("cluster-estimates", by_cluster | ({"formula": "y ~ z"} if by_cluster else {})),
        "signs": ("cluster-estimates", drawn | {"method": "sign_change"}),
        "DL": ("cluster-estimates", {"method": "donald_lang"}),
    }


def p_values(design: Design, data: pa.Table, seed: int, *, every_method: bool) -> Iterator[tuple[str, float | None]]:
    model = {"formula": FORMULA, "cluster": "g", "hypotheses": design.tested}
    report = analyse("report", data, **model, replications=DRAWS, seed=seed)
    yield from ((row.method, row.p_value) for row in report.methods)
    yield RECOMMENDED, report.recommendation.p_value
    if report.recommendation.reliability != "unreliable":
        yield VOUCHED, report.recommendation.p_value
    for method, (analysis, fields) in other_methods(design, seed).items() if every_method else ():
        try:
            yield method, analyse(analysis, data, **model | fields).tests[0].p_value
        except GstarError:
            yield method, None


@dataclass(frozen=True)
class Rate:
    rejected: int
    samples: int

    @property
    def share(self) -> float:
        return self.rejected / self.samples

    @property
    def error(self) -> float:
        return math.sqrt(self.share * (1 - self.share) / self.samples)

    def __str__(self) -> str:
        return f"{100 * self.share:.1f} ({100 * self.error:.1f})"


def simulate(design: Design, samples: int, *, every_method: bool = True) -> dict[str, Rate]:
    """By method, over the samples in which it gives a p-value."""
    rejections: dict[str, list[bool]] = {}
    with threadpool_limits(1):
        for seed in range(samples):
            data = design.draw(np.random.default_rng([zlib.crc32(design.name.encode()), seed]))
            for method, p_value in p_values(design, data, seed, every_method=every_method):
                if p_value is not None:
                    rejections.setdefault(method, []).append(p_value <= LEVEL)
    return {method: Rate(sum(each), len(each)) for method, each in rejections.items()}


def is_broken_promise(rates: dict[str, Rate]) -> bool:
    """The tests that the report vouches for lie outside the band by more than two simulation errors."""
    if (rate := rates.get(VOUCHED)) is None:
        return False
    low, high = (2 * math.sqrt(edge * (1 - edge) / rate.samples) for edge in ACCEPTABLE)
    return not ACCEPTABLE[0] - low <= rate.share <= ACCEPTABLE[1] + high


def worth_showing(rates: dict[str, Rate], samples: int) -> dict[str, Rate]:
    """A method that gives a p-value in fewer than half of the samples has no figure."""
    return {method: rate for method, rate in rates.items() if 2 * rate.samples >= samples}


def rates_table(results: list[dict[str, Rate]], samples: int) -> str:
    rows = [["design", "report says unreliable", VOUCHED, RECOMMENDED, *METHODS]]
    for design, rates in zip(DESIGNS, results, strict=True):
        unreliable = 1 - (rates[VOUCHED].samples if VOUCHED in rates else 0) / samples
        shown = {method: str(rate) for method, rate in worth_showing(rates, samples).items()}
        rows.append([design.name, f"{unreliable:.0%}", *(shown.get(method, "") for method in rows[0][2:])])
    return table(*rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000, help="for each design")
    parser.add_argument("--plot", type=Path, help="an .svg or .png file to write")
    parser.add_argument("--report-only", action="store_true", help="leave out the methods that a report does not run")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        results = list(
            pool.map(partial(simulate, samples=options.samples, every_method=not options.report_only), DESIGNS)
        )
    print(rates_table(results, options.samples))
    if options.plot:
        shares = [
            {method: (rate.share, rate.error) for method, rate in worth_showing(rates, options.samples).items()}
            for rates in results
        ]
        plot_rates([design.name for design in DESIGNS], shares, ACCEPTABLE, options.plot)
    broken = [design.name for design, rates in zip(DESIGNS, results, strict=True) if is_broken_promise(rates)]
    print(f"vouched for, but outside 3% to 7%: {'; '.join(broken) or 'none'}")
    return int(bool(broken))


if __name__ == "__main__":
    sys.exit(main())
