"""What a platform would write against the generated package. It runs in the generator's environment."""

import importlib
import io
import json
import os
import sys

from generated import Client, models
from generated.api.analyses import regression
from generated.api.datasets import delete_dataset, list_datasets, upload_dataset
from generated.api.jobs import get_job, get_result
from generated.types import File

client, order = Client(os.environ["URL"], timeout=None), json.load(sys.stdin)
found = {}
for name, (request_type, fields) in order["examples"].items():
    route, kind = (
        importlib.import_module(f"generated.api.analyses.{name.replace('-', '_')}"),
        getattr(models, request_type),
    )
    # By the constructor, which fills in any default that the document gives.
    read = kind.from_dict(fields)
    body = kind(**{field: getattr(read, field) for field in fields})
    job = route.sync(client=client, body=body, async_=True)
    assert isinstance(job, models.Job), job
    results = [get_job.sync(job.id, client=client, wait=100).result, get_result.sync(job.id, client=client)]
    found[name] = {"types": [type(result).__name__ for result in results], "result": results[0].to_dict()}


def file():
    return File(io.BytesIO(order["csv"].encode()), "schools.csv")


model = {"formula": "score ~ treated + baseline", "cluster": ["school"]}
dataset = upload_dataset.sync(client=client, body=file())
bodies = [models.RegressionRequest(dataset=dataset.id, **model), models.RegressionRequestForm(file=file(), **model)]
found["fits"] = [[row.to_dict() for row in regression.sync(client=client, body=body).coefficients] for body in bodies]
assert dataset.id in [each.id for each in list_datasets.sync(client=client).datasets]
assert delete_dataset.sync_detailed(dataset.id, client=client).status_code == 204
found["code"] = regression.sync(client=client, body=bodies[0]).code
json.dump(found, sys.stdout)
