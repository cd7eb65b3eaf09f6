"""Do-files against the same steps in pandas."""

import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from gstar_core import GstarError
from gstar_core.commands.stata.scripts.do_files import follow_do_file
from gstar_core.limits import Limits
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


def follow(script, file_name=None):
    return follow_do_file(script, TABLE, Limits(), lambda regression: np.flatnonzero(DATA.z.notna()), file_name)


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
        ("gen v = z\nbys g (t): replace v = v[_n-1] if mi(v)", BY_G.z.ffill()),
        ("gen v = z\nbys g (t): replace v = v[_n+1] if mi(v)", DATA.z.fillna(BY_G.z.shift(-1))),
        ("gen v = x\nbys g (t): replace v = v + v[_n-1] if _n > 1", BY_G.x.cumsum()),
        ("gen v = x if t == 2\nbys g (v): replace v = v[1]", BY_G.x.transform(lambda x: x.iloc[1])),
        ("xtset g t\ngen v = z\nreplace v = L.v if mi(v)", BY_G.z.ffill().where(DATA.t != 5, DATA.z)),
        ("gsort g -x\nby g: gen v = _n", BY_G.x.rank(ascending=False)),
        ("egen v = tag(word) if t > 1", (DATA.t > 1) & ~DATA.word.where(DATA.t > 1).duplicated()),
        ("egen v = rowmiss(x z)", DATA.z.isna()),
        ("egen v = pctile(t), p(25) by(g)", 1.5),
        ('recode t (1 3 = 0 "low") (min/2 = 7) (else = .), gen(v)', DATA.t.map({1: 0, 3: 0, 2: 7})),
        (
            "gen v = z\nrecode v . = 9 -100/0 = -1.5 if t < 5",
            DATA.z.mask(DATA.z <= 0, -1.5).fillna(9).where(DATA.t < 5, DATA.z),
        ),
        ("gen v = t / 10\nrecode v (.1 = 1)", (DATA.t / 10).replace(0.1, 1)),
        ("xtile v = x, nq(4)", pd.qcut(DATA.x, 4, labels=False) + 1),
        ("xtile v = t > 1, nq(4)", 1 + (DATA.t > 1)),
        ("destring word, gen(v) force", pd.to_numeric(DATA.word, errors="coerce")),
        (
            'tostring t, gen(a)\ngen v = real(a + substr("x05", -2, .)) + strpos(upper(word), "B")',
            100 * DATA.t + 5 + (DATA.word != "10"),
        ),
        ("gen d = mdy(t, 31, 2000)\ngen v = day(d) + qofd(d)", DATA.t.map({1: 191, 3: 191, 5: 192})),
        ("xi i.t i.word\ngen v = _It_5 + 2 * _Iword_3", (DATA.t == 5) + 2 * (DATA.word == "b")),
        (
            "gen a1 = x\ngen a2 = 1, before(x)\nrename a* b*\norder b1, after(b2)\negen v = rowtotal(b2-x)",
            2 * DATA.x + 1,
        ),
        ("gen v = 0\nds x t\nforeach a in `r(varlist)' {\nreplace v = v + `a'\n}", DATA.x + DATA.t),
        (
            'gen v = 0\nlevelsof word, l(w)\nforeach a of local w {\nreplace v = v + (word >= "`a\'")\n}',
            DATA.word.map({"10": 1, "B": 2, "b": 3}),
        ),
        (
            "local a x z t\nlocal b z\nlocal c : list a - b\nlocal i 1\negen v = rowtotal(`c')\nreplace v = v * `++i'",
            2 * (DATA.x + DATA.t),
        ),
        ("su x [aw = t]\ngen v = r(mean)", np.average(DATA.x, weights=DATA.t)),
        ("set type double\ngen a = 1.1\ngen v = a == 1.1", 1),
        (
            "gen v = x\ncap gen v = 0\ncap rename none x\ncap drop x none\ncap confirm var none\nif _rc replace v = -x",
            -DATA.x,
        ),
        (
            "program twice\nargs a\nreplace `a' = 2 * `a'`2'\nexit\ndrop `a'\nend\nlocal a x\ngen v = t\ntwice v"
            "\nreplace v = v + `a'",
            2 * DATA.t + DATA.x,
        ),
        ("gen v = x\nprogram show\nsyntax varlist\npreserve\ncollapse `varlist'\nend\nshow x", DATA.x),
        ("gen v = x\nforeach a in $unset {\npreserve\nkeep if `a'\nrestore\n}", DATA.x),
        ("drop _all\nuse a\ngen v = x\niis g\ntis t\nreplace v = L.t if t == 2", DATA.x.mask(DATA.t == 2, 1)),
        ("gen v = x\nif $unset {\nexit\n}\nregsave using out\nstset t\nduplicates tag g, gen(n)", DATA.x),
        ('gen v = 0\nif 1 < 2 & "a b" != "c" replace v = x if t > 1\nif 2 < 1 drop v', DATA.x * (DATA.t > 1)),
        ("gen weight = z\nxi i.g*weight i.g\ngen v = _IgXweig_3 + _Ig_4", (DATA.g == 3) * DATA.z + (DATA.g == 4)),
        ("xi i.t*i.word i.t|x\ngen v = _ItXwor_5_3 + _ItXx_2", DATA.eval("(t == 5 & word == 'b') + (t == 2) * x")),
        ("encode(word), gen(a)\ngen v = a + q(1961q2)", DATA.word.map({"10": 6, "B": 7, "b": 8})),
        ("do setup\nuse a\ngen v = x\nxi: reg y i.t\ndrop _I* z", DATA.x),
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
        ("gen a = x\nwinsor2 a, replace\ngen v = a", 2, True),
        ("bys g: gen v = _n", 1, True),
        ("xtset g t\ngen v = z\nreplace v = D.v", 3, True),
        ('gen v = x\nif c(os) == "Unix" {\nreplace v = 1\n}', 2, True),
        ("gen v = x $more", 1, True),
        ("gen v = x\ndrop if runiform() < .5", 2, False),
        ("gen v = x\nmy_program", 2, False),
        ("use a\ngen v = x\nuse b, clear", 3, False),
        ("gen v = x\nforeach a of global unset {\ndrop if `a' > 1\n}", 2, False),
        ("gen v = x\nbys g (t): gen a = $unset\nbys word: su x\nreplace v = x[_n-1]", 3, True),
        ("gen v = x\nif $unset {\nbys t (g): su x\n}\nreplace v = x[_n-1]", 3, True),
        ("gen v = x\nif $unset {\ndrop v\n}", 2, True),
        ("gen a = runiform()\nrename a v", 1, True),
        ("sort word\negen v = tag(g)", 1, True),
        ("gen v = x\nif $unset {\npreserve\n}\nkeep if t > 1\nrestore", 2, False),
        ("gen v = x\nprogram change\nsyntax varlist\nreplace `varlist' = 0\nend\nchange v", 3, False),
        ("use $dir/a\ngen v = x\nmerge 1:1 g using $dir/b", 3, False),
        ("gen a = runiform()\nxtset g a\ngen v = L.x", 1, True),
        ("use a\nclear\nuse b", 3, False),
        ("gen v = x\nregsave", 2, False),
        ("gen v = x\nprogram leave\nif $unset exit\nreplace v = 0\nend\nleave", 3, True),
        ("gen v = x\nprogram again\nagain\nend\nagain", 3, False),
    ],
)
def test_what_is_not_followed_is_unknown(script, line, others_run):
    followed = follow(script + "\nreg y v\nreg y x")
    assert followed.not_run[0].depends_on_line == line
    assert [each.statement for each in followed.regressions] == ["reg y x"] * others_run


