"""Rows that are not data go, with a note; rows that only look so stay."""

import numpy as np
import pytest

from gstar_core import analyse
from gstar_core.data.readers import ReadOptions
from gstar_core.data.readers.columns import standardized
from gstar_core.data.readers.workbooks import read_workbook
from gstar_core.limits import Limits
from tests.readers.helpers import as_csv, as_workbook, columns, load
from tests.support.samples import codes

X, Y = np.random.default_rng(3).uniform(1, 15, (2, 12)).round(2).tolist()
HEADER = ["firm", "t", "x", "y"]
DATA = [[firm, 3 + index % 4, x, y] for index, (firm, x, y) in enumerate(zip("ABCDEFGHIJKL", X, Y, strict=True))]
GAP = [None] * 4


def summary(label, statistic, t=None, rows=DATA, digits=2):
    return [label, t, *(round(float(statistic([row[place] for row in rows])), digits) for place in (2, 3))]


def deviation(values):
    return np.std(values, ddof=1)


@pytest.fixture(params=["csv", "workbook"])
def read(request):
    def read_sheet(rows):
        # In this process, which saves a second for each case.
        return standardized(read_workbook(as_workbook(rows), ReadOptions(), Limits()), Limits())

    return read_sheet if request.param == "workbook" else lambda rows: load(as_csv(rows))


def rows_of(loaded):
    return [loaded.table.column_names, *(list(row.values()) for row in loaded.table.to_pylist())]


ABOVE = {
    "notes": [["Firm survey", None, None, None], ["Wave 2", None, "draft", "do not cite"], ["by", None, None, "Ann"]],
    "notes with numbers": [["Wave", 2, "draft", None], ["Updated", "2024-01-31", "by Ann", None]],
    "many notes": [[f"key {number}", "value", "remark", None] for number in range(12)],
    "notes and a gap": [["Source", "a survey", "draft", None], ["Contact", "Ann", None, None], GAP],
    "a full line of notes": [["Office", "of", "national", "statistics"], ["Firm survey", *GAP[1:]], GAP],
    "groups of columns": [["Who", "When", "What", None]],
}
BELOW_HEADER = {
    "years": [[None, None, 2022, 2022]],
    "different years": [[None, None, 2019, 2022]],
    "one year": [[None, None, 2022, None]],
    "named years": [["Reference year", None, 2021, 2022]],
    "years named in any words": [["Stand", None, 2021, 2022]],
    "spans of years": [[None, None, "2011-2022", 2022]],
    "units, then years": [[None, None, "(years)", "Value"], [None, None, 2022, 2022]],
    "years, then units": [[None, None, 2022, 2022], [None, None, "(years)", "Value"]],
    "units beside years": [[None, None, "USD", 2022]],
    "one unit": [[None, None, "USD", None]],
    "three rows": [[None, "a", "b", "c"], [None, None, "USD", "%"], [None, None, 2021, 2022]],
    "column numbers": [[1, 2, 3, 4]],
    "bracketed numbers": [["(1)", "(2)", "(3)", "(4)"]],
    "a total first": [summary("Total", sum)],
    "the whole country first": [summary("United States", sum, 3)],
}
BELOW_DATA = {
    "total": [summary("Total (all firms)", sum, 5)],
    "total of more than is shown": [["Total (all firms)", 5, 999.5, 888.5]],
    "total in other words": [summary("Total, private sector", sum, 5)],
    "total in another language": [summary("Yhteensä", sum)],
    "total without a label": [summary(None, sum)],
    "mean without a label": [summary(None, np.mean)],
    "mean": [summary("Mean", np.mean, 4)],
    "rounded average": [summary("AVERAGE:", np.mean, 4, digits=1)],
    "average of a group": [summary("OECD average", np.mean, 4)],
    "weighted average": [["Weighted average", None, 7.77, 8.88]],
    "average below a gap": [GAP, ["Average", 4, 7.77, 8.88]],
    "label among numbers": [[None, "Mean", *summary(None, np.mean)[2:]]],
    "several": [summary(*each) for each in [("Sum", sum), ("Median", np.median), ("SD", deviation), ("Max", max)]],
    "counts": [summary("Min", min), summary("N", len)],
    "total between notes": [["* estimated", *GAP[1:]], summary("Total", sum), GAP, ["Source: a survey", *GAP[1:]]],
    "notes of two cells": [GAP, ["Special value", *GAP[1:]], [":", "not available", None, None]],
    "scattered notes": [["Some", *GAP[1:]], [None, "like to", None, None], [None, None, "write", "here"]],
    "a dated source": [["Source:", 2022, None, None]],
}
WITHIN = {
    "subtotals": [
        *DATA[:6],
        summary("North Total", sum, 5, DATA[:6]),
        *DATA[6:],
        summary("South Total", sum, 5, DATA[6:]),
    ],
    "subtotals and a total": [
        *(*DATA[:6], summary("Total", sum, None, DATA[:6]), *DATA[6:], summary("Total", sum, None, DATA[6:])),
        summary("Grand Total", sum),
    ],
    "the header again": [*DATA[:6], HEADER, *DATA[6:]],
}
SHEETS = {
    **{name: [*rows, HEADER, *DATA] for name, rows in ABOVE.items()},
    **{name: [HEADER, *rows, *DATA] for name, rows in BELOW_HEADER.items()},
    **{name: [HEADER, *DATA, *rows] for name, rows in BELOW_DATA.items()},
    **{name: [HEADER, *rows] for name, rows in WITHIN.items()},
}


