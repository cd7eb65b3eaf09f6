"""However a job is cut into shares, every block is drawn once and comes back as it went."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gstar_worker.runner import shares_of


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 50), st.integers(1, 30_000), st.integers(0, 5000))
def test_shares_cover_the_blocks_in_order(first, count, size):
    blocks = range(first, first + count)
    shares = [range(*map(int, share.split("-"))) for share in shares_of(blocks, size)]
    assert [index for share in shares for index in share] == list(blocks)
    assert all(shares)
    assert len(shares) < 10_100


def test_blocks_keep_their_names_types_and_shapes(stores):
    blocks = [{"t of x": np.array([[0.1, np.nan], [np.inf, -0.0]]), "n": np.array(3)}, {}, {"ok": np.zeros(0, bool)}]
    stores.files.write_share("job", "0-3", blocks)
    for written, read in zip(blocks, stores.files.read_share("job", "0-3", 3), strict=True):
        assert list(read) == list(written)
        for name, array in written.items():
            np.testing.assert_array_equal(read[name], array, strict=True)
    assert stores.files.read_share("job", "3-4", 1) is None
