"""What is taken from a fit, whichever program made it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gstar_core.arrays import Floats
from gstar_core.errors import InputError

_MOST_CLUSTER_COLUMNS = 6


@dataclass(frozen=True, kw_only=True)
class OwnErrors:
    """The fit's standard errors, in the order of its estimates."""

    values: Floats
    df: float
    """Of its tests; infinite for the normal distribution."""
    causes: Sequence[str] = ()
    """What in its program's rules can make them other than gstar's."""


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One way to write a fit as a request."""

    frame: pd.DataFrame
    fields: dict[str, Any]
    estimates: "pd.Series[float]"
    n_obs: float
    defaults: dict[str, Any] = field(default_factory=dict)
    """The program's habits in any analysis, which the caller's fields override."""
    variance: dict[str, Any] = field(default_factory=dict)
    """The fields under which `regression` comes nearest to the fit's own errors."""
    errors: OwnErrors | None = None
    """None where the result is not meant to have them."""

    def clustered_by(self, clusters: Any) -> Self:
        """With clusters by columns' names, or by values: one for each row, or a pandas object with the rows' index."""
        if isinstance(clusters, str) or (isinstance(clusters, list | tuple) and len(clusters) <= _MOST_CLUSTER_COLUMNS):
            names = [clusters] if isinstance(clusters, str) else list(clusters)
            return replace(self, fields=self.fields | {"cluster": names})
        values = pd.DataFrame(clusters)
        frame = self.frame.copy(deep=False)
        if isinstance(clusters, pd.Series | pd.DataFrame) and values.index.is_unique:
            values = values.reindex(frame.index)
        if len(values) != len(frame):
            detail = f"the fit has {len(frame):,} rows, and 'cluster' {len(values):,}"
            raise InputError("invalid_value", detail, "cluster")
        names = []
        for place, (label, column) in enumerate(values.items(), 1):
            is_free = isinstance(label, str) and (label not in frame or np.array_equal(frame[label], column))
            names.append(str(label) if is_free else f"cluster_{place}")
            if names[-1] not in frame or not is_free:
                frame[names[-1]] = column.to_numpy()
        return replace(self, frame=frame, fields=self.fields | {"cluster": names})

    def with_other_clusters(self, clusters: Any) -> Self:
        """With the caller's clusters. A clustered fit's kind of variance carries over, but its figures do not."""
        reading = self.clustered_by(clusters)
        if reading.fields["cluster"] == self.fields.get("cluster"):
            return reading
        return replace(reading, variance=self.variance if self.fields.get("cluster") else {}, errors=None)


def unsupported_fit(detail: str) -> InputError:
    return InputError("unsupported_fit", f"{detail}; give the data and a formula in its place", "data")


def in_gstars_spelling(formula: str) -> str:
    """A formula of patsy or formulaic as gstar writes it. The estimates show whether it means the same."""
    text = re.sub(r"""Q\((["'])(.*?)\1\)""", r"`\2`", formula)
    text = re.sub(r",\s*(?:Treatment|contr\.treatment)\((?:reference\s*=|base\s*=)?([^()]*)\)", r", base=\1", text)
    spellings = {"np.": "", "numpy.": "", "**": "^", "arcsinh": "asinh"}
    return re.sub(r"`[^`]*`|\b(?:np|numpy)\.|\*\*|\barcsinh", lambda each: spellings.get(each[0], each[0]), text)
