"""Lets models with one design share a stress test's rounds, as the outcomes of a paper's table do."""

import hashlib
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from gstar_core.data.grouping import Grouping
from gstar_core.inference.randomization import MovingTerms
from gstar_core.inference.randomization.assignments import Assignments
from gstar_core.inference.stress.rates import Key, Rounds
from gstar_core.inference.stress.tests import DRAWS
from gstar_core.plans import Block
from gstar_core.spec.report import STRESS_LEVEL

_MOST_DESIGNS = 64


class SharedRounds:
    """The rounds of the latest designs. A design is known by all the numbers from which its rounds are made."""

    def __init__(self) -> None:
        self._by_design: dict[bytes, dict[tuple[int, int], Block]] = {}

    def of(self, stress_test: Rounds[Key]) -> Rounds[Key]:
        """The same stress test, which draws only the rounds that no equal one has drawn."""
        digest = hashlib.sha256()
        for part in _contents_of(stress_test):
            digest.update(part.encode() if isinstance(part, str) else part)
        design = digest.digest()
        drawn = self._by_design.pop(design, {})
        self._by_design = dict([*self._by_design.items(), (design, drawn)][-_MOST_DESIGNS:])
        return replace(stress_test, drawn=drawn)


def _contents_of(value: Any) -> Iterator[str | bytes]:
    """All that a value holds. One that cannot be looked into equals no other."""
    yield type(value).__name__
    if isinstance(value, np.ndarray):
        yield from (f"{value.shape}{value.dtype}", value.tobytes())
    elif value is None or isinstance(value, str | int | float | np.generic):
        yield repr(value)
    elif isinstance(value, Mapping):
        for key, each in value.items():
            yield repr(key)
            yield from _contents_of(each(STRESS_LEVEL) if key == "critical_value" else each)
    elif isinstance(value, list | tuple):
        yield from _contents_of(dict(enumerate(value)))
    elif isinstance(value, sparse.csr_array):
        yield from _contents_of([value.shape, value.data, value.indices, value.indptr])
    elif isinstance(value, Grouping):
        yield from _contents_of(value.codes)
    elif isinstance(value, MovingTerms):
        # The ways to assign the treatment are known by their number and a sample of them.
        sample = Assignments(value.design, DRAWS, 0).pieces(0, 1)
        yield from _contents_of([value.paths.actual, float(min(value.design.n_possible, 2**62)), *sample])
    elif hasattr(value, "__dict__") and not callable(value):
        yield from _contents_of(vars(value))
    else:
        yield uuid.uuid4().bytes
