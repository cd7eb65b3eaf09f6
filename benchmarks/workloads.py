"""The simulated data on which speed is measured."""

import numpy as np
import pandas as pd

TEENS_ROWS = 1_531_360
TEENS = "y ~ mw + black + female + C(age) + C(educ) + C(year) | state"
TEENS_ABSORBED = "y ~ mw + black + female | state + age + educ + year"
CONTROLS = [f"x{index}" for index in range(1, 9)]
EXPERIMENT = " + ".join(["y ~ treated", *CONTROLS])
PAYROLL = "y ~ policy + x1 + x2 | worker + firm + year"
COUNTIES = "y ~ treated + x1 | county + industry^year"
TRENDS = "y ~ treated + x1 | county[year] + year"
GRAVITY = "y ~ pact | exporter^year + importer^year + pair"
RETURNS = "y ~ x1 + x2 + x3 + x4 + x5 | firm + month"


def _memberships(rng: np.random.Generator, n_rows: int, n_clusters: int) -> np.ndarray:
    """Log-normal cluster sizes, no cluster empty, rows in no order."""
    sizes = rng.lognormal(0, 0.9, n_clusters)
    members = rng.choice(n_clusters, n_rows, p=sizes / sizes.sum())
    members[:n_clusters] = range(n_clusters)
    return members


def teens(n_rows: int = TEENS_ROWS) -> pd.DataFrame:
    """In the shape of MacKinnon, Nielsen and Webb's minimum wage example: 51 states, 15 years, 28 regressors."""
    rng = np.random.default_rng(1)
    cell = _memberships(rng, n_rows, 51), rng.integers(0, 15, n_rows)
    minimum_wage = (5.15 + rng.exponential(0.25, (51, 15)).cumsum(axis=1))[cell]
    shock = rng.normal(0, 0.02, (51, 15)).cumsum(axis=1)[cell]
    ids = {"state": cell[0], "region": cell[0] % 9, "year": 2005 + cell[1], "stateyear": 15 * cell[0] + cell[1]}
    people = {"black": rng.binomial(1, 0.15, n_rows), "female": rng.binomial(1, 0.5, n_rows)}
    people |= {"age": rng.integers(16, 20, n_rows), "educ": rng.integers(0, 9, n_rows)}
    outcome = 0.05 * people["age"] - 0.004 * minimum_wage + shock + rng.normal(0, 0.45, n_rows)
    return pd.DataFrame(ids | {"mw": minimum_wage} | people | {"y": outcome})


def experiment(n_rows: int, n_clusters: int) -> pd.DataFrame:
    """A trial that treats every fifth cluster, with eight controls."""
    rng = np.random.default_rng(2)
    g = _memberships(rng, n_rows, n_clusters)
    controls = {name: rng.normal(size=n_rows) + 0.5 * rng.normal(size=n_clusters)[g] for name in CONTROLS}
    outcome = 0.1 * sum(controls.values()) + 0.3 * rng.normal(size=n_clusters)[g] + rng.normal(size=n_rows)
    return pd.DataFrame(controls | {"y": outcome, "treated": (g % 5 == 0).astype(int), "g": g})


def _panel(n_units: int, n_years: int) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod(np.arange(n_units * n_years), n_years)


def payroll(n_workers: int = 200_000, n_firms: int = 20_000, n_years: int = 10) -> pd.DataFrame:
    """Workers and firms in 50 regions. Each year a tenth change firm, nine in ten of them to one nearby."""
    rng = np.random.default_rng(3)
    careers = [rng.integers(0, n_firms, n_workers)]
    for _ in range(1, n_years):
        nearby = (careers[-1] + rng.integers(-200, 201, n_workers)) % n_firms
        offers = np.where(rng.random(n_workers) < 0.1, rng.integers(0, n_firms, n_workers), nearby)
        careers.append(np.where(rng.random(n_workers) < 0.1, offers, careers[-1]))
    (worker, year), firm = _panel(n_workers, n_years), np.column_stack(careers).ravel()
    region = firm * 50 // n_firms
    policy = (year >= rng.integers(2, 16, 50)[region]).astype(int)
    x1, x2 = rng.normal(size=len(firm)) + rng.normal(size=n_firms)[firm], rng.normal(size=len(firm))
    effects = rng.normal(size=n_workers)[worker] + rng.normal(size=n_firms)[firm]
    y = 0.1 * x1 + effects + 0.1 * rng.normal(size=(50, n_years))[region, year] + rng.normal(size=len(firm))
    ids = {"worker": worker, "firm": firm, "year": year, "region": region}
    return pd.DataFrame(ids | {"policy": policy, "x1": x1, "x2": x2, "y": y})


