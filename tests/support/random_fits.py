"""Seeded random fits of statsmodels and pyfixest, each set beside what gstar makes of it.

For more of them than the tests run: `python -m tests.support.random_fits statsmodels 0 2000`.
"""

import importlib
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import gstar
from gstar.fits.comparison import NO_KNOWN_CAUSE

TERMS = [
    *["z", "np.log(positive)", "I(z**2)", "x:z", "small", "single", "gappy", "flag", "C(flag)", "C(code)", "C(half)"],
    *["word", "C(word)", "x:word", "z*flag", "kind", "C(kind)", "grade", "gappy_word", "blank", "padded", "C(day)"],
    *[
        "np.sqrt(positive)",
        "I(z > 0)",
        "nullable",
        "(z + positive)**2",
        "Q('odd name')",
        "center(z)",
        "twice",
        "accent",
    ],
]
OWN_TERMS = {
    "statsmodels": ["C(word, Treatment('b'))", "C(code, Sum)", "bs(z, df=4)", "standardize(z)", "C(grade, Poly)"],
    "pyfixest": ["i(code, ref=2)", "i(word, z)", "i(code, z, ref=10)", "i(kind, ref='low')", "C(word, contr.sum)"],
}
CLUSTERS = ["state", "state", "state_name", "state_kind", "state_share", "firm", "year"]
EFFECTS = ["state", "year", "state + year", "firm", "firm + state", "firm + year", "state^flag", "word + day", "rare"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def data_of(rng):
    """Every kind of column: logical, ordered, mixed-case and empty text, unused and missing levels, dates, weights."""
    n = int(rng.integers(150, 260))
    state = rng.integers(0, rng.integers(7, 14), n)
    frame = pd.DataFrame({name: rng.normal(size=n) for name in ("x", "z", "odd name", "instrument")})
    frame = frame.assign(
        state=state,
        state_name=[f"{'sS'[each % 2]}{each // 2}" for each in state],
        state_kind=pd.Categorical(state, categories=range(20)),
        state_share=state / 10,
        firm=state * 10 + rng.integers(0, 3, n),
        year=rng.integers(2000, 2008, n),
        rare=np.where(np.arange(n) < 4, np.arange(n) + 10, rng.integers(0, 4, n)),
        positive=rng.uniform(0.5, 3, n),
        small=rng.integers(0, 5, n).astype("int8"),
        single=rng.normal(size=n).astype("float32"),
        gappy=np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n)),
        nullable=pd.array(rng.integers(0, 9, n), "Int64"),
        flag=rng.random(n) < 0.5,
        code=rng.choice([1, 2, 10], n),
        half=rng.choice([0.5, 1.0, 1.5], n),
        word=rng.choice(["a", "B", "b"], n),
        accent=rng.choice(["é", "z", "NA"], n),
        blank=rng.choice(["", "u", "v"], n),
        padded=rng.choice(["u", "u ", "v"], n),
        gappy_word=rng.choice(np.array(["p", "q", "q", "p", None]), n),
        kind=pd.Categorical(rng.choice(["low", "high"], n), ["low", "high", "unused"][: pick(rng, [2, 2, 2, 3])]),
        grade=pd.Categorical(rng.choice(["c", "b", "a"], n), ["c", "b", "a"], ordered=True),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 3, n), "D"),
        twice=2 * frame.x,
        weight=rng.uniform(0.5, 2, n),
        times=rng.integers(1, 4, n),
        some_zero=rng.integers(0, 9, n) / 4,
    )
    index = 0.3 * frame.x + rng.normal(size=20)[state] / 3
    frame["endogenous"] = frame.instrument + rng.normal(size=n)
    frame["y"] = index + rng.normal(size=n)
    frame["yes"] = (index + rng.logistic(size=n) > 0) * 1
    frame["events"] = rng.poisson(np.exp(index))
    return frame.set_axis(pick(rng, [frame.index, rng.permutation(n), [f"row {each}" for each in range(n)]]))


def terms_of(rng, program):
    return " + ".join(["x", *rng.choice(TERMS + OWN_TERMS[program], rng.integers(0, 3), replace=False)])


