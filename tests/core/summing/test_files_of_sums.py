"""A file of sums is a dataset for any model within its columns, and several sites' files can be joined."""

import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from typer.testing import CliRunner

import gstar
from gstar_core import GstarError, analyse
from gstar_core.data.sums.description import COUNT, KEY
from gstar_core.summing import nested
from gstar_service.cli import app
from tests.support.registers import differences, register

WIDEST = "y ~ law + x + gappy + log(z) + x:dose + dose | state + year"
FIRST_FORMAT = Path(__file__).with_name("format_1.parquet")


def figures(data, formula, analysis="regression", **fields):
    result = analyse(analysis, data, formula, **{"cluster": "state", **fields})
    return result.model_dump(mode="json", exclude={"notes"})


@pytest.fixture(scope="module")
def sums(tmp_path_factory):
    output = tmp_path_factory.mktemp("sums") / "sums.parquet"
    return gstar.summarize(register(), WIDEST, cluster="state", by=["region", "school"], output=output)


@pytest.mark.parametrize(
    ("formula", "fields"),
    [
        (WIDEST, {"vcov": "CV3"}),
        ("y ~ law", {"vcov": "CV2", "df": "imbens_kolesar"}),
        ("x ~ law*dose + school*log(z) | year", {"cluster": "region"}),
        ("I(y - 2*x) ~ law:dose:x + I(law * gappy)", {"subset": "year > 2011 & school != 'none'"}),
        ("y ~ 1 | state[x] | dose ~ z", {}),
    ],
)
def test_any_model_within_the_columns_has_the_figures_of_the_rows(sums, formula, fields):
    assert differences(figures(sums, formula, **fields), figures(register(), formula, **fields)) == []


@pytest.mark.parametrize(
    ("formula", "fields", "words"),
    [
        ("y ~ I(x^2)", {}, "does not follow from these sums"),
        ("y ~ x:gappy", {}, "does not follow from these sums"),
        ("y ~ C(x)", {}, "vary within the cells"),
        ("y ~ law", {"subset": "x"}, "vary within the cells"),
        ("y ~ law", {"cluster": "x"}, "vary within the cells"),
        ("y ~ law", {"weights": "year"}, "made without weights"),
        ("y ~ law", {"cluster": []}, "single rows"),
        ("law ~ x", {"estimator": "probit"}, "needs the rows"),
        ("y ~ age", {}, "no column 'age'"),
    ],
)
def test_a_model_that_needs_more_is_refused(sums, formula, fields, words):
    with pytest.raises(GstarError, match=words):
        figures(sums, formula, **fields)


@pytest.mark.parametrize("weights", [{"weights": "I(1 / w)"}, {"weights": "f", "weight_type": "frequency"}])
def test_weights_and_a_subset_stay_with_the_sums(tmp_path, weights):
    fields = weights | {"subset": "age > 30"}
    sums = gstar.summarize(register(), "y ~ law + x", cluster="state", output=tmp_path / "s.parquet", **fields)
    expected = figures(register(), "y ~ law + x", vcov="CV2", **fields)
    assert differences(figures(sums, "y ~ law + x", vcov="CV2", **fields), expected) == []
    with pytest.raises(GstarError, match="send weights = "):
        figures(sums, "y ~ law + x")
    with pytest.raises(GstarError, match="does not follow"):
        figures(sums, "y ~ law + age", **weights)


