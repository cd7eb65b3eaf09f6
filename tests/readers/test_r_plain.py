"""A plain .rds file is read in this process, and as the isolated parser reads it."""

import random

import pytest

from gstar_core import GstarError
from gstar_core.data.readers import ReadOptions, r_plain
from gstar_core.data.readers.isolation import read_isolated
from gstar_core.limits import Limits
from tests.readers.helpers import needs_r, run_r

pytestmark = needs_r
SCRIPT = """
d <- data.frame(
  real = c(0.1, NA, -Inf), whole = c(NA, 2L, -3L), truth = c(TRUE, NA, FALSE),
  arm = factor(c("b", NA, "\\u00e9"), c("\\u00e9", "b")),
  text = c(iconv("\\u00fc", "UTF-8", "latin1"), NA, "NA"), day = as.Date("2020-01-01") + c(0, NA, 2),
  row.names = c("a", "b", "c")
)
d$coded <- structure(c(1, 2, 99), label = "Kind", labels = c(One = 1, Lost = 99), na_values = 99)
d$several <- list(1, "a", 2:3)
saveRDS(d, "plain.rds", version = 2, compress = FALSE)
d$code <- list(quote(x + 1), NULL, sum)
saveRDS(d, "odd.rds", version = 2, compress = FALSE)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    run_r(SCRIPT, folder := tmp_path_factory.mktemp("plain"))
    return folder


def read(data):
    return r_plain.read_r_file(data, ReadOptions(), Limits())


def test_both_ways_give_the_same(folder, monkeypatch):
    data = (folder / "plain.rds").read_bytes()
    isolated = read_isolated("r_data.read_r", data, ReadOptions(), Limits())
    assert read((folder / "odd.rds").read_bytes()).table.to_string(preview_cols=9) == isolated.table.to_string(
        preview_cols=9
    )
    monkeypatch.delattr(r_plain, "read_isolated")
    assert read(data).table.schema.equals(isolated.table.schema, check_metadata=True)
    assert repr(read(data).table.to_pydict()) == repr(isolated.table.to_pydict())
    assert read(data).notes == isolated.notes


def test_a_damaged_file_is_read_refused_or_handed_on(folder, monkeypatch):
    monkeypatch.setattr(r_plain, "read_isolated", lambda *_: "handed on")
    data, rng, outcomes = (folder / "plain.rds").read_bytes(), random.Random(1), set()
    for _ in range(3000):
        damaged = bytearray(data)
        for _ in range(rng.randint(1, 3)):
            damaged[rng.randrange(14, len(data))] = rng.choice([0, 1, 2, 9, 10, 13, 14, 16, 19, 127, 254, 255])
        try:
            outcomes.add(type(read(bytes(damaged))).__name__)
        except GstarError:
            outcomes.add("refused")
    assert outcomes == {"LoadedTable", "refused", "str"}