def fit_of_statsmodels(rng, data):
    kind = pick(rng, ["ols", "ols", "ols", "wls", "wls", "logit", "probit", "poisson", "glm", "glm", "glm"])
    options, fitting = {}, {"use_t": pick(rng, [None, True, True, False])}
    outcome = {"logit": "yes", "probit": "yes", "poisson": "events"}.get(kind, "y")
    if kind == "glm":
        families = sm.families
        probit = families.Binomial(families.links.Probit())
        choices = [("y", families.Gaussian()), ("yes", families.Binomial()), ("yes", probit)]
        outcome, options["family"] = pick(rng, [*choices, ("events", families.Poisson())])
        options |= pick(rng, [{}, {}, {"var_weights": data.weight}, {"freq_weights": data.times}])
    elif kind == "wls":
        options["weights"] = data[pick(rng, ["weight"] * 4 + ["times"] * 4 + ["some_zero"])]
    elif kind != "ols":
        fitting["disp"] = 0
    if outcome == "events":
        options |= pick(rng, [{}, {"exposure": data.positive}, {"offset": data.weight}])
    formula = f"{outcome} ~ {terms_of(rng, 'statsmodels')}{pick(rng, [''] * 5 + [' - 1'])}"
    model = getattr(smf, kind)(formula, data, **options)
    rows = data.loc[model.data.row_labels]
    if kind == "ols" and rng.random() < 0.3:
        model = sm.OLS(*pick(rng, [(model.endog, model.exog), (model.data.orig_endog, model.data.orig_exog)]))

    kinds = ["cluster"] * 8 + ["HC0", "HC1", "HC2", "HC3"] + ["cluster-crv3", "cluster-jk"] * (kind in ("ols", "wls"))
    fitting["cov_type"] = pick(rng, kinds)
    if fitting["cov_type"].startswith("cluster"):
        one = rows[pick(rng, CLUSTERS)]
        two = rows[["state", "year"]]
        groups = pick(rng, [one, one, one.to_numpy(), one.reset_index(drop=True), two, (two.state, two.year)])
        fitting["cov_kwds"] = {"groups": groups}
        fitting["cov_kwds"] |= {name: False for name in ("use_correction", "df_correction") if rng.random() < 0.3}
    fit = model.fit(**fitting)
    count = rows.times.sum() if "freq_weights" in options else fit.nobs
    return f"{kind} {formula} {list(options)} {fitting['cov_type']}", fit, (count, fit.params, fit.bse, fit.pvalues)


def fit_of_pyfixest(rng, data):
    pf = importlib.import_module("pyfixest")
    kind = pick(rng, ["feols"] * 5 + ["fepois"] * 2 + ["logit", "probit", "gaussian"])
    outcome = {"feols": "y", "gaussian": "y", "fepois": "events"}.get(kind, "yes")
    formula = f"{outcome} ~ {terms_of(rng, 'pyfixest')}" + pick(rng, ["", f" | {pick(rng, EFFECTS)}"])
    formula += " | endogenous ~ instrument" * (kind == "feols" and rng.random() < 0.2)
    cluster = pick(rng, [*CLUSTERS, "state + year"])
    options = {
        "vcov": pick(rng, [{"CRV1": cluster}] * 6 + [{"CRV3": pick(rng, CLUSTERS[:5])}] * 2 + ["hetero", "HC2", "HC3"]),
        "fixef_rm": pick(rng, ["singleton", "none"]),
        "drop_intercept": rng.random() < 0.1,
    }
    if rng.random() < 0.5:
        options["ssc"] = pf.ssc(
            k_adj=rng.random() < 0.6,
            k_fixef=pick(rng, ["nonnested", "full", "none"]),
            G_adj=rng.random() < 0.7,
            G_df=pick(rng, ["min", "conventional"]),
        )
    if kind in ("feols", "fepois"):
        options |= pick(rng, [{}, {}, {"weights": "weight"}, {"weights": "times", "weights_type": "fweights"}])
    else:
        options["family"] = kind
    if kind != "feols":
        options["iwls_tol"] = 1e-12
    if kind == "fepois" and rng.random() < 0.3:
        options["offset"] = "weight"
    fit = getattr(pf, "feglm" if "family" in options else kind)(formula, data, **options)
    return f"{kind} {formula} {options}", fit, (fit._N, fit.coef(), fit.se(), fit.pvalue())


def verdict(program, seed):
    """`equal`, `warned`, `refused`, `wrong`, or `unfitted` if the program itself fails; and what was seen."""
    rng = np.random.default_rng([seed, len(program)])
    data = data_of(rng)
    with warnings.catch_warnings(action="ignore"):
        try:
            call, fit, (count, *own) = {"statsmodels": fit_of_statsmodels, "pyfixest": fit_of_pyfixest}[program](
                rng, data
            )
        except Exception as error:
            return "unfitted", repr(error)
        try:
            result = gstar.regression(fit)
        except gstar.InputError as error:
            return "refused", f"{call}: {error.detail}"

    # The programs name and order terms in their own ways.
    own = np.column_stack(own)
    own = own[np.argsort(own[:, 0])]
    found = result.tidy().dropna(subset="estimate").sort_values("estimate")[["estimate", "std_error", "p_value"]]
    found = found.to_numpy(float)
    has_the_rows = result.n_obs + result.n_dropped.get("separated", 0) == count
    if not has_the_rows or found.shape != own.shape or not np.allclose(found[:, 0], own[:, 0], rtol=1e-4, atol=1e-5):
        return "wrong", f"{call}: another sample or model"
    is_equal = np.allclose(found[:, 1:], own[:, 1:], rtol=1e-4, atol=[0, 1e-5], equal_nan=True)
    messages = [each.message for each in result.warnings if each.code == "differs_from_program"]
    if messages and NO_KNOWN_CAUSE not in messages[0]:
        return "warned", f"{call}: {messages[0]}"
    return ("equal", call) if is_equal and not messages else ("wrong", f"{call}: {messages or (found / own)[:, 1:]}")


if __name__ == "__main__":
    counts = Counter()
    for seed in range(int(sys.argv[2]), int(sys.argv[3])):
        outcome, seen = verdict(sys.argv[1], seed)
        counts[outcome] += 1
        print(seed, outcome, " ".join(seen.split()), flush=True)
    print(dict(counts))