def counties(n_counties: int = 3_000, n_years: int = 30) -> pd.DataFrame:
    """Counties in 100 industries and 50 states, which adopt a law at five dates or never."""
    rng = np.random.default_rng(4)
    county, year = _panel(n_counties, n_years)
    state, industry = _memberships(rng, n_counties, 50)[county], rng.integers(0, 100, n_counties)[county]
    cohort = rng.choice([8, 12, 16, 20, 24, 10_000], 50)[state]
    treated = (year >= cohort).astype(int)
    drift = 0.1 * rng.normal(size=(50, n_years)).cumsum(axis=1)[state, year]
    y = rng.normal(size=n_counties)[county] + drift + rng.normal(size=len(year))
    ids = {"county": county, "year": year, "state": state, "industry": industry, "cohort": cohort}
    return pd.DataFrame(ids | {"treated": treated, "x1": rng.normal(size=len(year)), "y": y})


def stores(n_stores: int = 500, n_periods: int = 40, n_cohorts: int = 10) -> pd.DataFrame:
    """A roll-out to stores, each its own cluster, a fifth of which never get it."""
    rng = np.random.default_rng(6)
    store, period = _panel(n_stores, n_periods)
    dates = np.linspace(n_periods // 5, n_periods * 4 // 5, n_cohorts).astype(int)
    cohort = np.where(np.arange(n_stores) % 5 == 0, 10_000, rng.choice(dates, n_stores))[store]
    y = 0.3 * (period + 1 >= cohort) + rng.normal(size=len(store))
    return pd.DataFrame({"store": store, "period": period + 1, "cohort": cohort, "y": y})


def gravity(n_countries: int = 150, n_years: int = 20) -> pd.DataFrame:
    """Trade between every two countries, as overdispersed counts with many zeros."""
    rng = np.random.default_rng(5)
    pair, year = _panel(n_countries**2, n_years)
    exporter, importer = np.divmod(pair, n_countries)
    pact = (year >= rng.integers(1, 80, n_countries**2)[pair]).astype(int)
    size = rng.normal(size=(n_countries, 1)) + 0.2 * rng.normal(size=(n_countries, n_years))
    mean = np.exp(2 + 0.3 * pact + size[exporter, year] + size[importer, year] + rng.normal(size=n_countries**2)[pair])
    ids = {"exporter": exporter, "importer": importer, "year": year, "pair": pair}
    flows = pd.DataFrame(ids | {"pact": pact, "y": rng.poisson(mean * rng.gamma(2, 0.5, len(pair)))})
    return flows[exporter != importer].reset_index(drop=True)


def returns(n_firms: int = 3_000, n_months: int = 120) -> pd.DataFrame:
    """Firms by months, a fifth of which are missing, with a shock to each month."""
    rng = np.random.default_rng(7)
    firm, month = np.divmod(np.flatnonzero(rng.random(n_firms * n_months) < 0.8), n_months)
    regressors = {f"x{index}": rng.normal(size=len(firm)) + rng.normal(size=n_firms)[firm] for index in range(1, 6)}
    y = rng.normal(size=len(firm)) + rng.normal(size=n_months)[month]
    return pd.DataFrame(regressors | {"firm": firm, "month": month, "y": y})


WORKLOADS = {
    "teens": teens,
    "teens10": lambda: teens(10 * TEENS_ROWS),
    "small": lambda: experiment(10_000, 50),
    "trial": lambda: experiment(100_000, 50),
    "many": lambda: experiment(500_000, 5_000),
    "payroll": payroll,
    "counties": counties,
    "stores": stores,
    "weeks": lambda: stores(500, 400, 100),
    "gravity": gravity,
    "returns": returns,
}


REGISTER = "y ~ law + x1 + x2 + x3 | state + year"
REGISTER_FILE_ROWS = 5_000_000


def register(part: int, n_rows: int = REGISTER_FILE_ROWS) -> pd.DataFrame:
    """One file of a register that is too large for memory: 50 uneven states, of which some adopt a law in 20 years."""
    shared = np.random.default_rng(9)
    sizes = shared.lognormal(0, 0.9, 50)
    adoption = shared.integers(3, 45, 50)
    shocks = shared.normal(size=(50, 20)).cumsum(axis=1)

    rng = np.random.default_rng([9, part])
    state = rng.choice(50, n_rows, p=sizes / sizes.sum()).astype("int8")
    year = rng.integers(0, 20, n_rows, "int8")
    frame = pd.DataFrame({f"x{index}": rng.normal(size=n_rows).astype("float32") for index in (1, 2, 3)})
    outcome = 0.2 * frame.x1 + 0.05 * shocks[state, year] + rng.normal(size=n_rows)
    return frame.assign(
        state=state, year=year, law=(year >= adoption[state]).astype("int8"), y=outcome.astype("float32")
    )
