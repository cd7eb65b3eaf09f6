"""Do-files against the same steps in pandas, and audits against the reports and regressions that they stand for."""

import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from gstar_core import GstarError, analyse
from gstar_core.commands.stata.scripts.do_files import follow_do_file
from gstar_core.limits import Limits
from tests.support.samples import codes, term
from tests.support.stata_commands import mangled

RNG = np.random.default_rng(30)
DATA = pd.DataFrame({"g": np.repeat(np.arange(30), 4), "t": np.tile([1, 2, 3, 5], 30)}).assign(
    x=RNG.normal(size=120),
    z=np.where(RNG.random(120) < 0.2, np.nan, RNG.normal(size=120)),
    word=RNG.choice(["b", "B", "10"], 120),
    y=lambda d: d.x + RNG.normal(size=120),
)
TABLE = pa.Table.from_pandas(DATA)
BY_G = DATA.groupby("g")


def follow(script):
    return follow_do_file(script, TABLE, Limits(), lambda regression: np.flatnonzero(DATA.z.notna()))


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("gen v = z > 0", ~(DATA.z <= 0)),
        ("gen a = 1.1\ngen v = (a == 1.1) + 2 * (a == float(1.1))", 2),
        ("gen v = ln(x) if t > 1", np.log(DATA.x.where((DATA.x > 0) & (DATA.t > 1)))),
        ("gen byte v = 1\nreplace v = 1000.5 if !mi(z)", np.where(DATA.z.isna(), 1, 1000.5)),
        ("bysort g (t): gen v = x[_n-1] + _N", BY_G.x.shift() + 4),
        ("bys g (t): gen v = sum(z)", DATA.z.fillna(0).groupby(DATA.g).cumsum()),
        ("xtset g t\ngen v = D.x", BY_G.x.diff().where(DATA.t != 5)),
        ("egen v = mean(z), by(g)", BY_G.z.transform("mean")),
        (
            "bys t: egen v = median(x) if g < 10",
            DATA[DATA.g < 10].groupby("t").x.transform("median").reindex(DATA.index),
        ),
        ("egen v = rowtotal(x z)", DATA.x + DATA.z.fillna(0)),
        ("egen v = group(t word)", DATA.groupby(["t", "word"]).ngroup() + 1),
        ("encode word, gen(v)", DATA.word.map({"10": 1, "B": 2, "b": 3})),
        ("tab t, gen(d)\nrename d4 v", DATA.t == 5),
        ("su z\nlocal m = r(mean)\ngen v = (z - `m') / r(sd)", (DATA.z - DATA.z.mean()) / DATA.z.std()),
        ("local a = -2\nlocal b = 1/4\ngen v = `a'^2 + `b' `nothing'", -3.75),
        (
            "gen v = 0\nforv i = 1/4 {\nif `i' == 2 continue\n"
            "else if `i' > 3 {\nreplace v = v + 10\n}\nelse replace v = v + 1\n}",
            12,
        ),
        ("gen v = 0\nlocal i 0\nwhile `i' < 3 {\nlocal ++i\nreplace v = v + `i'\n}", 6),
        ("gen v = x\npreserve\nmerge 1:1 g using b\nrestore", DATA.x),
        ("use \"$d/a\"\ngen v = x\ntempfile f\nsave `f'\nuse b, clear\nuse `f', clear", DATA.x),
        ("reg y z\ngen v = e(sample)", DATA.z.notna()),
    ],
)
def test_data_steps(script, expected):
    *_, regression = follow(script + "\nreg y v").regressions
    values = regression.table()["v"].to_numpy().astype(float)[np.argsort(regression.memory.rows)]
    assert_allclose(values, np.broadcast_to(np.asarray(expected, float), 120), rtol=1e-6)


