"""Random Stata commands from the whole grammar that gstar reads, some mangled and some very long."""

NAMES = ["x", "z", "z2", "a", "b", "n", "h", "g", "dose", "q", "r", "word", "day", "e", "lag", "month"]
OPERATORS = ["i.", "c.", "ib2.", "ibn.", "1.", "L5.", "L(0(5)10).", "D.", "o.", "i(1/2).", "ib(last).", "S5.", "io1."]
FUNCTIONS = ["mi", "inlist", "inrange", "cond", "max", "float", "round", "mod", "year", "ln", "int", "ym", "mdy", "e"]
CONSTANTS = ["0", "1", ".3", ".", ".a", '"a"', '""', "1e400", "td(1jan2002)", "tm(2011m1)", "_n", "9" * 30]
COMMANDS = [
    "reg y {}, {}",
    "xi: reg y i.a*x {}, {}",
    "areg y {}, a(h) {}",
    "xtreg y {}, fe {}",
    "reghdfe y {}, a(h g#c.x) {}",
    "ivreg2 y (e = z z2) {}, {}",
    "ivregress gmm y (e = z z2) {}, {}",
    "logit yes {}, {}",
    "ppmlhdfe n {}, a(h) {}",
]
OPTIONS = ["r", "cl(g)", "vce(cluster g#b)", "nocons", "vce(hc2)", "level(90)", "small", "nonest", ", if b", "cue", ""]
BEFORE = ["xtset id year", "xtset id year, delta(5)", "tsset day", "fvset base 2 a", "local m x", "char word[omit] a"]
AFTER = ["lincom x + 2*_b[{}]", "test {}", "testparm {}", "test ({} = 1) (x)"]


def random_term(rng, depth):
    choice = rng.random() if depth else 1
    if choice < 0.25:
        return random_term(rng, depth - 1) + rng.choice(["#", "##"]) + random_term(rng, depth - 1)
    if choice < 0.35:
        return f"{rng.choice(OPERATORS)}({random_term(rng, depth - 1)} {random_term(rng, depth - 1)})"
    return rng.choice(["", "", rng.choice(OPERATORS)]) + rng.choice([*NAMES, "z*", "z-a", "`m'"])


def random_expression(rng, depth):
    choice = rng.random() if depth else 1
    if choice < 0.5:
        mark = rng.choice(["==", "!=", "<", ">=", "&", "|", "+", "/", "^", "* -", "& !"])
        return f"({random_expression(rng, depth - 1)} {mark} {random_expression(rng, depth - 1)})"
    if choice < 0.7:
        arguments = (random_expression(rng, depth - 1) for _ in range(rng.randint(1, 3)))
        return f"{rng.choice(FUNCTIONS)}({', '.join(arguments)})"
    return rng.choice(rng.choice([NAMES, CONSTANTS]))


def mangled(rng, text):
    """With one place changed, or one stretch repeated up to the limit on a command's length."""
    start = rng.randrange(len(text))
    end = start + rng.randrange(1, 12)
    if rng.random() < 0.3:
        return text[:start] + text[start:end] * rng.choice([3, 30, 19_000 // (end - start)]) + text[end:]
    return text[:start] + rng.choice(["", *"()[]{}#.,:;=~|*/\"'`$ -1é\n\0²"]) + text[start + rng.randrange(3) :]


def random_command(rng):
    main = " ".join(random_term(rng, 2) for _ in range(rng.randint(1, 2)))
    main += rng.choice(["", f" if {random_expression(rng, 3)}"])
    main += rng.choice(["", "", "", " in 5/200", " [w=n]", f" [pw={random_expression(rng, 1)}]"])
    lines = [*rng.sample(BEFORE, rng.randrange(3)), rng.choice(COMMANDS).format(main, rng.choice(OPTIONS))]
    lines += [rng.choice(AFTER).format(random_term(rng, 1))] * (rng.random() < 0.2)
    text = "\n".join(lines)
    return mangled(rng, text) if rng.random() < 0.4 else text
