"""Requests that many tests send, and the answers that the library gives to them with no service in between."""

import io
import json
from functools import cache

import pyarrow.csv
from threadpoolctl import threadpool_limits

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from gstar_core.limits import Limits
from tests.support.processes import eventually

MODEL = {"formula": "score ~ treated + baseline", "cluster": "school"}
REGRESSION = MODEL | {"dataset": "example:schools"}
SHORT_JOB = REGRESSION | {"hypotheses": "treated", "replications": 999, "seed": 1}
# A weight for each row makes a draw slow, so that a job is long and still small.
LONG_JOB = SHORT_JOB | {"bootstrap_cluster": [], "distribution": "normal", "replications": 150_000}
ENDLESS_JOB = LONG_JOB | {"replications": 3_000_000}


@cache
def schools_csv():
    file = io.BytesIO()
    pyarrow.csv.write_csv(example_table("schools"), file)
    return file.getvalue()


@cache
def _undisturbed(name, text):
    analysis, fields = ANALYSES[name], json.loads(text)
    table = example_table(fields.pop("dataset").removeprefix("example:"))
    return json.loads(analysis.run(analysis.request_type.model_validate(fields), table, Limits()).model_dump_json())


def undisturbed(body, analysis="wild-bootstrap"):
    """With one BLAS thread, as in the service, so that the last digit agrees too."""
    with threadpool_limits(1):
        return _undisturbed(analysis, json.dumps(body))


def answer(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def problem(response, status, code):
    assert response.headers["content-type"] == "application/problem+json", response.text
    body = answer(response, status)
    assert (body["status"], body["code"]) == (status, code), body
    return body


def upload(http):
    return answer(http.post("/v1/datasets", content=schools_csv()), 201)["id"]


def submit(http, body, **options):
    return answer(http.post("/v1/wild-bootstrap", json=body, **options), 202)["id"]


def job(http, job_id, wait=0):
    return answer(http.get(f"/v1/jobs/{job_id}", params={"wait": wait}))


def result(http, job_id):
    return answer(http.get(f"/v1/jobs/{job_id}/result", params={"wait": 110}))


def under_way(http, job_id):
    """Waits until some of the job's draws are stored, and checks that others are not."""
    progress = eventually(lambda: (progress := job(http, job_id)["progress"])["done"] and progress)
    assert progress["done"] < progress["total"], "the job is too short for this test"
    return progress


def metrics(http):
    lines = [line.rsplit(" ", 1) for line in http.get("/metrics").text.splitlines() if not line.startswith("#")]
    return {name: float(value) for name, value in lines}