@pytest.mark.parametrize("name", SHEETS)
def test_rows_that_are_not_data_are_left_out_with_a_note(read, name):
    loaded = read(SHEETS[name])
    assert rows_of(loaded) == [HEADER, *DATA]
    assert loaded.table.schema == read([HEADER, *DATA]).table.schema
    assert "left out" in " ".join(loaded.notes).lower()


@pytest.mark.parametrize("place", [0, 5, 12])
@pytest.mark.parametrize(
    "row",
    [
        *([name, 4, 3.21, 12.34] for name in ("Total S.A.", "Mean Well", "Average", "Max", "All Saints", "Sum Corp")),
        ["Total S.A.", None, 3.21, 12.34],
        ["Total S.A.", 4, 5000.5, 7000.25],
        ["Source Capital", 4, None, 12.34],
        ["Zeta", 4, 2019, 2020],
        ["Zeta", None, None, 2020],
        ["A", None, 2020, 2020],
        [None, 4, 3.21, 12.34],
    ],
    ids=str,
)
def test_rows_that_only_look_so_stay(read, row, place):
    rows = [HEADER, *DATA[:place], row, *DATA[place:]]
    assert rows_of(read(rows)) == rows


@pytest.mark.parametrize("first", [["A", 2019, 2020], [None, 2019, 2020], ["A", 2020, 2020]])
def test_a_first_row_of_years_stays_among_years(read, first):
    rows = [["firm", "founded", "closed"], first, *([name, 1950 + n, 1990 + n] for n, name in enumerate("BCDEFGH"))]
    assert rows_of(read(rows)) == rows


def test_a_first_row_of_years_stays_among_numbers_of_their_size(read):
    rows = [["firm", "staff", "sales"], ["A", 2020, 2020], *([f"F{n}", 300 * n, 900 * n] for n in range(1, 9))]
    assert rows_of(read(rows)) == rows


def test_remarks_that_begin_like_a_statistic_are_data(read):
    rows = [["a", "b", "c", "why"], *([n + 1, 2 * n + 1, 30 - n, "no reason"] for n in range(20))]
    rows.insert(9, [1, 1, 11, "minimum effort"])
    assert rows_of(read(rows)) == rows


def test_a_second_header_row_that_repeats_itself_does_not_replace_the_first(read):
    data = [["Zeta", None, None, None], *DATA]
    loaded = read([["firm", None, "x", "y"], ["Name", "Wave", "Response", "Response"], *data])
    assert rows_of(loaded) == [["firm", "v2", "x", "y"], *data]


