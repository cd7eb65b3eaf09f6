"""`Assignment` against its definitions, worked out unit by unit."""

import numpy as np
import pytest

from gstar_core.data.grouping import Grouping
from gstar_core.sample.assignment import Assignment


def assignment_of(paths, rows_to_a_cell=1):
    """From a table of units by periods, in which NaN is a period that the unit lacks."""
    units, periods = (np.repeat(each, rows_to_a_cell) for each in np.nonzero(~np.isnan(paths)))
    order = np.random.default_rng(0).permutation(len(units))
    units, periods = units[order], periods[order]
    return Assignment(
        units=Grouping("unit", units, len(paths)),
        doses=paths[units, periods],
        periods=Grouping("period", periods, paths.shape[1]),
    )


@pytest.mark.parametrize("rows_to_a_cell", [1, 400])
@pytest.mark.parametrize("seed", range(12))
def test_each_fact_is_what_its_definition_says(seed, rows_to_a_cell):
    rng = np.random.default_rng(seed)
    paths = (np.arange(5) >= rng.integers(0, 7, (12, 1))) * 1.0
    if seed % 2:
        paths[0] = rng.integers(0, 3, 5)
    paths[1:, 1:][rng.random((11, 4)) < 0.2] = np.nan
    found = assignment_of(paths, rows_to_a_cell)

    seen = [path[~np.isnan(path)] for path in paths]
    assert found.never.tolist() == [not path.any() for path in seen]
    assert found.switchers.tolist() == [len(set(path)) > 1 for path in seen]
    assert found.always.tolist() == [len(set(path)) == 1 and path[0] != 0 for path in seen]
    assert found.starts.tolist() == [next((t for t in range(5) if path[t] > 0), 5) for path in paths]
    assert found.is_absorbing == all(sorted(path != 0) == list(path != 0) for path in seen)
    np.testing.assert_array_equal(found.paths(), paths)
    np.testing.assert_array_equal(found.paths(found.switchers), paths[found.switchers])
    filled = np.nan_to_num(paths)
    same_path = (filled[:, None] == filled).all(axis=2)
    np.testing.assert_array_equal(found.path_numbers[:, None] == found.path_numbers, same_path)


@pytest.mark.parametrize(
    ("paths", "dates"),
    [
        ([[0, 0, 1, 1], [0, 1, 1, 1], [0, 0, 0, 0]], ["1", "2"]),
        ([[0, 0, 1, 1], [1, 1, 1, 1], [0, 0, 0, 0]], ["2"]),
        ([[0, np.nan, 1, 1], [0, 1, 1, 1], [0, 0, 0, 0]], ["1"]),
        ([[0, 1, 0, 1], [0, 1, 1, 1], [0, 0, 0, 0]], []),
    ],
)
def test_the_adoption_periods(paths, dates):
    found = assignment_of(np.array(paths, float))
    assert (found.adoption_periods, found.is_staggered) == (dates, len(dates) > 1)
