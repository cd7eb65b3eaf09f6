"""Folders of Parquet files that are read in place, and large files that are converted to them in pieces."""

import gc
import io
import tempfile

import numpy as np
import pandas as pd
import pytest

from gstar_core import GstarError, analyse
from gstar_core.data.conversion import convert
from gstar_core.data.folders import LocalFolder, listing_of, stream_in
from gstar_core.data.readers import ReadOptions, read_table
from gstar_core.data.sources import open_path
from gstar_core.limits import Limits
from tests.support.registers import NO_ROOM_FOR_ROWS, differences, register

MODEL = "y ~ law + x + gappy + school + age | name + year"


def figures(data, limits=None):
    result = analyse("regression", data, MODEL, cluster="state", vcov="CV3", limits=limits)
    return result.model_dump(mode="json", include={"coefficients", "fit", "n_obs", "n_dropped"})


def rows_in(folder, root=None):
    place = LocalFolder(folder, *[root] * bool(root))
    return stream_in(place, listing_of(place, Limits()))


@pytest.mark.parametrize("limits", [Limits(), NO_ROOM_FOR_ROWS], ids=["read", "summed"])
def test_files_in_partitions_with_row_groups_and_unlike_types_are_one_dataset(tmp_path, limits):
    frame = register()
    for year, rows in frame.groupby("year"):
        (folder := tmp_path / f"year={year}").mkdir()
        rows = rows.drop(columns="year").astype({"age": float if year % 2 else "int16"})
        rows[rows.columns[:: 1 if year % 3 else -1]].to_parquet(folder / "part.parquet", row_group_size=97, index=False)
        rows[:0].to_parquet(folder / "empty.parquet", index=False)
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "_temporary").mkdir()
    frame.to_parquet(tmp_path / "_temporary" / "draft.parquet")
    assert differences(figures(tmp_path, limits), figures(frame)) == []


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (lambda frame: frame.drop(columns="x"), "do not share the columns 'x'"),
        (lambda frame: frame.astype({"state": str}), "a column of another type"),
    ],
)
def test_files_that_do_not_belong_together_are_refused_by_name(tmp_path, second, words):
    register().to_parquet(tmp_path / "a.parquet")
    second(register()).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(GstarError, match=f"'b.parquet' .*{words}"):
        figures(tmp_path)


def test_an_empty_folder_and_a_damaged_file_are_refused(tmp_path):
    with pytest.raises(GstarError, match="no file whose name ends in"):
        figures(tmp_path)
    (tmp_path / "a.parquet").write_bytes(b"PAR1 and no more")
    with pytest.raises(GstarError, match=r"'a\.parquet' cannot be read as Parquet"):
        figures(tmp_path)


def test_a_file_that_changes_after_the_listing_is_not_read(tmp_path):
    register().to_parquet(tmp_path / "a.parquet")
    stream = rows_in(tmp_path)
    register(1).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(GstarError, match="has changed or gone"):
        stream.whole()


def test_links_are_followed_only_inside_the_root_and_only_once(tmp_path):
    root = tmp_path.resolve() / "root"
    (folder := root / "data").mkdir(parents=True)
    for place in (tmp_path, root):
        register().to_parquet(place / "rows.parquet")
    link = folder / "a.parquet"
    link.symlink_to(root / "rows.parquet")
    stream = rows_in(folder, root)
    assert len(stream.whole()) == 4000

    (folder / "again").symlink_to(folder)
    with pytest.raises(GstarError, match="appear twice"):
        rows_in(folder, root)
    (folder / "again").unlink()
    link.unlink()
    link.symlink_to(tmp_path / "rows.parquet")
    for step in (stream.whole, lambda: rows_in(folder, root)):
        with pytest.raises(GstarError, match="leads outside"):
            step()


def _awkward():
    frame = register(n_rows=1500).drop(columns="z").astype({"school": str})
    frame["note"] = np.where(frame.age % 7, "plain", 'two\nlines, and a "quote"')
    frame["late"] = frame.name.where(frame.index > 1000)
    frame["whole_at_first"] = frame.age.where(frame.index < 1000, frame.x).astype(object)
    frame.loc[:999, "whole_at_first"] = frame.age[:1000].astype(object)
    return frame


@pytest.mark.parametrize(
    "write",
    [
        lambda frame, path: frame.to_csv(path, index=False),
        lambda frame, path: frame.drop(columns="whole_at_first").to_csv(path, index=False, sep=";", decimal=","),
        *(
            lambda frame, path, version=version: (
                frame.astype({"whole_at_first": float})
                .fillna({"late": ""})
                .to_stata(path, version=version, write_index=False, value_labels={"region": {0: "North"}})
            )
            for version in (114, 117, 118)
        ),
    ],
)
def test_a_file_converted_in_pieces_has_the_rows_and_labels_of_the_whole(tmp_path, write):
    write(_awkward(), tmp_path / "large")
    (folder := tmp_path / "pieces").mkdir()
    convert(io.BytesIO((tmp_path / "large").read_bytes()), folder, ReadOptions(), Limits(), size=20_000)
    found, expected = rows_in(folder).whole(), read_table(tmp_path / "large").table
    assert len(list(folder.iterdir())) > 4
    assert found.to_pydict() == expected.to_pydict()
    assert found.field("region").metadata == expected.field("region").metadata


def test_a_column_that_turns_to_text_in_a_later_piece_is_refused(tmp_path):
    pd.DataFrame({"a": [*range(5000), *["none given"] * 5000], "b": 1}).to_csv(tmp_path / "large.csv", index=False)
    with pytest.raises(GstarError, match="column 'a' holds numbers early in the file and text later"):
        convert(io.BytesIO((tmp_path / "large.csv").read_bytes()), tmp_path, ReadOptions(), Limits(), size=5000)


@pytest.mark.parametrize("kind", ["csv", "stata", "parquet"])
def test_a_file_past_the_limits_is_streamed_and_leaves_nothing_behind(tmp_path, monkeypatch, kind):
    frame = register().astype({"school": str})
    path = tmp_path / "large"
    getattr(frame, f"to_{kind}")(path, **{"write_index" if kind == "stata" else "index": False})
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert open_path(path, ReadOptions(), NO_ROOM_FOR_ROWS).table.parts
    assert differences(figures(path, NO_ROOM_FOR_ROWS), figures(frame)) == []
    gc.collect()
    assert list(scratch.iterdir()) == []