@pytest.mark.parametrize("places", [(0, 5), (5, 11), (11, 10), range(12)])
@pytest.mark.parametrize(("label", "statistic"), [("Total", sum), ("Total, all", sum), ("Mean", np.mean)])
def test_a_summary_covers_firms_whose_names_look_like_one(read, places, label, statistic):
    data = [list(row) for row in DATA]
    for count, place in enumerate(places):
        data[place][0] = ("Total S.A.", "Mean Well", "Zeta")[count % 3]
    assert rows_of(read([HEADER, *data, summary(label, statistic, 4)])) == [HEADER, *data]
    assert rows_of(read([HEADER, summary(label, statistic, 4), *data])) == [HEADER, *data]


def test_a_total_in_a_format_that_keeps_its_rows_is_warned_of():
    rows = [dict(zip(HEADER, row, strict=True)) for row in (*DATA, summary("All", sum, 4))]
    warnings = {each.code: each.message for each in analyse("regression", rows, "y ~ x + t", cluster=[]).warnings}
    assert "row 13 holds the sums of the other rows in y, x" in warnings["total_rows"]
    assert "total_rows" not in codes(analyse("regression", rows[:-1], "y ~ x + t", cluster=[]))


def test_a_doubtful_row_that_stays_is_named(read):
    assert "'Average' were kept as data" in read([HEADER, *DATA, ["Average", 4, 3.21, 12.34]]).notes[0]
    assert "'Zeta', '2020') was kept as data" in read([HEADER, ["Zeta", None, None, 2020], *DATA]).notes[0]


def test_total_as_one_value_of_a_breakdown_stays_and_analyses_warn_of_it(read):
    parts = [[[firm, "F", x], [firm, "M", y], [firm, "Total", round(x + y, 2)]] for firm, _, x, y in DATA]
    rows = [["firm", "sex", "y"], *(row for part in parts for row in part)]
    loaded = read(rows)
    assert rows_of(loaded) == rows
    assert "exclude them with 'subset'" in loaded.notes[0]
    assert "total_rows" in codes(analyse("regression", loaded.table, "y ~ sex", cluster="firm"))
    followed = analyse("regression", loaded.table, "y ~ sex", cluster="firm", subset="sex != 'Total'")
    assert (followed.n_obs, "total_rows" in codes(followed)) == (24, False)


@pytest.mark.parametrize("mark", [":", ": c", "..", "-", "n.d.", "x"])
def test_a_first_row_of_missing_marks_is_not_the_header(mark):
    content = f"geo\t2019\t2020\nAL\t{mark}\t{mark}\nAT\t1.5\t2.5\nBE\t3.5\t4.5\n"
    read = columns(content)
    assert list(read) == ["geo", "2019", "2020"]
    assert read["2020"][-2:] == [2.5, 4.5]


def test_marks_that_the_user_names_are_not_a_header_either():
    content = "geo,2019,2020\nAL,x,withheld\nAT,1.5,2.5\nBE,3.5,4.5\n"
    assert columns(content, missing=["x", "withheld"])["2020"] == [None, 2.5, 4.5]


def test_simulated_data_lose_no_row():
    rng = np.random.default_rng(4)
    draws = [lambda n: rng.integers(0, 2, n), lambda n: rng.integers(0, 5, n), lambda n: rng.normal(size=n).round(1)]
    draws += [lambda n: rng.integers(1990, 2025, n), lambda n: rng.lognormal(6, 2, n).round()]
    for _ in range(400):
        count = int(rng.integers(8, 30))
        cells = [draws[kind](count).tolist() for kind in rng.integers(0, len(draws), rng.integers(2, 5))]
        names = [f"f{number}" for number in range(count)]
        names[rng.choice([0, -1])] = str(rng.choice(["Total S.A.", "Mean Well", "Zeta"]))
        content = as_csv([["firm", *"abcd"[: len(cells)]], *zip(names, *cells, strict=True)])
        assert load(content).table.num_rows == count, content
