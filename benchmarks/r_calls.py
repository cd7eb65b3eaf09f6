"""How often a random R call gives R's figures, a warning or a refusal: `python -m benchmarks.r_calls`.

It needs an R with fixest, lfe, estimatr, sandwich, lmtest, dplyr and jsonlite. It fails if any call differs in silence.
"""

import argparse
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.markdown import table
from tests.support.r_calls.comparison import SOUND, Verdict, data_of, printed_by_r, verdict
from tests.support.r_calls.grammar import random_call

FIRST_SEED = 10_000
BATCH = 1000


def verdicts(seeds: range, rscript: str) -> list[tuple[str, Verdict]]:
    calls = [random_call(seed) for seed in seeds]
    with tempfile.TemporaryDirectory() as folder:
        printed = printed_by_r(rscript, calls, Path(folder))
        data = data_of(Path(folder))
    return [(call, verdict(call, figures, data)) for call, figures in zip(calls, printed, strict=True)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=20_000)
    parser.add_argument("--rscript", default="Rscript")
    options = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + options.calls)
    batches = [seeds[start : start + BATCH] for start in range(0, len(seeds), BATCH)]
    with ProcessPoolExecutor() as pool:
        results = [each for batch in pool.map(partial(verdicts, rscript=options.rscript), batches) for each in batch]
    counts = Counter(each.kind for _, each in results)
    n_run = len(results) - counts["fails in R"]
    shares = [[kind, f"{count:,}", f"{count / n_run:.1%}"] for kind, count in counts.items() if kind != "fails in R"]
    print(f"R runs {n_run:,} of {len(results):,} calls.\n\n{table(['gstar', 'calls', 'share'], *shares)}")
    silent = [(call, each) for call, each in results if each.kind not in SOUND]
    for call, each in silent:
        print(f"{call}\n    {each.kind}: {each.detail}")
    return bool(silent)


if __name__ == "__main__":
    sys.exit(main())
