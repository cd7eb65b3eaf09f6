"""How often the report's test rejects a true null at 5%, and its power: `python -m benchmarks.validity [WORD...]`.

It prints a Markdown table, and exits with 1 if the report falls short in some design.
"""

import argparse
import math
import sys
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.designs import DESIGNS, FAMILIES, Design
from benchmarks.markdown import table
from benchmarks.rates_plot import Marks, plot_rates
from gstar_core import GstarError, analyse
from gstar_core.spec.report import MethodRow

LEVEL = 0.05
ACCEPTABLE = (0.03, 0.07)
POWER_GAP = 0.2
"""How far the recommended test's power may lie below CV2's, where CV2 holds its level."""
DRAWS = 199
LINEARIZED = {"CV2L": "CV2", "CV3L": "CV3", "WCLR-S": "WCR-S"}
"""A likelihood's methods, by the column in which they are shown."""
SHOWN = ("CV1", "CV2", "CV3", "WCR-C", "WCR-S", "RI-t")


@dataclass(frozen=True)
class Rate:
    rejected: int
    samples: int

    @property
    def share(self) -> float:
        return self.rejected / self.samples if self.samples else math.nan

    def error_at(self, share: float) -> float:
        return math.sqrt(share * (1 - share) / max(self.samples, 1))

    @property
    def is_too_high(self) -> bool:
        return self.share > ACCEPTABLE[1] + 2 * self.error_at(ACCEPTABLE[1])


def rate_of(rows: list[MethodRow]) -> Rate:
    p_values = [row.p_value for row in rows if row.p_value is not None]
    return Rate(sum(p_value <= LEVEL for p_value in p_values), len(p_values))


@dataclass
class Outcome:
    """The rows that a design's reports gave for the first hypothesis."""

    recommended: list[MethodRow] = field(default_factory=list)
    vouched: list[MethodRow] = field(default_factory=list)
    """Those of them that the report did not call unreliable."""
    by_method: dict[str, list[MethodRow]] = field(default_factory=dict)
    """At the chosen level."""
    usual: list[MethodRow] = field(default_factory=list)
    """CV1 at the request's level."""

    @property
    def share_vouched(self) -> float:
        return len(self.vouched) / max(len(self.recommended), 1)

    def power(self, rows: list[MethodRow]) -> float:
        """The share of intervals that exclude an effect of 2.8 standard deviations of the estimate, of either sign."""
        estimates = [row.estimate for row in self.recommended if row.estimate is not None]
        if not (rows and estimates):
            return math.nan
        # With weak instruments the estimate has no standard deviation, so the quartiles stand in for it.
        effect = 2.8 * np.diff(np.quantile(estimates, [0.25, 0.75]))[0] / 1.349
        ends = np.array([[row.conf_low, row.conf_high] for row in rows], float)
        return float(np.mean([(value < ends[:, 0]) | (value > ends[:, 1]) for value in (effect, -effect)]))


def simulate(design: Design, samples: int, seed: int = 0) -> Outcome:
    """Samples that cannot be fitted, such as a logit's with separation, are left out."""
    outcome = Outcome()
    with threadpool_limits(1):
        for sample in range(samples):
            rng = np.random.default_rng([zlib.crc32(design.name.encode()), seed, sample])
            data, fields = design.draw(rng)
            try:
                report = analyse("report", data, **fields, replications=DRAWS, seed=int(rng.integers(2**31)))
            except GstarError:
                continue
            (chosen,) = (row for row in report.methods if row.recommended)
            outcome.recommended.append(chosen)
            outcome.vouched += [chosen] * (report.recommendation.reliability != "unreliable")
            outcome.usual += [row for row in report.methods[:1] if row.method == "CV1"]
            for row in (row for row in report.methods if row.level == chosen.level):
                outcome.by_method.setdefault(LINEARIZED.get(row.method, row.method), []).append(row)
    return outcome


def shortfalls(design: Design, outcome: Outcome) -> list[str]:
    """A rate counts as outside the band if it is so by more than two simulation errors."""
    rate = rate_of(outcome.vouched)
    low = ACCEPTABLE[0]
    cv2 = outcome.by_method.get("CV2", [])
    gap = outcome.power(cv2) - outcome.power(outcome.recommended)
    faults = {
        "rejects too often": rate.is_too_high,
        "rejects too rarely": design.has_a_floor and rate.share < low - 2 * rate.error_at(low),
        "declines": outcome.share_vouched < 0.5 and not design.may_decline,
        "lacks power": gap > POWER_GAP and not rate_of(cv2).is_too_high and not design.may_decline,
    }
    return [fault for fault, is_found in faults.items() if is_found]


def _percent(share: float, places: int = 0) -> str:
    return "" if math.isnan(share) else f"{100 * share:.{places}f}"


def _marks(outcome: Outcome) -> Marks:
    is_vouched = outcome.share_vouched >= 0.5
    rate = rate_of(outcome.vouched if is_vouched else outcome.recommended)
    return Marks(
        usual=rate_of(outcome.usual).share,
        recommended=rate.share,
        is_vouched=is_vouched,
        power=outcome.power(outcome.recommended),
        power_of_cv2=outcome.power(outcome.by_method.get("CV2", [])),
    )


def _row(design: Design, outcome: Outcome, *, every_method: bool) -> list[str]:
    marks, mostly = _marks(outcome), Counter(row.method for row in outcome.recommended).most_common(1)
    others = (_percent(rate_of(outcome.by_method.get(method, [])).share, 1) for method in SHOWN[1:])
    return [
        design.name,
        mostly[0][0] if mostly else "",
        _percent(outcome.share_vouched),
        _percent(rate_of(outcome.vouched).share, 1),
        _percent(marks.power),
        _percent(marks.power_of_cv2),
        _percent(marks.usual, 1),
        *(others if every_method else ()),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the designs whose name or family holds one of these")
    parser.add_argument("--samples", type=int, default=400, help="for each design")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", type=Path, help="an .svg or .png file to write")
    parser.add_argument("--report-only", action="store_true", help="leave out the other methods' rates, but for CV1's")
    options = parser.parse_args()
    families = {
        family: [each for each in designs if any(word in f"{family} {each.name}" for word in options.words or [""])]
        for family, designs in FAMILIES.items()
    }
    designs = [each for each in DESIGNS if any(each in chosen for chosen in families.values())]
    header = ["design", "mostly recommends", "vouches", "rejects", "power", "CV2's power", "CV1 rejects"]
    print(table(header if options.report_only else [*header, *SHOWN[1:]]), end="")
    outcomes = {}
    with ProcessPoolExecutor() as pool:
        run = partial(simulate, samples=options.samples, seed=options.seed)
        for design, outcome in zip(designs, pool.map(run, designs), strict=True):
            outcomes[design] = outcome
            print(f"| {' | '.join(_row(design, outcome, every_method=not options.report_only))} |", flush=True)
    if options.plot:
        marks = {name: {each.name: _marks(outcomes[each]) for each in chosen} for name, chosen in families.items()}
        plot_rates({name: found for name, found in marks.items() if found}, ACCEPTABLE, options.plot)
    short = [f"{each.name} ({', '.join(found)})" for each in designs if (found := shortfalls(each, outcomes[each]))]
    print(f"\nFalls short: {'; '.join(short) or 'nowhere'}")
    return int(bool(short) or not designs)


if __name__ == "__main__":
    sys.exit(main())
