"""Draws calls from all that the R translator accepts, on the columns that run.R makes.

Each has `u` as a term by itself. Its estimate does not depend on how factors are coded, so it shows whether two fits
are of one model.
"""

import random

NUMBERS = [
    *("x", "x", "z", "p", "k", "v", "date", "log(p)", "log(p, 2)", "I(x^2)", "I(x * z)", "I(-x / p)", "sqrt(p)"),
    *("I(t %% 2)", "I(h %/% 4)", "pmax(x, z)", "pmin(x, z, na.rm = TRUE)", "ifelse(b, x, 0)", "ifelse(z > 0, p, NA)"),
    *("as.numeric(bn)", "as.integer(3 * x)", "round(x)", "ceiling(p)", "abs(z)", "exp(-p)", "scale(x)", "scale(z)"),
    *(
        "poly(x, 2)",
        "poly(p, 2, raw = TRUE)",
        "poly(scale(p), 2)",
        "x^2",
        "(x + v)^2",
        "(x/p)",
        "log(x)",
        "I(x^-1 > 2)",
    ),
    *("as.numeric(date)", "as.numeric(s == 'west')", "log1p(p)", "asinh(x)", "I(2^-p)", "sign(x)", "as.numeric(f)"),
]
CONDITIONS = [
    *(
        "x > -1",
        "z < 1",
        "b",
        "!bn",
        "k != 3",
        "kn %in% c(0, 1)",
        "!kn %in% 2",
        "!(sn %in% c('a', NA))",
        "t %in% 2002:2005",
    ),
    *("s != 'east'", "f == 'top'", "f != 'mid'", "se != ''", "sen != ''", "o > 'lo'", "o <= 'mid'", "s < 'o'"),
    *(
        "!is.na(z)",
        "is.na(sn) | x > 0",
        "!is.na(se)",
        "is.finite(log(x + 1))",
        "date > '2020-02-15'",
        "t == '2003' | b",
    ),
    *(
        "date >= as.Date('2020-02-01')",
        "fn != 5",
        "fn %in% 10:20",
        "between(h, 2, 8)",
        "bn == TRUE | z > 0",
        "t > 2001",
    ),
    *("x > -1 & (z < 1 | b)", "h %% 2 == 0", "fu != 'b'", "k > 1", "sm != 'Berry'", "complete.cases(z, kn)", "h >= 2L"),
]
FACTORS = [
    *(
        "s",
        "s",
        "sm",
        "se",
        "sn",
        "sen",
        "f",
        "f",
        "fu",
        "fn",
        "fna",
        "o",
        "fs",
        "fr",
        "b",
        "bn",
        "factor(k)",
        "factor(t)",
    ),
    *("as.factor(kn)", "factor(fu)", "factor(o)", "factor(fs)", "as.character(k)", "factor(b)", "factor(x > 0)"),
    *("relevel(f, 'low')", "relevel(factor(k), ref = 2)", "relevel(fu, ref = 3)", "factor(k, levels = c(3, 1, 2))"),
    *(
        "factor(s, levels = c('west', 'east'))",
        "factor(date)",
        "ordered(k)",
        "interaction(s, b)",
        "I(z > 0)",
        "(p > 1)",
    ),
    *("I(kn %in% 1:2)", "is.na(z)", "as.character(f)", "I(s == 'west')"),
]
INDICATORS = [
    *("i(k)", "i(t, ref = 2003)", "i(s, x)", "i(t, b, 2002)", "i(f, keep = c('top', 'low'))", "i(s, i.kn)", "i(o)"),
    *("i(k, ref = c(1, 2))", "i(t, bin = list(late = 2005:2006))", "i(f, s, ref = 'mid', ref2 = 'west')", "i(sm)"),
    *("i(b, x)", "i(b, ref = FALSE)", "i(fu)", "i(t, 2004)", "i(se, v, ref = 'no')", "i(k, z, ref = TRUE)", "i(kn)"),
]
LAGS = ["l(x)", "l(x, 1:2)", "f(z, 1)", "d(p)", "l(x, -1:1)", "l(log(p), 2)", "l(v, 1, fill = 0)", "I(l(x) * v)"]
PANELS = ["~id + t", "~id + t", "~id + t5", "c('id', 'stamp')", "'id,t'", "~id + date"]
EFFECTS = ["g", "id", "t", "h", "lone", "s", "se", "sn", "fu", "gf", "kn", "b", "date", "factor(k)"]
CLUSTERS = ["g", "g", "id", "h", "gf", "lone"]
TIGHT = {"glm": "epsilon = 1e-14, maxit = 99", "fixest": "glm.tol = 1e-12, glm.iter = 99"}