@pytest.mark.parametrize(
    ("script", "line", "others_run"),
    [
        ("gen v = runiform()", 1, True),
        ("gen a = x\nrecode a (1 = 2)\ngen v = a", 2, True),
        ("bys g: gen v = _n", 1, True),
        ("xtset g t\ngen v = z\nreplace v = L.v if mi(v)", 3, True),
        ('gen v = x\nif c(os) == "Unix" {\nreplace v = 1\n}', 2, True),
        ("gen v = x $more", 1, True),
        ("gen v = x\ndrop if runiform() < .5", 2, False),
        ("gen v = x\nmy_program", 2, False),
        ("use a\ngen v = x\nuse b, clear", 3, False),
        ("gen v = x\nforeach a of global unset {\ndrop if `a' > 1\n}", 2, False),
    ],
)
def test_what_is_not_followed_is_unknown(script, line, others_run):
    followed = follow(script + "\nreg y v\nreg y x")
    assert followed.not_run[0].depends_on_line == line
    assert [each.statement for each in followed.regressions] == ["reg y x"] * others_run


def test_loops_have_a_limit():
    with pytest.raises(GstarError, match="send a part of it"):
        follow("while 1 {\n}")


def test_mangled_scripts_are_followed_or_refused():
    script = "xtset g t\nforeach v of varlist x z {\nbys g (t): gen a`v' = `v'[1]\negen m`v' = sd(`v'), by(t)\n}\n"
    script += "su x\nlocal m = r(N)\nkeep if _n < `m'\nreg y a* if L.x > 0, cl(g)\ntest ax"
    rng, n_run = random.Random(0), 0
    for _ in range(100):
        try:
            n_run += len(follow(mangled(rng, script)[:2000]).regressions)
        except GstarError:
            continue
    assert n_run > 10


def test_an_audit_has_the_printed_and_the_recommended_result_and_checks_the_log():
    command, draws = "reg y x z if t < 5, cl(g)", {"replications": 19, "seed": 1}
    printed, report = analyse("regression", DATA, command=command), analyse("report", DATA, command=command, **draws)
    x = term(printed, "x")
    table = (
        f"Number of obs = {printed.n_obs}\n y | Coef. Std. Err. t P>|t|\n x | {{}} {x.std_error:.7f} 9.1 0.000 0 1\n"
    )
    log = table.format("7.5") + table.format(f"{x.estimate:.7f}")
    script = f"{command}\nlincom x - z\nreg y nothing\nreg y x z if t < 5, cl(t)\ntobit y x"
    result = analyse("audit", DATA, script=script, log=log, **draws)
    first, combination, other = result.tests
    assert (first.estimate, first.printed_std_error, first.printed_p_value) == pytest.approx(
        (x.estimate, x.std_error, x.p_value)
    )
    chosen = report.recommendation
    assert (first.method, first.p_value, first.reliability) == (chosen.method, chosen.p_value, chosen.reliability)
    assert (combination.line, combination.estimate) == (2, pytest.approx(x.estimate - term(printed, "z").estimate))
    assert (first.log, other.log, "differs_from_log" in codes(result)) == ("agrees", "differs", True)
    assert [(row.line, row.depends_on_line) for row in result.not_run] == [(3, None), (5, None)]


def test_clusters_for_a_do_file_change_the_recommendation_and_not_what_was_printed():
    draws = {"replications": 19, "seed": 1}
    result = analyse("audit", DATA, script="reg y x\nreg y x, cl(t)", cluster="g", **draws)
    assert [each.clusters for each in result.regressions] == ["g", "t"]
    printed = term(analyse("regression", DATA, command="reg y x"), "x")
    chosen = analyse("report", DATA, "y ~ x", cluster="g", **draws).recommendation
    assert result.tests[0].printed_std_error == pytest.approx(printed.std_error)
    assert (result.tests[0].method, result.tests[0].conf_low) == (chosen.method, pytest.approx(chosen.conf_low))


@pytest.mark.parametrize(
    ("fit", "said"),
    [
        ({"n_obs": 119}, "gstar finds 120 rows"),
        ({"terms": ["x"], "estimates": [5]}, "estimate for x, 5, is not gstar's"),
        ({"terms": ["a", "b", "c"], "estimates": [0, 0, 0]}, "is not gstar's"),
        ({"columns": {"y": "absent"}}, "no column 'absent'"),
        ({"first_row": 500}, "row"),
    ],
)
def test_a_fit_that_is_not_the_programs_costs_its_own_row(fit, said):
    models = [{"formula": "y ~ x", "fit": fit, "line": 3}, "y ~ x"]
    result = analyse("audit", DATA, models=models, cluster="g", replications=19)
    assert ([row.model for row in result.tests], result.not_run[0].line) == ([2], 3)
    assert said in result.not_run[0].reason
