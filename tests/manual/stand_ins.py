"""Small simulated files, under the names that the manual's examples give to a reader's own data."""

import numpy as np
import pandas as pd


def _workers(random):
    """Eight workers in each of 12 states and 12 years. Half of the states adopt a policy, in 2006 or 2007."""
    state, year, firm = np.indices((12, 12, 8)).reshape(3, -1)
    adoption = np.where(state < 6, 6 + state % 2, 99)
    x = random.normal(size=len(state))
    y = x + random.normal(size=len(state))
    frame = pd.DataFrame({"state": state, "year": 2000 + year, "firm": 8 * state + firm, "x": x, "y": y})
    return frame.assign(
        policy=(year >= adoption).astype(int),
        since=np.where(state < 6, year - adoption, -1),
        log_wage=y,
        wage=np.exp(y),
        tenure=x,
        region=(state % 4 + 1).astype("int16"),
        store=frame.firm,
        month=[f"2019-{each + 1:02}" for each in year],
    )


def _trade(random):
    exporter, importer, year = np.indices((10, 10, 4)).reshape(3, -1)
    pact = random.integers(0, 2, len(year))
    flow = 1 + random.poisson(10 + 5 * pact)
    frame = pd.DataFrame({"exporter": exporter, "importer": importer, "year": year, "pact": pact, "flow": flow})
    return frame[exporter != importer]


def write_stand_ins(folder):
    random = np.random.default_rng(1)
    workers = _workers(random)
    regions = {"region": {1: "North", 2: "East", 3: "South", 4: "West"}}
    for name in ("data", "survey", "wages"):
        workers.to_stata(folder / f"{name}.dta", write_index=False, value_labels=regions)
    for name in ("data", "laws", "sales"):
        workers.to_csv(folder / f"{name}.csv", index=False)
    (folder / "wages.csv").write_text("Wages\n\n" + workers.head(20).to_csv(index=False, sep=";", decimal=","))
    for name in ("data", "wages", "countries"):
        with pd.ExcelWriter(folder / f"{name}.xlsx") as workbook:
            for sheet in ("2023", "2024"):
                workers[::11].to_excel(workbook, sheet_name=sheet, index=False)

    _trade(random).to_csv(folder / "trade.csv", index=False)
    farms = pd.DataFrame(random.uniform(10, 20, (200, 4)), columns=["yield", "rain", "lat", "lon"])
    farms.to_csv(folder / "farms.csv", index=False)
    schools = pd.DataFrame(random.uniform(0, 100, (200, 3)), columns=["pass_rate", "spending", "lunch"])
    schools.assign(district=np.arange(200) % 40).to_csv(folder / "schools.csv", index=False)

    (folder / "tables.do").write_text("use wages\nareg log_wage policy i.year, absorb(state) cluster(state)\n")
    (folder / "tables.log").write_text(". use wages\n")
