"""The options that every test by simulation takes."""

from dataclasses import dataclass

from gstar_core.errors import LimitError, unsupported
from gstar_core.limits import Limits
from gstar_core.spec.requests import Tail

MOST_RETURNED_DRAWS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Draws:
    """How many statistics to simulate, from which seed, and how to compare the observed one with them."""

    replications: int
    seed: int
    confidence: float
    tail: Tail = "symmetric"
    return_draws: bool = False
    only_p_values: bool = False
    """Whether to leave out the confidence sets, curves and histograms, for a caller that shows none of them."""

    def require_memory(self, limits: Limits, n_draws: int, n_hypotheses: int) -> None:
        """Refuses more draws than can be held, or returned. `n_draws` is how many will really be made."""
        needed = 8 * n_draws * (7 * n_hypotheses + 8)
        limits.require("max_memory_bytes", needed, "the memory for the draws, in bytes,", "replications")
        if self.return_draws and n_draws * n_hypotheses > MOST_RETURNED_DRAWS:
            detail = f"{n_draws * n_hypotheses:,} draws are past the limit of {MOST_RETURNED_DRAWS:,} that are returned"
            raise LimitError("limit_exceeded", detail, "return_draws")


def require_no_direction(tail: Tail, what: str) -> None:
    """Refuses a one-sided or equal-tailed form of a test that rejects only for large statistics."""
    if tail != "symmetric":
        raise unsupported("tail", f"{what} has no direction, so 'tail' cannot be honoured")
