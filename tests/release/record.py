"""Records a release, for the tests beside this file:

    git worktree add ../released COMMIT
    .venv/bin/python -m tests.release.record ../released tests/release/recorded/COMMIT

It starts that release's own server, uses it, stops it in mid-job, and writes down what it had stored.
"""

import io
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from tests.release.recording import API_KEY, IDEMPOTENCY_KEY, dump_redis, write_entries
from tests.support.calls import answer, under_way
from tests.support.processes import Server, environment, frozen
from tests.support.samples import panel

A_CENTURY = 100 * 365 * 86_400
LINEAR, INSTRUMENTED = "y ~ x + d", "y ~ d | x ~ e + z"
DRAWS = {"replications": 199, "seed": 7}
REQUESTS = {
    "CV1": ("regression", "y ~ x + d:post | g + year", {"hypotheses": ["x = 0.4", "x, d:post"], "return_vcov": True}),
    "CV2": ("regression", LINEAR, {"vcov": "CV2", "df": "bell_mccaffrey", "weights": "w"}),
    "CV3": ("regression", "y ~ x + d + kind | year", {"vcov": "CV3", "subset": "shift < 2"}),
    "two-way": ("regression", LINEAR, {"cluster": ["g", "year"], "multiway": "max_se"}),
    "survey": ("regression", LINEAR, {"strata": "region", "weights": "w", "weight_type": "probability"}),
    "2SLS": ("regression", INSTRUMENTED, {}),
    "GMM": ("regression", INSTRUMENTED, {"estimator": "gmm"}),
    "several outcomes": ("regression", "c(y, z) ~ x", {}),
    **{name: ("regression", "I(y > 0) ~ x", {"estimator": name}) for name in ("logit", "probit")},
    **{name: ("regression", "f ~ x", {"estimator": name}) for name in ("poisson", "ordered_logit", "ordered_probit")},
    **{
        name: ("regression", LINEAR, {"estimator": name, "unit": "team"})
        for name in ("random_effects", "correlated_random_effects", "nested_random_effects")
    },
    "first_difference": ("regression", "y ~ x", {"estimator": "first_difference", "unit": "person", "time": "year"}),
    "effective-clusters": ("effective-clusters", LINEAR, {"hypotheses": "d"}),
    "diagnostics": ("diagnostics", LINEAR, {"hypotheses": "x", "unit": "person", "time": "year"}),
    "cluster-estimates": ("cluster-estimates", "y ~ x", {"method": "sign_change", **DRAWS}),
    "WCR-C": ("wild-bootstrap", LINEAR, {"hypotheses": "d", **DRAWS}),
    "WCU-B": ("wild-bootstrap", LINEAR, {"hypotheses": "x", "variant": "WCU-B", "distribution": "webb", **DRAWS}),
    "WRE": ("wild-bootstrap", INSTRUMENTED, DRAWS),
    "score bootstrap": ("wild-bootstrap", "I(y > 0) ~ x", {"estimator": "logit", **DRAWS}),
    "pairs-bootstrap": ("pairs-bootstrap", LINEAR, {"hypotheses": "x", **DRAWS}),
    "randomization": ("randomization", LINEAR, {"treatment": "d", **DRAWS}),
    "clustering-level": ("clustering-level", LINEAR, {"finer": "team", "hypotheses": "d", **DRAWS}),
    "placebo": ("placebo", "y ~ x", {"bootstrap_replications": 99, **DRAWS}),
    "report": ("report", LINEAR, {"hypotheses": "d", "levels": "team", **DRAWS}),
}
LONG_JOB = ("placebo", "y ~ x", {"methods": "WCR-C", "bootstrap_replications": 49_999, "replications": 1500, "seed": 7})


def data():
    """With every type of column that a dataset can hold."""
    frame = panel(seed=13, n_clusters=24, mean_size=4)
    return frame.assign(
        e=frame.x + frame.w,
        person=frame.g * 100 + frame.groupby(["g", "year"]).cumcount(),
        kind=pd.Categorical.from_codes(frame.f - 1, ["low", "mid", "high"]),
        text="é" + frame.g.astype(str),
        flag=frame.z > 1,
        gappy=frame.z.where(frame.z > 0.2),
        day=pd.to_datetime(frame.year.astype(str)).dt.date,
        moment=pd.to_datetime(frame.year.astype(str)) + pd.Timedelta("90min"),
    )


def _stored_work(server):
    """Leaves jobs of every status on the server. Returns the dataset, and the jobs with what was sent for each."""
    http, jobs, file = server.client(headers={"X-API-Key": API_KEY}), {}, io.BytesIO()
    data().to_parquet(file)
    dataset = answer(http.post("/v1/datasets", content=file.getvalue()), 201)

    def submit(name, analysis, formula, fields, *, wait=True, **options):
        body = {"formula": formula, "cluster": "g", **fields}
        sent = {"data": body} if "files" in options else {"json": body | {"dataset": dataset["id"]}}
        job_id = answer(http.post(f"/v1/{analysis}?async=true", **sent, **options), 202)["id"]
        job = answer(http.get(f"/v1/jobs/{job_id}", params={"wait": 100 * wait}))
        jobs[name] = {"id": job_id, "analysis": analysis, "request": body, "status": job["status"]}
        return job_id

    for name, request in REQUESTS.items():
        submit(name, *request)
    submit("idempotent", *REQUESTS["survey"], headers={"Idempotency-Key": IDEMPOTENCY_KEY})
    submit("failed", "regression", "y ~ d | g", {})
    submit("split, to its end", *LONG_JOB)
    answer(http.post(f"/v1/jobs/{submit('cancelled', *LONG_JOB, wait=False)}/cancel"))
    under_way(http, submit("split", *LONG_JOB, wait=False))
    worker = server.role("worker")
    with frozen(worker, *worker.children()):
        submit("queued", *REQUESTS["WCR-C"], wait=False)
        csv = data()[["y", "x", "d", "g"]].round(3).to_csv(index=False, sep=";", decimal=",")
        submit("queued with a file", "regression", LINEAR, {}, wait=False, files={"file": csv})
        for job in jobs.values():
            job["status"] = answer(http.get(f"/v1/jobs/{job['id']}"))["status"]
        with server.redis() as client:
            records = dump_redis(client)
        server.kill()
    return dataset, jobs, records


def record(checkout, folder):
    packages = ("core", "worker", "service", "clients/python")
    path = os.pathsep.join(str(checkout / package) for package in packages)
    folder.mkdir(parents=True)
    command = [sys.executable, "-m", "tests.release.interface", checkout]
    described = subprocess.run(command, env=environment(PYTHONPATH=path), stdout=subprocess.PIPE, check=True)
    write_entries(folder / "interface.json", json.loads(described.stdout))
    lives = {"dataset_ttl_seconds": A_CENTURY, "job_ttl_seconds": A_CENTURY}
    with tempfile.TemporaryDirectory() as state, Server(state, PYTHONPATH=path, api_keys=API_KEY, **lives) as server:
        dataset, jobs, records = _stored_work(server)
        shutil.copytree(server.state_dir / "files", folder / "files")
    write_entries(folder / "sent.json", {"dataset": dataset, **jobs})
    # A lease names the host of its holder.
    write_entries(folder / "redis.json", json.loads(json.dumps(records).replace(f" {socket.gethostname()}/", " host/")))


if __name__ == "__main__":
    record(*(Path(argument).resolve() for argument in sys.argv[1:]))
