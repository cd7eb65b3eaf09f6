"""The note under a table, which says how its figures were made."""

from collections.abc import Iterator, Sequence
from typing import Any

from gstar_core.analyses.table.columns import Column
from gstar_core.errors import in_words
from gstar_core.spec.table import TableRequest

_KERNELS = {"iid": "classical", "driscoll_kraay": "Driscoll-Kraay", "conley": "Conley", "dyadic": "dyadic"}
_BY_ROW = {"CV1": "HC1", "CV2": "HC2", "CV3": "HC3", "CV3L": "HC3L"}
_DF = {"bell_mccaffrey": "Bell and McCaffrey's", "imbens_kolesar": "Imbens and Kolesár's", "hansen": "Hansen's"}
_DF |= {"young": "Young's", "effective_clusters": "G* - 1"}


def _by_columns(phrases: Sequence[str | None]) -> str:
    """Columns are named only where they differ."""
    numbers: dict[str, list[str]] = {}
    for number, phrase in enumerate(phrases, 1):
        if phrase is not None:
            numbers.setdefault(phrase, []).append(f"({number})")
    if len(set(phrases)) == 1:
        return "".join(numbers)
    return "; ".join(f"{phrase} in {in_words(own)}" for phrase, own in numbers.items())


def _errors(column: Column, labels: dict[str, str]) -> str:
    request = column.regression
    clusters = in_words([labels.get(name, name) for name in request.cluster])
    if request.is_survey:
        return "those of the survey design"
    if request.vcov in _KERNELS:
        return _KERNELS[request.vcov]
    kind = (
        f"clustered by {clusters} ({request.vcov}"
        if clusters
        else f"heteroskedasticity-robust ({_BY_ROW[request.vcov]}"
    )
    return kind + (f", with {_DF[request.df]} degrees of freedom)" if request.df in _DF else ")")


def _bootstrap(column: Column, settings: dict[str, Any] | None) -> str | None:
    if column.bootstrap is None or settings is None:
        return None
    shown = "p-values" if column.brackets == "p_value" else f"{100 * column.bootstrap.confidence:.10g}% intervals"
    draws = f"{settings['draws']:,} draws of {settings['distribution'].capitalize()} weights"
    kind = "wild cluster" if column.regression.cluster else "wild"
    return f"{shown} from the {kind} bootstrap ({settings['variant']}, {draws})"


def note_of(request: TableRequest, columns: Sequence[Column], drawn: Sequence[dict[str, Any] | None]) -> str:
    """`drawn` are the settings of each column's bootstrap, with its number of `draws`."""

    def sentences() -> Iterator[str]:
        errors = _by_columns([_errors(each, request.labels) for each in columns])
        yield f"Standard errors, in parentheses, are {errors}."
        if brackets := _by_columns(list(map(_bootstrap, columns, drawn))):
            yield f"Brackets hold {brackets}."
        weights = [each.regression.weights for each in columns]
        if any(weights):
            yield f"Rows are weighted by {_by_columns([each and request.labels.get(each, each) for each in weights])}."
        if any(each.regression.cluster for each in columns):
            yield "G* is the effective number of clusters for a column's first estimate."
        if request.stars:
            levels = ", ".join(
                f"{'*' * count} p < {level:g}" for count, level in enumerate(sorted(request.stars)[::-1], 1)
            )
            yield f"{levels}{', by the bootstrap where there is one' * bool(brackets)}."

    return " ".join(sentences())
