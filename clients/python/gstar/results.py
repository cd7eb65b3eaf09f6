"""A result that shows itself in a notebook, and gives its tables as data frames."""

import html
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gstar_core.errors import InputError
from gstar_core.formats import choose_format, encode
from gstar_core.formats.catalog import BINARY
from gstar_core.formats.tables import Dump, record_columns, result_type, table_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_DRAWN = {"did": "event_times", "diagnostics": "clusters", "cluster-estimates": "clusters"}
"""Where the picture is not of the main table."""


class GstarWarning(UserWarning):
    """One of a result's warnings, with its stable `code`."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


class Result:
    """The answer of an analysis. Its tables and figures are attributes, as in `result.recommendation.p_value`."""

    def __init__(self, values: Dump) -> None:
        self._values, self._record = values, result_type(values["analysis"]).model_validate(values)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._record, name)

    def __dir__(self) -> list[str]:
        return [*self._values, "plot", "save", "tidy", "write"]

    def __repr__(self) -> str:
        return self.write("text")

    def _repr_html_(self) -> str:
        # In a frame, so that its style and the notebook's leave each other alone.
        frame = 'sandbox title="gstar" style="width: 100%; height: 560px; border: 0; resize: vertical"'
        return f'<iframe {frame} srcdoc="{html.escape(self.write("html"))}"></iframe>'

    def write(self, format: str, table: str | None = None) -> str:
        """The result, or one `table` of it, in the `format` text, markdown, latex, html, csv or json."""
        if choose_format(format).name in BINARY:
            raise InputError("unknown_format", f"{format} is no text; write it to a file with save()", "format")
        return encode(self._values, format, table).decode()

    def save(self, path: str | PathLike[str], table: str | None = None) -> None:
        """Writes the result, or one `table` of it, in the format of the file's extension, such as .tex or .docx."""
        Path(path).write_bytes(encode(self._values, Path(path).suffix.removeprefix("."), table))

    def tidy(self, table: str | None = None) -> "pd.DataFrame":
        """The main table, or another, as a data frame.

        A figure that does not exist is NaN, and an interval's open end is infinite.
        """
        import pandas as pd

        chosen = table_of(self._values, table)
        frame = pd.DataFrame(chosen.rows, columns=list(chosen.columns))
        frame = frame.astype(
            {name: float for name in frame if name not in chosen.text_columns and frame[name].isna().all()}
        )
        if "confidence_set" in frame:
            has_a_set, kind = frame.confidence_set.map(bool), "bootstrap" if "bootstrap_low" in frame else "conf"
            for end, edge in (("low", "-inf"), ("high", "inf")):
                frame.loc[has_a_set & frame[f"{kind}_{end}"].isna(), f"{kind}_{end}"] = float(edge)
        return frame

    def plot(self, table: str | None = None) -> "Figure":
        """The plots of the main table, or of another, on one Matplotlib figure."""
        from matplotlib import pyplot

        from gstar_core.formats.plots import plots_of
        from gstar_core.formats.plots.canvas import as_figure

        name = table_of(self._values, table or _DRAWN.get(self.analysis)).name
        if not (plots := plots_of(self._values, name)):
            drawn = [
                each for each in record_columns(self.analysis) if self._values[each] and plots_of(self._values, each)
            ]
            mend = f"these tables have: {', '.join(drawn)}" if drawn else "nor has any other of this result"
            raise InputError("unknown_table", f"the table '{name}' has no plot; {mend}", "table")
        return as_figure(plots, pyplot.figure)
