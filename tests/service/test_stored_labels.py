"""Labels come back from either kind of storage, where only some columns are read."""

import sys
from contextlib import suppress

import httpx
import pyarrow as pa
import pytest

from gstar_core.data.labels import Labels, labelled_table, labels_of
from gstar_worker.files import FileStore
from gstar_worker.settings import WorkerSettings
from tests.support.processes import Command, eventually, free_port


@pytest.fixture(params=["folder", "s3"])
def files(request, tmp_path, monkeypatch):
    if request.param == "folder":
        yield FileStore(WorkerSettings(state_dir=tmp_path))
        return
    endpoint = f"http://127.0.0.1:{(port := free_port())}"
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "dummy")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")

    def bucket_made():
        with suppress(httpx.TransportError):
            return httpx.put(f"{endpoint}/research", trust_env=False).is_success

    with Command([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], tmp_path / "s3.log"):
        eventually(bucket_made)
        yield FileStore(WorkerSettings(storage_url="s3://research/gstar", s3_endpoint=endpoint, s3_region="us-east-1"))


def test_labels_are_stored_with_their_columns(files):
    labels = [Labels("Wage"), Labels(), Labels("Région", {"1": "North"})]
    files.write_table("one", labelled_table(["y", "x", "region"], [pa.array([1])] * 3, labels))
    assert [labels_of(field) for field in files.read_schema("one")] == labels
    assert [labels_of(field) for field in files.read_table("one", ["region", "y"]).schema] == [labels[2], labels[0]]
