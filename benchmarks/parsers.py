"""How long the check of an awkward formula or R call can take: `python -m benchmarks.parsers`.

It fails if any ends otherwise than in an answer or a refusal, takes over a second of processor time, or needs 200 MB.
"""

import argparse
import resource
import signal
import sys
import time
import traceback
from contextlib import suppress
from typing import Any

from gstar_core import GstarError
from gstar_core.analyses.registry import ANALYSES
from gstar_core.limits import Limits
from gstar_core.spec.parsing import validated
from tests.support.awkward_texts import COSTLY, awkward_data, mangled_call

SLOWEST = 1.0
MOST_MEGABYTES = 200


def megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def stop(*_: object) -> None:
    raise TimeoutError


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mangled", type=int, default=20_000)
    count = parser.parse_args().mangled
    report, schema = ANALYSES["report"], awkward_data().schema
    bodies: list[dict[str, Any]] = [*COSTLY, *({"command": mangled_call(seed)} for seed in range(count))]
    signal.signal(signal.SIGVTALRM, stop)
    before = megabytes()
    slowest = 0.0
    n_faults = 0
    for body in bodies:
        start = time.process_time()
        fault = ""
        signal.setitimer(signal.ITIMER_VIRTUAL, 1.5 * SLOWEST)
        try:
            with suppress(GstarError):
                report.check(validated(report.request_type, body), schema, Limits())
        except Exception:
            fault = traceback.format_exc(-4)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        seconds = time.process_time() - start
        slowest = max(slowest, seconds)
        if fault or seconds > SLOWEST:
            n_faults += 1
            print(f"{seconds:.1f} s: {str(body)[:200]}\n{fault}", flush=True)
    growth = megabytes() - before
    print(
        f"{len(bodies):,} texts, {n_faults} faults; the slowest took {slowest:.2f} s, and memory grew {growth:.0f} MB."
    )
    return n_faults > 0 or growth > MOST_MEGABYTES


if __name__ == "__main__":
    sys.exit(main())
