"""The request for a file of sums."""

from typing import Annotated

from pydantic import Field

from gstar_core.spec.fields import Many, Number, One, Text
from gstar_core.spec.requests import Request


class SummarizeRequest(Request):
    """The widest model that the sums must serve. Any model within its columns can then be fitted to them."""

    treatment: One[Text] | None = None
    """The column that `did`, `randomization` or a report will take as the treatment."""
    by: Annotated[Many[Text], Field(max_length=30)] = Field(default_factory=list)
    """Further columns whose values are kept, so that later requests can use them as clusters, factors or subsets."""
    min_cell_size: Number[Annotated[int, Field(ge=1, le=2**53)]] = 1
    """Write nothing if some cell has fewer rows. That is no guarantee of privacy."""
