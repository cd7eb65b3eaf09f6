"""Times one Python peer on one job, in a process of its own: `python peers.py PEER SPECIFICATION_AS_JSON`.

The data are in memory and the peer is warm before the clock starts. The last line of output is JSON.
"""

import json
import sys
import time

import pandas as pd


def pyfixest(data: pd.DataFrame, job: dict) -> dict:
    import pyfixest

    fit = pyfixest.feols(job["formula"], data, vcov={job["vcov"].replace("CV", "CRV"): job["cluster"]})
    # Its jackknife carries CV1's factor in place of (G - 1)/G.
    count = data[job["cluster"]].nunique()
    rescaling = ((count - 1) / count / fit._ssc.item()) ** 0.5 if job["vcov"] == "CV3" else 1
    return {"estimate": fit.coef()[job["term"]], "std_error": fit.se()[job["term"]] * rescaling}


def wildboottest(data: pd.DataFrame, job: dict) -> dict:
    import statsmodels.formula.api as smf
    from wildboottest.wildboottest import wildboottest

    model = smf.ols(job["formula"], data)
    row = wildboottest(model, job["draws"], data[job["cluster"]], job["term"], seed=1, show=False).iloc[0]
    return {"statistic": row["statistic"], "p_value": row["p-value"]}


def ritest(data: pd.DataFrame, job: dict) -> dict:
    from ritest import ritest

    term = job["term"]
    found = ritest(
        df=data, permute_var=term, formula=job["formula"], stat=term, cluster=job["cluster"], reps=job["draws"], seed=1
    )
    return {"estimate": found.obs_stat}


def main() -> None:
    peer, job = {each.__name__: each for each in (pyfixest, wildboottest, ritest)}[sys.argv[1]], json.loads(sys.argv[2])
    data = pd.read_parquet(job["file"])
    few = data[data[job["cluster"]] < 50].head(3000)
    peer(few, job | {"draws": 99})
    seconds: list[float] = []
    while len(seconds) < job["runs"] and sum(seconds) < job["patience"]:
        start = time.perf_counter()
        answer = peer(data, job)
        seconds.append(time.perf_counter() - start)
    print(json.dumps({"seconds": min(seconds), "answer": {name: float(value) for name, value in answer.items()}}))


if __name__ == "__main__":
    main()