def test_one_row_of_each_group_keeps_only_what_does_not_depend_on_chance():
    start = "egen m = mean(y), by(g)\n"
    for step in ("bys g: keep if _n == 1", "sort g\nduplicates drop g, force"):
        followed = follow(f"{start}{step}\nreg m g\nreg m x")
        assert_allclose(followed.regressions[0].table()["m"], BY_G.y.mean(), rtol=1e-6)
        assert [each.depends_on_line for each in followed.not_run] == [2]
    for step, kept in (("duplicates drop g, force", BY_G.x.first()), ("bys g (t): drop if _n < _N", BY_G.x.last())):
        assert_allclose(follow(f"{step}\nreg y x").regressions[0].table()["x"], kept)


def test_the_data_stand_for_the_file_of_their_name_or_else_the_first():
    script = (
        "use raw\nreg y z\nmerge 1:1 g using more\nsave clean/final\nuse y x if t > 1 using clean/final.dta\nreg y x"
    )
    named, other = follow(script, "C:\\data\\Final.dta"), follow(script, "raw_copy.dta")
    assert [(each.line, len(each.table())) for each in named.regressions] == [(6, 90)]
    assert [each.line for each in other.regressions] == [2]


def test_a_test_may_use_scalars():
    (regression,) = follow("scalar a = -1 / 4\nscalar x = 9\nreg y x z\nlincom x + (1 - a) * _b[z]").regressions
    assert regression.tests == [(4, "x + (1 - (- 0.25)) * z")]


