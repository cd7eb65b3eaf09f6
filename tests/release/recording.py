"""The files that `record.py` writes for a release, and how they become a server's state again."""

import json
import shutil
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pyarrow as pa

API_KEY = "only-for-tests-0123456789abcdef"
IDEMPOTENCY_KEY = "sent before the upgrade"
_FLEETING = ("gstar:workers", "gstar:wake", "gstar:rate:")
_WORDS = ("warnings", "reason", "paragraph", "description", "references", "version")


def write_entries(path, entries):
    """JSON with one line for each entry."""
    lines = (f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def dump_redis(client):
    """Each key's type and content. Results, which Redis holds compressed, are written out."""
    readers = {
        "string": lambda key: client.get(key).decode(),
        "zlib": lambda key: json.loads(zlib.decompress(client.get(key))),
        "hash": lambda key: {name.decode(): value.decode() for name, value in client.hgetall(key).items()},
        "list": lambda key: [item.decode() for item in client.lrange(key, 0, -1)],
        "set": lambda key: sorted(item.decode() for item in client.smembers(key)),
        "zset": lambda key: {item.decode(): score for item, score in client.zrange(key, 0, -1, withscores=True)},
    }
    keys = sorted(key for key in map(bytes.decode, client.keys("gstar:*")) if not key.startswith(_FLEETING))
    kinds = {key: "zlib" if key.endswith(":result") else client.type(key).decode() for key in keys}
    return {key: [kind, readers[kind](key)] for key, kind in kinds.items()}


@dataclass(frozen=True)
class Release:
    folder: Path

    def _read(self, name):
        return json.loads((self.folder / name).read_text("utf-8"))

    @cached_property
    def interface(self):
        return self._read("interface.json")

    @cached_property
    def records(self):
        return self._read("redis.json")

    @cached_property
    def dataset(self):
        """As the release described it."""
        return self._read("sent.json")["dataset"]

    @cached_property
    def jobs(self):
        """By name: each one's id, analysis, request and status."""
        return {name: job for name, job in self._read("sent.json").items() if name != "dataset"}

    @cached_property
    def table(self):
        return pa.ipc.open_file(self.folder / "files" / "datasets" / f"{self.dataset['id']}.arrow").read_all()

    def result(self, name):
        return self.records[f"gstar:job:{self.jobs[name]['id']}:result"][1]

    def restore(self, client, state_dir):
        writers = {
            "string": client.set,
            "zlib": lambda key, result: client.set(key, zlib.compress(json.dumps(result).encode())),
            "hash": lambda key, fields: client.hset(key, mapping=fields),
            "list": lambda key, items: client.rpush(key, *items),
            "set": lambda key, items: client.sadd(key, *items),
            "zset": client.zadd,
        }
        for key, (kind, content) in self.records.items():
            writers[kind](key, content)
        shutil.copytree(self.folder / "files", state_dir / "files")


RELEASES = {folder.name: Release(folder) for folder in sorted((Path(__file__).parent / "recorded").glob("*"))}
FINISHED = [
    (commit, name)
    for commit, release in RELEASES.items()
    for name, job in release.jobs.items()
    if job["status"] == "succeeded"
]
"""Each release's jobs that have a result."""


def differences(released, today, place="result"):
    """Where today's answer lacks or changes something. It may hold more, and round its last digits otherwise."""
    if isinstance(released, dict) and isinstance(today, dict):
        for key, value in released.items():
            yield from differences(value, today[key], f"{place}.{key}") if key in today else [f"{place}.{key} is gone"]
    elif isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        for index, pair in enumerate(zip(released, today, strict=True)):
            yield from differences(*pair, f"{place}[{index}]")
    elif isinstance(released, float) and isinstance(today, float):
        if abs(today - released) > 1e-7 * abs(released) + 1e-12:
            yield f"{place} was {released} and is {today}"
    elif released != today:
        yield f"{place} was {released!r} and is {today!r}"


def figures_of(result):
    """A result without its sentences, which a later release may improve, and without its version."""
    if isinstance(result, list):
        return [figures_of(item) for item in result]
    if isinstance(result, dict):
        return {name: figures_of(value) for name, value in result.items() if name not in _WORDS}
    return result
