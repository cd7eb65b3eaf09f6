"""The note under a table, which says how its figures were made."""

from collections.abc import Iterator, Sequence

from gstar_core.analyses.table.brackets import Bracketed
from gstar_core.analyses.table.columns import Column
from gstar_core.errors import in_words
from gstar_core.spec.randomization import RandomizationRequest
from gstar_core.spec.table import TableRequest

_KERNELS = {"iid": "classical", "driscoll_kraay": "Driscoll-Kraay", "conley": "Conley", "dyadic": "dyadic"}
_BY_ROW = {"CV1": "HC1", "CV2": "HC2", "CV3": "HC3", "CV2L": "HC2L", "CV3L": "HC3L"}
_BRACES = {
    "romano_wolf": "Romano and Wolf's step-down p-values over the outcomes",
    "q_value": "sharpened q-values over the outcomes",
}
_JOINT_TESTS = {"omnibus": "Young's omnibus randomization test", "max_t": "that of the largest t statistic"}
_DF = {"bell_mccaffrey": "Bell and McCaffrey's", "imbens_kolesar": "Imbens and Kolesár's", "hansen": "Hansen's"}
_DF |= {"young": "Young's", "effective_clusters": "G* - 1"}


def _by_columns(phrases: Sequence[str | None], names: Sequence[str]) -> str:
    """The columns' phrases as one. Columns are named only where they differ."""
    columns: dict[str, list[str]] = {}
    for name, phrase in zip(names, phrases, strict=True):
        if phrase is not None:
            columns.setdefault(phrase, []).append(name)
    if len(set(phrases)) == 1:
        return "".join(columns)
    return "; ".join(f"{phrase} in {in_words(own)}" for phrase, own in columns.items())


def _column_name(column: Column, request: TableRequest) -> str:
    line = request.labels.get(column.outcome, column.outcome) if request.has_outcomes_as_rows else column.panel
    return f"({column.position})" + (f" of {line}" if line else "")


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


def _in_brackets(column: Column, bracketed: Bracketed, labels: dict[str, str]) -> str | None:
    settings = bracketed.settings
    if column.test is None:
        return None
    if column.brackets == "recommended":
        return "p-values from the test that suits each design, chosen by simulating the candidates on it"
    if isinstance(column.test, RandomizationRequest):
        strata = f" within {labels.get(column.test.strata, column.test.strata)}" if column.test.strata else ""
        return f"randomization p-values of the t statistic ({settings['draws']:,} assignments{strata})"
    assert column.bootstrap is not None
    shown = "p-values" if column.brackets == "p_value" else f"{100 * column.bootstrap.confidence:.10g}% intervals"
    draws = f"{settings['draws']:,} draws of {settings['distribution'].capitalize()} weights"
    kind = "wild cluster" if column.regression.cluster else "wild"
    return f"{shown} from the {kind} bootstrap ({column.bootstrap.variant}, {draws})"


def note_of(request: TableRequest, columns: Sequence[Column], found: Sequence[Bracketed]) -> str:
    """The note, given what the test in each column's brackets found."""
    names = [_column_name(each, request) for each in columns]
    labels = request.labels

    def sentences() -> Iterator[str]:
        if request.balance:
            yield "Standard deviations stand under the means."
        yield f"Standard errors, in parentheses, are {_by_columns([_errors(each, labels) for each in columns], names)}."
        phrases = [_in_brackets(each, own, labels) for each, own in zip(columns, found, strict=True)]
        if brackets := _by_columns(phrases, names):
            yield f"Brackets hold {brackets}."
        if braces := _by_columns([_BRACES.get(each.braces) for each in columns], names):
            yield f"Braces hold {braces}."
        methods = {test.method: _JOINT_TESTS[test.method] for own in found for test in own.joint_tests}
        if methods:
            yield f"The joint test, that there is no difference in any outcome, is {' or '.join(methods.values())}."
        weights = [each.regression.weights for each in columns]
        if any(weights):
            yield f"Rows are weighted by {_by_columns([each and labels.get(each, each) for each in weights], names)}."
        if any(each.regression.cluster for each in columns):
            yield "G* is the effective number of clusters for a column's first estimate."
        if request.stars:
            levels = (f"{'*' * count} p < {level:g}" for count, level in enumerate(sorted(request.stars)[::-1], 1))
            test = "bootstrap" if all(each.bootstrap is each.test for each in columns) else "test in brackets"
            yield ", ".join(levels) + f", by the {test} where there is one" * bool(brackets) + "."

    return " ".join(sentences())
