"""Size limits that an operator can change."""

from dataclasses import dataclass

from gstar_core.errors import LimitError


@dataclass(frozen=True)
class Limits:
    """The most that one request may ask for. A request that is past one of these raises a `LimitError`."""

    max_upload_bytes: int = 4 * 2**30
    max_rows: int = 100_000_000
    max_columns: int = 40_000
    max_formula_length: int = 20_000
    max_design_width: int = 4_000
    max_replications: int = 10_000_000
    max_memory_bytes: int = 8 * 2**30

    def require(self, limit: str, amount: float, what: str, field: str | None = None) -> None:
        """Refuses an `amount` of `what` that is past the limit of that name."""
        most: int = getattr(self, limit)
        if amount > most:
            detail = f"{what} is {amount:,.0f}, past the limit {limit} = {most:,}"
            raise LimitError("limit_exceeded", detail, field)