@pytest.mark.parametrize("weights", [None, "w"])
def test_sites_add_up_to_the_whole_though_they_share_clusters_and_see_different_dummies(tmp_path, weights):
    frame = register()
    frame["share"] = frame.x.where(frame.age < 40, frame.female)
    formula = "y ~ law + x + share + school | name"
    (tmp_path / "sites").mkdir()
    files = [
        gstar.summarize(rows, formula, cluster="name", weights=weights, output=tmp_path / "sites" / f"{site}.parquet")
        for site, rows in frame.groupby(frame.age // 20)
    ]
    fields = {"cluster": "name", "weights": weights, "vcov": "CV2"}
    expected = figures(frame, formula, **fields)
    assert differences(figures(gstar.join(files, output=tmp_path / "all.parquet"), formula, **fields), expected) == []
    assert differences(figures(tmp_path / "sites", formula, **fields), expected) == []


def test_sites_with_their_own_persons_can_be_joined(tmp_path, monkeypatch):
    monkeypatch.setattr(nested, "MOST_LEVELS", 0)
    frame = register(n_rows=8000)
    formula = "y ~ law + x | person + year"
    files = [
        gstar.summarize(rows, formula, cluster="state", output=tmp_path / f"{site}.parquet")
        for site, rows in frame.groupby("female")
    ]
    whole = gstar.join(files, output=tmp_path / "all.parquet")
    assert whole.n_cells == 72
    found, expected = (figures(each, formula, vcov="CV3") for each in (whole, frame))
    assert differences([found["coefficients"], found["fit"]], [expected["coefficients"], expected["fit"]]) == []
    with pytest.raises(GstarError, match="only models that absorb person"):
        figures(whole, "y ~ law + x | year")


def test_sums_of_other_columns_or_the_same_file_twice_are_not_joined(sums, tmp_path):
    other = gstar.summarize(register(), "y ~ x", cluster="state", output=tmp_path / "other.parquet")
    with pytest.raises(GstarError, match="file 2 of the sums differs from the first in its columns"):
        gstar.join([sums, other], output=tmp_path / "all.parquet")
    with pytest.raises(GstarError, match="each file of sums once"):
        gstar.join([sums, sums], output=tmp_path / "all.parquet")


def test_small_cells_are_refused_and_nothing_is_written(tmp_path):
    frame = register()
    frame.to_csv(tmp_path / "rows.csv", index=False)
    smallest = frame.groupby(["state", "year"]).size().min()
    output = tmp_path / "sums.parquet"
    command = ["summarize", str(tmp_path / "rows.csv"), "y ~ law + x | year", "--cluster=state", "-o", str(output)]

    refused = CliRunner().invoke(app, [*command, f"--min-cell-size={smallest + 1}"])
    assert (refused.exit_code, output.exists()) == (2, False)
    assert f"the smallest has {smallest} (state = " in refused.output
    done = CliRunner().invoke(app, [*command, f"--min-cell-size={smallest}"])
    assert "no size of cell is a guarantee of privacy" in done.output
    assert pyarrow.parquet.read_metadata(output).num_rows == 72


def test_the_data_are_never_overwritten(tmp_path):
    register().to_parquet(tmp_path / "rows.parquet")
    for data, output in ((tmp_path / "rows.parquet", "rows.parquet"), (tmp_path, "sums.parquet")):
        with pytest.raises(GstarError, match="would overwrite the data"):
            gstar.summarize(data, "y ~ x", cluster="state", output=tmp_path / output)


def test_cells_are_never_taken_for_rows(sums):
    with pytest.raises(GstarError, match="these are cells of sums"):
        figures(pd.read_parquet(sums), "y ~ law")


def _with_format(table, number):
    described = json.loads(table.field(COUNT).metadata[KEY]) | {"format": number}
    field = table.field(COUNT).with_metadata({KEY: json.dumps(described)})
    return table.set_column(table.schema.get_field_index(COUNT), field, table[COUNT])


def _with_no_rows_in_a_cell(table):
    return table.set_column(
        table.schema.get_field_index("rows  (summed)"), "rows  (summed)", pa.array([0] * len(table))
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: _with_format(table, 2), "has format 2"),
        (lambda table: table.drop_columns("x"), "lost its description or some of its columns"),
        (lambda table: pa.table(table.to_pydict()), "lost its description"),
        (_with_no_rows_in_a_cell, "no rows could give"),
    ],
)
def test_a_changed_file_is_refused(sums, tmp_path, change, words):
    pyarrow.parquet.write_table(change(pyarrow.parquet.read_table(sums.path)), tmp_path / "changed.parquet")
    with pytest.raises(GstarError, match=words):
        figures(tmp_path / "changed.parquet", "y ~ law")


def test_a_file_of_the_first_format_still_opens():
    """`gstar summarize` wrote it from the built-in schools, for this model."""
    fields = {"cluster": "school", "vcov": "CV3"}
    found, expected = (
        figures(each, "score ~ treated + baseline", **fields) for each in (FIRST_FORMAT, "example:schools")
    )
    assert differences(found["coefficients"], expected["coefficients"]) == []