class Calls:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def one(self, *choices):
        return self.random.choice(choices)

    def maybe(self, chance, text):
        return [text] if self.random.random() < chance else []

    def some(self, choices, most):
        return list(dict.fromkeys(self.random.choices(choices, k=self.random.randint(1, most))))

    def term(self, more=()):
        def variable():
            return self.one(*self.one(NUMBERS, FACTORS, *more))

        first, second, third = variable(), variable(), variable()
        forms = [f"{first}{sign}{second}" for sign in (":", " * ", "/", " %in% ")]
        forms += [f"({first} + {second}):{third}", f"({first} + {second})^2", f"{first} * {second} - {second}"]
        forms += [f"{first}:{second} + {first}:{third}"]
        return first if self.random.random() < 0.6 else self.one(*forms)

    def terms(self, more=(), has_offsets=False):
        terms = ["u", *(self.term(more) for _ in range(self.one(0, 1, 1, 1, 2)))]
        terms += self.maybe(0.05 * has_offsets, "offset(v / 9)") + self.maybe(0.04, "0")
        self.random.shuffle(terms)
        return " + ".join(terms) + "".join(self.maybe(0.04, " - 1") + self.maybe(0.02, " - z"))

    def outcome(self):
        return self.one(*["y"] * 6, "yn", "log(p + yc)", "I(y - z)", "y + x", "I(y > 1)", "scale(y)")

    def rows(self, tilde=""):
        condition = self.one(*CONDITIONS)
        frames = [
            f"subset(d, {condition})",
            f"d %>% filter({condition})",
            "d[d$x > -1 & !is.na(d$z), ]",
            "d[d$z < 1, ]",
        ]
        frames += ["d |> subset(t > 2001) |> droplevels()"]
        data = self.one(*frames) if self.random.random() < 0.15 else "d"
        return [f"data = {data}", *self.maybe(0.25, f"subset = {tilde}{self.one(*CONDITIONS)}")]

    def weights(self, form="{}"):
        return self.maybe(0.2, "weights = " + form.format(self.one("w", "w", "w0", "wn", "1 / w")))

    def lm(self):
        fit = self.call("lm", f"{self.outcome()} ~ {self.terms(has_offsets=True)}", *self.rows(), *self.weights())
        return self.with_sandwich(fit)

    def glm(self):
        outcome, family = self.one(
            *(("yb", name) for name in ("binomial", "binomial()", "binomial(link = 'probit')", "quasibinomial")),
            *(("yc", name) for name in ("poisson", "'poisson'", "quasipoisson")),
            ("y", "gaussian"),
        )
        formula = f"{outcome} ~ {self.terms(has_offsets=True)}"
        return self.with_sandwich(
            self.call("glm", formula, f"family = {family}", *self.rows(), *self.weights(), TIGHT["glm"])
        )

    def with_sandwich(self, fit):
        by = self.one(*CLUSTERS, "g + t", "g:t", "interaction(g, b)")
        kind = self.one("HC0", "HC1", "HC2", "HC3", "const")
        shown = self.one(
            *("summary(m)", "coeftest(m)", "coeftest(m, vcovHC)", f"coeftest(m, vcov = vcovHC(m, type = '{kind}'))"),
            *[f"coeftest(m, vcov = vcovCL, cluster = ~{by})"] * 2,
            f"coeftest(m, vcovCL(m, cluster = ~{by}, type = '{self.one('HC0', 'HC1')}'))",
            "coeftest(m, vcov = vcovCL)",
        )
        return f"m <- {fit}; {shown}"

    def estimatr(self):
        is_clustered = self.random.random() < 0.5
        kinds = ("CR0", "CR2", "stata") if is_clustered else ("HC0", "HC1", "HC2", "HC3", "classical", "stata")
        terms = self.terms()
        function, right = self.one(*[("lm_robust", terms)] * 3, ("iv_robust", f"e + {terms} | v + I(v^3) + {terms}"))
        return self.call(
            function,
            f"{self.outcome()} ~ {right}",
            *self.rows(),
            *self.weights(),
            *self.maybe(is_clustered, f"clusters = {self.one(*CLUSTERS)}"),
            *self.maybe(0.6, f"se_type = '{self.one(*kinds)}'"),
            *self.maybe(0.3, f"fixed_effects = ~{' + '.join(self.some(EFFECTS, 2))}"),
        )

    def felm(self):
        effects = self.some([*EFFECTS, "s:f", "f:x", "interaction(s, t)", "factor(h):v"], 3)
        parts = [
            self.terms(),
            self.one("0", *[" + ".join(effects)] * 4),
            self.one("0", "0", "0", "(e ~ v)", "(e | p ~ v + x + factor(t))"),
            self.one("0", *CLUSTERS, "g + t", "h + g"),
        ]
        rows = self.rows()
        options = self.maybe(0.2, f"cmethod = '{self.one('cgm2', 'reghdfe')}'") + self.maybe(0.1, "exactDOF = TRUE")
        weights = self.weights("d${}") if rows[0] == "data = d" else []
        weights = [each.replace("d$1 / w", "1 / d$w") for each in weights]
        fit = self.call("felm", f"{self.outcome()} ~ {' | '.join(parts)}", *rows, *weights, *options)
        return f"m <- {fit}; summary(m{self.one('', '', '', ', robust = TRUE')})"

    def fixest(self):
        function, outcome, family = self.one(
            *[("feols", self.outcome(), [])] * 8,
            ("fepois", "yc", [TIGHT["fixest"]]),
            ("feglm", "yb", [f"family = {self.one('binomial', repr('logit'), 'quasibinomial()')}", TIGHT["fixest"]]),
        )
        has_a_panel = self.random.random() < 0.2
        parts = [self.terms([INDICATORS, *[LAGS] * has_a_panel], has_offsets=True)]
        effects = self.some([*EFFECTS, "g^b", "s^t", "g[x]", "s[[v]]", "s^b[x, p]", "I(x > 0)"], 3)
        parts += self.maybe(0.7, " + ".join(effects))
        stages = self.one("e ~ v", "e ~ v + I(v^3)", "e + e:b ~ v + v:b", "e ~ i(h)", "e ~ v * s")
        parts += self.maybe(0.15 * (function == "feols"), stages)
        return self.call(
            function,
            f"{outcome} ~ {' | '.join(parts)}",
            *self.rows("~"),
            *family,
            *self.weights("~{}"),
            *self.maybe(has_a_panel, f"panel.id = {self.one(*PANELS)}"),
            *self.maybe(0.85, self.fixest_variance()),
            *self.maybe(0.2, f"ssc = ssc({', '.join(self.corrections())})"),
            *self.maybe(0.15, f"fixef.rm = '{self.one('none', 'singletons', 'perfect_fit')}'"),
            *self.maybe(0.03, "offset = ~v / 9"),
            "fixef.tol = 1e-10",
        )

    def fixest_variance(self):
        by = self.one(*CLUSTERS)
        kind = self.one("iid", "hetero", "cluster", "twoway", "hc1", "HC2", "HC3", "standard")
        return self.one(
            *(f"cluster = ~{by}", f"cluster = '{by}'", f"vcov = ~{by}", f"vcov = cluster ~ {by} + t"),
            *("cluster = ~g^b", "cluster = c('g', 't')", f"vcov = '{kind}'", f"vcov = '{kind}'", f"se = '{kind}'"),
            self.one("vcov = DK(1) ~ t", "vcov = 'DK'", "vcov = DK ~ t5", "vcov = DK(2) ~ stamp"),
        )

    def corrections(self):
        settings = [
            f"{self.one('K.adj', 'adj')} = FALSE",
            f"{self.one('G.adj', 'cluster.adj')} = FALSE",
            f"K.fixef = '{self.one('none', 'full', 'nonnested')}'",
            "K.exact = TRUE",
            "G.df = 'conventional'",
            "t.df = 'conventional'",
        ]
        return self.random.sample(settings, self.one(1, 1, 2))

    @staticmethod
    def call(function, *arguments):
        return f"{function}({', '.join(arguments)})"


def random_call(seed):
    calls = Calls(seed)
    return calls.one(*[calls.fixest] * 5, calls.lm, calls.lm, calls.glm, calls.felm, calls.estimatr)()
