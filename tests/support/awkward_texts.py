"""Formulas and R calls that are mangled, or that are short and stand for very much."""

import random
import re

import numpy as np
import pyarrow as pa

from tests.support.r_calls.grammar import random_call

_TOKEN = re.compile(r"1e-\d+|[\w.]+|'[^']*'|%[^% ]*%|[<>=!]=|<-|\|>|\S")
_STRAYS = [
    *"()[]{},~|^:*/+-!=$.'\"`;\n\\#_",
    *(
        "[[",
        "]]",
        "%>%",
        "|>",
        "<-",
        "%in%",
        "NULL",
        "NA",
        "TRUE",
        "Inf",
        "1e999",
        "0",
        "-1",
        "1:9999",
        "9" * 30,
        "\0",
        "é",
    ),
    *(
        "c()",
        "list()",
        "''",
        "i(",
        "l(",
        "poly(",
        "factor(",
        "paste(",
        "offset(",
        "sunab(",
        ".[",
        "regex('(')",
        "d$",
        "..x",
    ),
]
_PANEL = ", d, panel.id = ~id + t)"


def awkward_data():
    """The columns of the random R calls, with plainer contents, and 300 more."""
    rng = np.random.default_rng(0)
    numbers = ["u", "x", "v", "z", "p", "w", "w0", "wn", "e", "y", "yn", "lat", "lon"] + [
        f"x{each}" for each in range(300)
    ]
    columns = {name: rng.uniform(0.1, 1, 60) for name in numbers}
    columns |= {name: rng.integers(0, 2, 60) for name in ["k", "kn", "h", "lone", "yb", "yc", "g"]}
    columns |= {name: rng.random(60) < 0.5 for name in ("b", "bn")}
    columns |= {
        name: rng.choice(["east", "west", "top"], 60)
        for name in ["s", "sm", "se", "sn", "sen", "f", "fu", "fn", "fna", "o", "fs", "fr", "gf"]
    }
    periods = np.tile(np.arange(2001, 2007), 10)
    columns |= {"id": np.repeat(np.arange(10), 6), "date": periods.astype("datetime64[D]")}
    return pa.table(columns | dict.fromkeys(("t", "t5", "stamp"), periods))


def mangled_call(seed):
    """A sound call with a few tokens dropped, doubled, swapped or added."""
    draw = random.Random(seed)
    tokens = _TOKEN.findall(random_call(seed))
    for _ in range(draw.choice((1, 1, 2, 4))):
        place = draw.randrange(len(tokens))
        end = place + draw.choice((0, 1, 1, 3))
        tokens[place:end] = draw.choice(([], [draw.choice(_STRAYS)], [draw.choice(tokens)], tokens[place:end] * 2))
    return " ".join(tokens)


def _many(piece, joint=" + ", length=19_000):
    """As many pieces as fit in the greatest length of a text, each with its own number."""
    return joint.join(piece.format(each % 300, each) for each in range(length // (len(piece) + len(joint) + 2)))


def _nested(form, depth, inside="x"):
    for _ in range(depth):
        inside = form.format(inside)
    return inside


_RIGHT_SIDES = [
    "l(x, 1:9999)",
    "l(x, 1:3999)",
    "l(l(l(x, 1:99), 1:99), 1:99)",
    "l(x, 1:1999):l(z, 1:1999)",
    _many("l(x{0}, 1:9999)"),
    _many("l(x{0}, {1}:3999)"),
    f"i(t, keep = c({_many('1:9999', ', ')}))",
    f"i(t, bin = list({_many('a{1} = 1:9999', ', ')}))",
    _many("i(x{0}, keep = 1:9999)"),
    f"I(x %in% c({_many('1:9999', ', ')}))",
    f"I(s %in% c({_many('1:999', ', ')}))",
    f"({_many('x{0}', length=2000)})^99",
    _many("x{0}", " * "),
    _many("x{0}", ":"),
    _many("x{0}", "/"),
    _many("(x{0} + z)", ":"),
    _many("poly(x{0}, 20)"),
    _many("poly(x{0}, 20)", ":"),
    _many("factor(x{0}):log(p + {1})"),
    _many("factor(k, levels = 1:9999):x{0}"),
    _many(".", " + "),
    _many(".", " - "),
    ".^9",
    _many("regex('x')"),
    _many("I(x + {1})"),
    f"I({_many('x{0}', ' * ')})",
    "x" + " - z" * 4000,
    *(_nested(form, depth) for form in ("({})", "log({})", "scale({})", "poly({}, 2)", "-{}") for depth in (28, 3000)),
    *(_nested(form, 14) for form in ("between({}, 1, 2)", "I({} %in% c(1, NA))", "is.finite({})", "log({}, 2)")),
    *(_nested(form, 14) for form in ("factor({}, levels = c(1, NA))", "i(k, {})", "d({})", "interaction({}, s)")),
]
COSTLY = [
    *({"formula": f"y ~ {each}", "cluster": "id", "time": "t"} for each in _RIGHT_SIDES),
    *({"command": f"feols(y ~ {each}{_PANEL}"} for each in _RIGHT_SIDES),
    *({"command": f"lm(y ~ {each}, d)"} for each in _RIGHT_SIDES),
    *(
        {"command": each}
        for each in (
            "a <- 'xx'; " + "a <- paste(a, a); " * 900 + "lm(a, d)",
            "a <- d$x; " + "a <- a + a; " * 900 + "lm(y ~ a, d)",
            "a <- 1:999; " + "a <- c(a, a); " * 900 + "lm(y ~ I(x %in% a), d)",
            "a <- paste0('x', 1:299); " + _many("q{1} <- paste(a, a)", "; ") + "; lm(y ~ x, d)",
            "a <- paste0('x', 1:299); feols(y ~ " + _many(".[a]") + ", d)",
            "a <- ~.[a]; feols(y ~ .[a], d)",
            "d" + " %>% filter(x > 0)" * 1000 + " %>% lm(y ~ x, .)",
            "d" + " %>% subset(., .$x > 0)" * 25 + " %>% lm(y ~ x, .)",
            "d" + " |> na.omit()" * 50 + " |> lm(y ~ x, data = _)",
            f"lm(y ~ {_many('scale(x{0})', length=9000)}, subset(d, {_many('x{0} > 0', ' & ', 9000)}))",
            f"lm(y ~ x, filter(d, {_many('x{0} > {1}', ', ')}))",
            f"lm(y ~ x, d, subset = {_many('complete.cases(d)', ' & ')})",
            f"feols(y ~ x | {_many('x{0}[z]')}, d, cluster = c({_many(repr('g^x{0}'), ', ', 900)}))",
            "summary(" * 39 + "lm(y ~ x, d)" + ")" * 39,
            "lm(y ~ d" + "$x" * 5000 + ")",
            "#\n" * 9000 + "lm(",
            "lm('" + "\\" * 19_000,
            "lm(" + "%" * 19_000,
        )
    ),
    {"formula": "y ~ x", "cluster": "id", "subset": f"x in c({_many('1:9999', ', ')})"},
    {"formula": "y ~ x", "cluster": "id", "hypotheses": [_many("l(x, 1:9999)", ", ")]},
    {"formula": "y ~ x", "cluster": "id", "hypotheses": ["l(x, 1:9999)"] * 1000},
]
