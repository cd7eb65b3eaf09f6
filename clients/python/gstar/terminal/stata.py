"""`gstar stata FILE`: answers the request of Stata's `gstar` command, here or through a server.

The file begins with lines that say where things are (`_Places`), and the request follows them.
"""

from dataclasses import dataclass
from pathlib import Path

from gstar.local import load, own_limits, run_here
from gstar.source import Source, source_of
from gstar.terminal.progress import progress_bar
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import EXAMPLE_PREFIX
from gstar_core.data.readers import LoadedTable, ReadOptions
from gstar_core.data.streams import Stream
from gstar_core.errors import GstarError, InputError, suggestion
from gstar_core.formats import encode
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import visible
from gstar_core.spec.parsing import validated
from gstar_core.stata_client import check_fits, read_request

_USUAL_SERVER = "http://127.0.0.1:8000"


@dataclass(frozen=True, kw_only=True)
class _Places:
    answer: str
    """The file for the result in the format `ado`, or for a line `error TEXT`."""
    data: str = ""
    saved: str = ""
    """The file for the result in the format that `extension` names."""
    extension: str = ""
    url: str = ""
    key: str = ""


def answer_stata(file: Path) -> None:
    """Writes the answer's file whatever happens, since Stata cannot learn how a program ended."""
    places, text = _read(file)
    answer = Path(places.answer)
    answer.write_text("error gstar stopped before it had an answer\n", "utf-8")
    try:
        result = _result(places, text)
        if places.extension:
            Path(places.saved).write_bytes(encode(result, places.extension))
        answer.write_bytes(encode(result, "ado"))
    except GstarError as error:
        answer.write_text(f"error {visible(error.detail)} [{error.code}]\n", "utf-8")
        raise


def _read(file: Path) -> tuple[_Places, str]:
    try:
        lines = file.read_text("utf-8", errors="replace").split("\n")
    except OSError as error:
        raise InputError("unreadable_data", f"cannot read {file}: {error.strerror}") from None
    pairs = [line.partition(" ")[::2] for line in lines]
    places = {keyword: rest for keyword, rest in pairs if keyword in _Places.__dataclass_fields__}
    if not places.get("answer"):
        raise InputError("invalid_value", f"{file} is no request of Stata's gstar command, which writes such files")
    return _Places(**places), "\n".join(" ".join(pair) for pair in pairs if pair[0] and pair[0] not in places)


def _result(places: _Places, text: str) -> Dump:
    typed = read_request(text)
    if typed.analysis not in ANALYSES:
        mend = suggestion(typed.analysis, ANALYSES)
        raise InputError("invalid_value", f"there is no analysis {typed.analysis[:40]!r}; {mend}")
    analysis = ANALYSES[typed.analysis]
    fields = dict(typed.fields)
    dataset = str(fields.pop("dataset", ""))
    request = validated(analysis.request_type, fields)
    reading = ReadOptions()
    source: Source = dataset or source_of(places.data or None, reading)

    loaded: LoadedTable | None = None
    if typed.to_check:
        opened = load(source, reading)
        loaded = LoadedTable(
            opened.table.whole() if isinstance(opened.table, Stream) else opened.table, [*opened.notes]
        )
        check_fits(typed, loaded.table, own_limits())
    # Only a server has datasets other than the examples.
    url = places.url or (_USUAL_SERVER if dataset and not dataset.startswith(EXAMPLE_PREFIX) else "")
    with progress_bar(hidden=False) as show:
        if not url:
            return run_here(analysis, request, loaded or source, reading, show)
        from gstar.remote import run_on_server

        return run_on_server(url, places.key, analysis.name, request, source, reading, show)
