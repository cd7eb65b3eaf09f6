"""A result carries the labels of the columns that it used."""

import pyarrow as pa
import pytest

from gstar_core import analyse
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from gstar_core.data.labels import Labels, labelled_table
from gstar_core.spec.names import cluster_pieces, term_pieces
from tests.support.samples import panel

MANY = {str(code): f"number {code}" for code in range(5000)}


def with_labels_on(table, **labels):
    return labelled_table(table.column_names, table.columns, [labels.get(n, Labels()) for n in table.column_names])


def carried(result):
    return [(row.column, row.code, row.label) for row in result.labels]


@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis_has_them_and_the_same_figures(name):
    fields = dict(ANALYSES[name].example) | ({"replications": 99, "seed": 1} if ANALYSES[name].queued else {})
    table = example_table(fields.pop("dataset").removeprefix("example:"))
    labelled = with_labels_on(table, **{column: Labels(column.upper()) for column in table.column_names})
    plain, result = analyse(name, table, **fields), analyse(name, labelled, **fields)
    used = [column for column in table.column_names if column in {row.column for row in result.labels}]
    assert sorted(carried(result)) == sorted((column, None, column.upper()) for column in used)
    assert (
        {*(fields.get("formula") or " ".join(fields["models"])).split(), *result.n_clusters} & set(table.column_names)
        <= set(used)
        < set(table.column_names)
    )
    assert result.model_copy(update={"labels": []}) == plain


def test_of_many_value_labels_only_those_named_are_carried():
    few = Labels("Treated", {"0": "no", "1": "yes"})
    data = with_labels_on(pa.Table.from_pandas(panel()), g=Labels(None, MANY), shift=Labels(None, MANY), d=few)
    assert carried(analyse("regression", data, "y ~ d + C(shift):x", cluster="g")) == [
        *(("d", None, "Treated"), ("d", "0", "no"), ("d", "1", "yes")),
        *(("shift", code, MANY[code]) for code in "012"),
    ]
    result = analyse("diagnostics", data, "y ~ x", cluster="g", max_clusters=3)
    assert set(carried(result)) == {("g", row.cluster, MANY[row.cluster]) for row in result.clusters}
    assert len(analyse("cluster-estimates", data, "y ~ x", cluster="g").labels) == 7


@pytest.mark.parametrize(
    ("term", "found"),
    [
        ("C(race)[T.2]:age", [("race", "2"), ("age", None)]),
        ("i.race[T.-1] = 2*factor(race)[T.3], c.age", [("race", "-1"), ("race", "3"), ("age", None)]),
        ("log(age2) + wage + age.x + Intercept", []),
        ("arm[T.age]:C(year)[T.race]", []),
        ("I(arm == 'age'):I(age^2)", [("age", None)]),
        ("a (b)[T.x]:y]:log(`a (b)`)", [("a (b)", "x"), ("a (b)", None)]),
    ],
)
def test_columns_and_codes_in_a_term(term, found):
    pieces = list(term_pieces(term, ["race", "age", "log", "a (b)"]))
    assert [(piece.column, piece.code) for piece in pieces if piece.column] == found
    assert "".join(piece.text for piece in pieces) == term


def test_codes_in_a_cluster():
    def codes(cluster, dimension):
        return [(piece.column, piece.code) for piece in cluster_pieces(cluster, dimension, ["state"]) if piece.column]

    assert codes("1990 / 3", "year^state") == [("state", "3")]
    assert codes("a / b", "state") == [("state", "a / b")]
    assert codes("a / b / 1990", "state^year") == codes("3", "year") == []
