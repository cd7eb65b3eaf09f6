"""Vectors that R saves as a recipe, against what R itself makes of them."""

import pytest

from tests.readers.helpers import columns, load, needs_r, notes, run_r

pytestmark = needs_r

# Each frame is saved twice: version 3 keeps the recipes, and version 2 has R write them out.
SCRIPT = """
set.seed(1)
reals <- c(1e5, 100001, 1e15, 1e15 + 2, 1e15 - 1, 123456789012345678, 0.1 + 0.2, 1 / 3, 1e-4, 0.0001234, 1e-5,
           123456.7, -0, 0, NaN, NA, NA_real_ + 1, Inf, -Inf, 1e100, 1e-300, 2^53, 1e22, 99999.99999999999, -1e5, -2.5,
           round(rnorm(200) * 10^sample(-8:18, 200, TRUE), sample(0:9, 200, TRUE)))
n <- length(reals)
whole <- rep_len(c(100000L, NA, -7L, .Machine$integer.max, 0L), n)
deferred <- function(x, ...) { old <- options(...); on.exit(options(old)); as.character(x) }
wrapped <- function(x) .Internal(wrap_meta(x, 0L, 0L))
partly <- as.character(reals); invisible(partly[[3]])
expanded <- as.character(reals); invisible(order(expanded))
changed <- as.character(whole); changed[2] <- "none"
d <- structure(class = "data.frame", row.names = as.character(n:1), list(
  reals = as.character(reals), whole = as.character(whole), partly = partly, expanded = expanded, changed = changed,
  fixed = deferred(reals, scipen = 100), mild = deferred(reals, scipen = 2), scientific = deferred(reals, scipen = -5),
  whole_scientific = deferred(whole, scipen = -5), comma = deferred(reals, OutDec = ","),
  of_sequence = as.character(99901:(99900 + n)), of_real_sequence = as.character(as.numeric(99901:(99900 + n))),
  picked = as.character(reals)[n:1], rising = 1:n, falling = n:1, through_zero = 5:(6 - n),
  real_rising = as.numeric(1:n), real_falling = (3e9 + n):(3e9 + 1), sorted = sort(rnorm(n)),
  wrapped_real = wrapped(reals), wrapped_whole = wrapped(whole), wrapped_truth = wrapped(whole > 0),
  wrapped_text = wrapped(as.character(reals)), wrapped_factor = wrapped(factor(whole)),
  wrapped_date = wrapped(as.Date("2020-01-01") + 1:n), labelled = structure(n:1, label = "Falling"),
  levels = structure(rep_len(1:2, n), levels = as.character(c(1e5, 0.1 + 0.2)), class = "factor")))
saveRDS(d, "xdr.rds", compress = FALSE)
# R 4.5 rejects saveRDS(ascii = NA), but writes the same bytes in this way.
writeBin(serialize(d, NULL, ascii = NA), "hexadecimal.rds")
saveRDS(d, "written_out.rds", version = 2)
small <- data.frame(g = as.character(c(1, NA, 3)), s = c("a b", "c\\r\\nd", "\\u00e9?"), x = c(0.5, NA, 2))
saveRDS(small, "small.rds", ascii = TRUE, compress = FALSE); save(small, file = "small.RData", ascii = TRUE)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    run_r(SCRIPT, path := tmp_path_factory.mktemp("r"))
    return path


@pytest.mark.parametrize("name", ["xdr.rds", "hexadecimal.rds"])
def test_every_recipe_gives_the_values_that_r_gives(folder, name):
    content = (folder / name).read_bytes()
    for recipe in ("deferred_string", "compact_intseq", "compact_realseq", "wrap_real", "wrap_string", "wrap_logical"):
        assert recipe.encode() in content
    table, expected = load(content).table, load(folder / "written_out.rds").table
    assert table.num_columns == 28
    assert table.schema.equals(expected.schema, check_metadata=True)
    for column in table.column_names:
        assert table[column].to_pylist() == expected[column].to_pylist(), column
    assert table["reals"].take([0, 6, 14, 15]).to_pylist() == ["1e+05", "0.3", "NaN", None]


def test_a_recipe_of_another_package_costs_only_its_column(folder):
    content = (folder / "xdr.rds").read_bytes().replace(b"wrap_logical", b"some_package")
    assert "left out: 'wrapped_truth'" in notes(content)


@pytest.mark.parametrize("name", ["small.rds", "small.RData"])
@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_the_text_form_with_either_line_end(folder, name, line_end):
    content = (folder / name).read_bytes().replace(b"\n", line_end)
    assert columns(content) == {"g": ["1", None, "3"], "s": ["a b", "c\r\nd", "é?"], "x": [0.5, None, 2]}
