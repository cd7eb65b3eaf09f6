"""The formats, and the choice among them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from gstar_core.errors import InputError, suggestion
from gstar_core.formats.ado import as_ado_lines
from gstar_core.formats.data_files import as_csv, as_dta, as_json
from gstar_core.formats.excel import as_xlsx
from gstar_core.formats.html import as_html
from gstar_core.formats.latex import as_latex
from gstar_core.formats.markdown import as_markdown
from gstar_core.formats.tables import Dump, result_type
from gstar_core.formats.text import as_text
from gstar_core.formats.word import as_docx
from gstar_core.spec.earlier_records import with_added_fields
from gstar_core.spec.results import Result


@dataclass(frozen=True)
class Format:
    """A way to write a result: its names in HTTP and on disk, and the function that writes it."""

    name: str
    media_type: str
    extension: str
    """Without the dot."""
    write: Callable[[Dump, str | None], str | bytes]
    other_media_types: tuple[str, ...] = ()


_OFFICE = "application/vnd.openxmlformats-officedocument"
BINARY = ("dta", "word", "excel")
FORMATS = {
    known.name: known
    for known in (
        Format("json", "application/json", "json", as_json),
        Format("text", "text/plain", "txt", as_text),
        Format("csv", "text/csv", "csv", as_csv, ("application/csv",)),
        Format("html", "text/html", "html", as_html),
        Format("markdown", "text/markdown", "md", as_markdown, ("text/x-markdown",)),
        Format("latex", "application/x-latex", "tex", as_latex, ("application/x-tex", "text/x-tex", "text/x-latex")),
        Format("word", f"{_OFFICE}.wordprocessingml.document", "docx", as_docx),
        Format("excel", f"{_OFFICE}.spreadsheetml.sheet", "xlsx", as_xlsx),
        Format("dta", "application/x-stata-dta", "dta", as_dta, ("application/x-stata", "application/x-dta")),
        Format("ado", "text/x-gstar-ado", "gstar", as_ado_lines),
    )
}


def choose_format(name: str | None, accept: str | None = None) -> Format:
    """A format's name or extension wins over an `Accept` header. With neither, JSON."""
    if name is not None:
        for known in FORMATS.values():
            if name.strip().lower() in (known.name, known.extension):
                return known
        raise InputError("unknown_format", f"no format {name[:40]!r}; {suggestion(name, FORMATS)}", "format")
    ranges = _media_ranges(accept or "") or [("*/*", 1.0)]
    best = max(FORMATS.values(), key=lambda known: _preference(known, ranges))
    if not _preference(best, ranges)[0]:
        offered = ", ".join(known.media_type for known in FORMATS.values())
        raise InputError("not_acceptable", f"the Accept header allows none of {offered}", "Accept")
    return best


def _media_ranges(accept: str) -> list[tuple[str, float]]:
    ranges = []
    for part in accept.lower().split(","):
        media_range, _, parameters = part.partition(";")
        quality = re.search(r"\bq=(\d?\.\d+|\d)", parameters)
        if media_range.strip():
            ranges.append((media_range.strip(), min(float(quality[1]), 1.0) if quality else 1.0))
    return ranges


def _preference(known: Format, ranges: list[tuple[str, float]]) -> tuple[float, int, int]:
    """The most specific matching range gives the quality (RFC 9110, 12.5.1). Ties go to the one named first."""
    specificity = {"*/*": 0, known.media_type.partition("/")[0] + "/*": 1}
    specificity |= dict.fromkeys((known.media_type, *known.other_media_types), 2)
    matches = [
        (quality, specificity[name], -place) for place, (name, quality) in enumerate(ranges) if name in specificity
    ]
    return max(matches, key=lambda match: match[1:], default=(0.0, 0, 0))


def encode(result: Result | Dump, format: Format | str, table: str | None = None) -> bytes:
    """A result, or its JSON values, in a format. `table` picks one of its tables. Text is UTF-8."""
    if isinstance(result, Result):
        result = result.model_dump(mode="json")
    chosen = choose_format(format) if isinstance(format, str) else format
    # The whole result as JSON stays exactly as it was stored.
    if chosen.name != "json" or table is not None:
        result = with_added_fields(result_type(result["analysis"]), result)
    written = chosen.write(result, table)
    return written if isinstance(written, bytes) else written.encode(errors="replace")