def test_a_fit_can_be_tested_after_its_data_are_gone_but_not_after_an_unknown_command():
    followed = follow("reg y x\ncollapse y\nreplace y = 1\ntest x\nmine\ntest x")
    assert (followed.regressions[0].tests, [each.line for each in followed.not_run]) == ([(4, "x")], [6])


def test_by_fits_one_regression_for_each_group():
    followed = follow("bys t (g): reg y x if _n <= 20 & t < 5\ntest x")
    assert [each.group for each in followed.regressions] == ["t = 1", "t = 2", "t = 3"]
    chosen = followed.regressions[1].table().to_pandas().query("__chosen == 1")
    assert_allclose(chosen.y, DATA.query("t == 2 and g < 20").y)
    assert [(each.line, each.depends_on_line) for each in followed.not_run] == [(2, 1)]


def test_a_text_file_is_imported_as_floats_under_names_in_lower_case():
    table = pa.table({"Y": [1.0, 2.0, 4.0], "The X": [0.1, 0.1, 0.3]})
    for options, expected in (("", 0), (", asdouble", 2)):
        script = f"import delimited a.csv{options}\ngen v = thex == 0.1\nreg y v"
        assert sum(follow_do_file(script, table, Limits(), print).regressions[0].table()["v"].to_pylist()) == expected


def test_an_unknown_command_with_a_variance_is_listed_as_a_regression():
    assert [each.line for each in follow("mine y x, cl(g)\nother y\neststo: third y x").not_run] == [1, 3]


def test_loops_have_a_limit():
    with pytest.raises(GstarError, match="send a part of it"):
        follow("while 1 {\n}")


def test_mangled_scripts_are_followed_or_refused():
    script = "xtset g t\nforeach v of varlist x z {\nbys g (t): gen a`v' = `v'[1]\negen m`v' = sd(`v'), by(t)\n}\n"
    script += "su x\nlocal m = r(N)\nkeep if _n < `m'\nreg y a* if L.x > 0, cl(g)\ntest ax"
    script += "\nrecode t (1/2 = 0) (else = 1), gen(b)\nxtile c = x, nq(3)\nxi i.c\ngsort -b g t\norder c, after(x)"
    script += "\nprogram p\nargs a\nreplace `a' = `a'[_n-1] if mi(`a')\nend\np z\ndestring word, replace force"
    rng, n_run = random.Random(0), 0
    for _ in range(100):
        try:
            n_run += len(follow(mangled(rng, script)[:2000]).regressions)
        except GstarError:
            continue
    assert n_run > 10
