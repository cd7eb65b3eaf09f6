"""Each of these warnings comes with its cause, and not without it."""

import numpy as np
import pytest

from gstar_core import analyse
from tests.support.samples import codes, panel

DATA = panel(n_clusters=40)
DRAWN = {"replications": 19, "seed": 1}
USUAL = {"data": DATA, "formula": "y ~ x", "cluster": "g"}
NAMED = DATA.assign(g="state" + DATA.g.astype(str))


def misspelt(name):
    return {"data": NAMED.assign(g=[name, *NAMED.g[1:]])}


@pytest.mark.parametrize(
    ("code", "analysis", "without", "cause"),
    [
        *(("similar_ids", "regression", {"data": NAMED}, misspelt(name)) for name in ("State1", "state1.", "ｓtate1")),
        ("rounded_ids", "regression", {}, {"data": DATA.assign(g=np.float32(DATA.g + 2**24))}),
        ("few_effective_clusters", "regression", {}, {"data": DATA.assign(x=DATA.x * np.where(DATA.g < 3, 30, 1))}),
        ("controls_rest_on_one_cluster", "regression", {"formula": "y ~ x + C(year)"}, {"formula": "y ~ x + C(g)"}),
        *(
            ("read_as_cells", "regression", {"formula": f"y ~ x | g + {cells}"}, {"formula": f"y ~ x | g + {trend}"})
            for cells, trend in [("g^year", "g:year"), ("C(g):C(year)", "i.g:c.year"), ("g^post", "g:I(post^2)")]
        ),
        ("no_intraclass_correlation", "diagnostics", {}, {"cluster": []}),
        ("too_few_bootstrap_clusters", "wild-bootstrap", DRAWN, {"bootstrap_cluster": "year"}),
        ("cv2_on_scaled_rows", "placebo", DRAWN, {"weights": "w"}),
        ("no_instrument_test", "regression", {"formula": "y ~ 1 | x ~ z + w + f"}, {"cluster": "shift"}),
        (
            "clusters_left_out",
            "clustering-level",
            DRAWN | {"finer": [], "method": "ibragimov_muller"},
            {"data": DATA.assign(x=DATA.x * (DATA.g > 0))},
        ),
        (
            "no_degrees_of_freedom",
            "regression",
            {"df": "effective_clusters"},
            {"data": DATA.assign(x=DATA.x * np.where(DATA.g, 1e-4, 1)), "formula": "y ~ x - 1"},
        ),
    ],
)
def test_a_warning_follows_its_cause(code, analysis, without, cause):
    assert code not in codes(analyse(analysis, **USUAL | without))
    assert code in codes(analyse(analysis, **USUAL | without | cause))
