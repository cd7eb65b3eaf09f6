"""Random requests that make sense: each combines options that go together, on data that can bear them."""

import numpy as np

from tests.support.samples import panel


def study(seed, n_clusters):
    """A panel of teams in clusters `g`, with an experiment `d`, a policy `dose` and a staggered one, `law`."""
    data = panel(seed, n_clusters, n_periods=5, mean_size=8)
    noise = np.random.default_rng(seed).normal(size=(3, len(data)))
    return data.assign(
        yes=1 * (data.y > 0),
        visits=np.floor(np.exp(data.y / 2)),
        dose=data.d * data.post,
        law=1 * (data.year >= np.array([2002, 2003, 3000, 3000])[data.g % 4]),
        lone=1 * (data.g == 1) * data.post,
        arm=np.array(["a", "b", "c"])[data.g % 3],
        taken=data.z + data.w + noise[0] + data.y / 4,
        gappy=data.x.where(noise[1] < 1.3),
        other=data.y / 2 + noise[2],
        block=data.g // 6,
    )


STUDIES = [study(1, 12), study(2, 18), study(3, 30)]
PANELS = [each.groupby(["team", "year"]).head(1) for each in STUDIES]

_MODELS = {
    "d + x": ["d", "x", "d = 0.3", "x - d", "x, d"],
    "x + z | g": ["x", "x = z", "x, z"],
    "d + gappy + C(shift)": ["d", "gappy"],
    "d + x | block": ["d", "x"],
    "dose + x | g + year": ["dose", "dose, x"],
    "law + x | team + year": ["law", "x"],
    "lone + x | g + year": ["lone"],
    "d*post + x": ["d:post"],
    "arm + x": ["x"],
    "x + I(x^2) + z | year": ["x", "z"],
    "dose + x | g[year] + year": ["dose"],
}
"""Right sides, each with hypotheses that suit it."""
_TREATMENTS = {
    "d + x": {"treatment": "d"},
    "d + x | block": {"treatment": "d", "strata": "block"},
    "d*post + x": {"treatment": "d"},
    "arm + x": {"treatment": "arm"},
    "dose + x | g + year": {"treatment": "dose", "time": "year"},
    "law + x | team + year": {"treatment": "law", "time": "year"},
    "lone + x | g + year": {"treatment": "lone", "time": "year"},
}
_SAMPLES = [{}, {}, {"subset": "z < 3"}, {"weights": "w"}, {"weights": "f", "weight_type": "frequency"}]
_VARIANCES = [
    {},
    {"small_sample": "areg"},
    {"vcov": "CV2", "df": "bell_mccaffrey"},
    {"vcov": "CV3", "df": "hansen"},
    {"vcov": "CV3"},
    {"df": "effective_clusters"},
    {"conventions": "fixest"},
    {"conventions": "stata"},
]
_OTHER_ESTIMATORS = [
    {"formula": "yes ~ d + x", "estimator": "logit"},
    {"formula": "yes ~ x + z", "estimator": "probit"},
    {"formula": "visits ~ d + x | year", "estimator": "poisson"},
    {"formula": "y ~ x | taken ~ z + w"},
    {"formula": "y ~ x | g | taken ~ w"},
]
_COMMANDS = [
    "regress y d x, vce(cluster g)",
    "areg y dose x i.year, absorb(g) cluster(g)",
    "reghdfe y law x [aw=w] if z < 3, absorb(team year) cluster(g)",
    "feols(y ~ dose + x | g + year, data = df, cluster = ~g)",
    "lm_robust(y ~ d + x, data = df, clusters = g)",
]


def _least_squares(rng, *, joint=True):
    right = rng.choice(sorted(_MODELS))
    fields = {"formula": f"{rng.choice(['y', 'y', 'yes'])} ~ {right}", "cluster": "g"} | rng.choice(_SAMPLES)
    hypotheses = [each for each in _MODELS[right] if joint or "," not in each]
    return fields | rng.choice([{}, {"hypotheses": rng.choice(hypotheses)}])


def _any_model(rng):
    """Mostly least squares, and sometimes another estimator or a program's command."""
    kind = rng.random()
    if kind < 0.15:
        return rng.choice(_OTHER_ESTIMATORS) | {"cluster": "g"}
    return {"command": rng.choice(_COMMANDS)} if kind < 0.3 else _least_squares(rng)


def _draws(rng):
    return {"replications": rng.choice([19, 39]), "seed": rng.randrange(1000)}


def _regression(rng):
    kind = rng.random()
    if kind < 0.5:
        return _least_squares(rng, joint=False) | rng.choice(_VARIANCES)
    if kind < 0.6:
        return _least_squares(rng) | {"cluster": ["g", "year"], "multiway": rng.choice(["three_term", "eigenvalue"])}
    if kind < 0.7:
        estimator = rng.choice(["random_effects", "correlated_random_effects", "first_difference"])
        return {"formula": "y ~ dose + x", "cluster": "g", "estimator": estimator, "unit": "team", "time": "year"}
    return _any_model(rng)


