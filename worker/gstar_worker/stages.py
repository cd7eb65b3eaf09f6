"""Follows a job's plan from stage to stage. The job's blocks are numbered through all of its stages."""

import time
from collections.abc import Callable

from gstar_core.plans import Block, Plan
from gstar_core.spec.results import Result


class Stages:
    """One process's place in a plan. It only moves forward, since each stage is combined once."""

    def __init__(self, plan: Plan[Result], seconds: float) -> None:
        """`seconds` is how long the plan took to make."""
        self._plan = plan
        self._sizes = list(plan.block_sizes)
        self.blocks = range(len(self._sizes))
        """The numbers of the current stage's blocks."""
        self.known_work = int(sum(self._sizes))
        """The work in this stage and the earlier ones."""
        self.seconds = seconds
        """What it costs a process to get here, given the earlier blocks."""
        self.result: Result | None = None

    def run_block(self, number: int) -> Block:
        """Runs a block of the current stage."""
        return self._plan.run_block(number - self.blocks.start)

    def work(self, numbers: range) -> int:
        """The work in some blocks of this stage or of earlier ones."""
        return int(sum(self._sizes[numbers.start : numbers.stop]))

    def reach(self, number: int, block_numbered: Callable[[int], Block]) -> None:
        """Combines stages until the current one holds that block, or there is a result."""
        while self.result is None and self.blocks.stop <= number:
            blocks = [block_numbered(each) for each in self.blocks]
            began = time.monotonic()
            outcome = self._plan.combine(blocks)
            self.seconds += time.monotonic() - began
            if isinstance(outcome, Plan):
                self._plan = outcome
                self._sizes += outcome.block_sizes
                self.known_work += int(sum(outcome.block_sizes))
                self.blocks = range(self.blocks.stop, len(self._sizes))
            else:
                self.result = outcome