def _wild_bootstrap(rng):
    if rng.random() < 0.3:
        return _any_model(rng) | _draws(rng)
    options = {
        "variant": rng.choice(["WCR-C", "WCR-S", "WCR-V", "WCU-C", "WCU-S"]),
        "distribution": rng.choice(["auto", "webb", "mammen"]),
        "tail": rng.choice(["symmetric", "equal", "upper"]),
    }
    return _least_squares(rng, joint=False) | options | _draws(rng)


def _randomization(rng):
    right = rng.choice(sorted(_TREATMENTS))
    fields = {"formula": f"y ~ {right}", "cluster": "g", "statistic": rng.choice(["t", "coefficient"])}
    return fields | _TREATMENTS[right] | rng.choice(_SAMPLES) | _draws(rng)


def _cluster_estimates(rng):
    in_time = {"formula": "y ~ dose + x | g + year", "treatment": "dose", "time": "year"}
    alone = {"formula": "y ~ lone + x | g + year", "treatment": "lone", "time": "year"}
    choices = [
        {"formula": "y ~ x + z"},
        {"formula": "y ~ x + z", "method": "sign_change"} | _draws(rng),
        {"formula": "y ~ d + x", "method": "donald_lang", "hypotheses": "d"},
        alone | {"method": "rearrangement", "rho": rng.choice([1, 2])},
        rng.choice([alone, in_time]) | {"method": rng.choice(["conley_taber", "ferman_pinto"])} | _draws(rng),
        in_time | {"method": "adjusted_permutation"} | _draws(rng),
    ]
    return rng.choice(choices) | {"cluster": "g"} | rng.choice(_SAMPLES)


def _placebo(rng):
    design = rng.choice([{}, {"n_treated": 3}, {"design": "did", "time": "year"}])
    formula = rng.choice(["y ~ x", "y ~ x + z | year"])
    return {"formula": formula, "cluster": "g", "bootstrap_replications": 19} | design | _draws(rng)


def _power(rng):
    design = rng.choice([{}, {"clusters": 40, "treated": 0.3}, {"strata": "block", "effect": 0.5}])
    return {"formula": rng.choice(["y ~ 1", "yes ~ x", "y ~ x | block"]), "cluster": "g"} | design | _draws(rng)


def _did(rng):
    fields = {"formula": rng.choice(["y ~ 1", "y ~ x"]), "cluster": "g", "time": "year"}
    method = rng.choice(["imputation", "callaway_santanna", "etwfe", "sun_abraham", "twfe"])
    fields |= {"treatment": rng.choice(["dose", "law"]), "method": method}
    return fields | rng.choice([{}, {"vcov": "CV1"}, {"vcov": "CV3"}, {"variant": "WCR-C"}]) | _draws(rng)


def _table(rng):
    models = [f"y ~ {right}" for right in rng.sample(sorted(_MODELS), 2)]
    brackets = rng.choice([{}, {"brackets": "p_value"} | _draws(rng), {"brackets": "interval"} | _draws(rng)])
    return {"models": models, "cluster": "g", "seed": 1} | rng.choice(_SAMPLES) | brackets


def _report(rng):
    if rng.random() < 0.7:
        return _any_model(rng) | rng.choice([{}, {}, {"levels": "team"}]) | _draws(rng)
    right = rng.choice(sorted(_TREATMENTS))
    return {"formula": f"y ~ {right}", "cluster": "g"} | _TREATMENTS[right] | _draws(rng)


_GENERATORS = {
    "regression": _regression,
    "effective-clusters": lambda rng: _least_squares(rng, joint=False) | rng.choice([{}, {"rho": [0.5]}]),
    "diagnostics": lambda rng: _least_squares(rng, joint=False),
    "cluster-estimates": _cluster_estimates,
    "wild-bootstrap": _wild_bootstrap,
    "pairs-bootstrap": lambda rng: _any_model(rng) | _draws(rng),
    "randomization": _randomization,
    "clustering-level": lambda rng: _least_squares(rng, joint=False) | {"finer": "team"} | _draws(rng),
    "placebo": _placebo,
    "did": _did,
    "power": _power,
    "table": _table,
    "report": _report,
}
ANALYSES_WITH_SOUND_REQUESTS = tuple(_GENERATORS)


def sound_request(analysis, rng):
    """The data and the fields of a request that the analysis should answer."""
    fields = _GENERATORS[analysis](rng)
    return rng.choice(PANELS if "unit" in fields else [*STUDIES, PANELS[-1]]), fields
