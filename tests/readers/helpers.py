import shutil
import subprocess

import pytest

from gstar_core.data.readers import ReadOptions, describe_columns, read_table
from gstar_core.errors import InputError

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")


def run_r(script, folder):
    subprocess.run(["Rscript", "-"], input=script.encode(), cwd=folder, check=True, capture_output=True)


def load(content, **options):
    return read_table(content.encode() if isinstance(content, str) else content, ReadOptions(**options))


def columns(content, **options):
    return load(content, **options).table.to_pydict()


def labels(content, **options):
    described = describe_columns(load(content, **options).table)
    found = {each["name"]: (each.get("label"), each.get("value_labels")) for each in described}
    return {name: pair for name, pair in found.items() if any(pair)}


def notes(content, **options):
    return " ".join(load(content, **options).notes)


def refusal(content, **options):
    with pytest.raises(InputError) as caught:
        load(content, **options)
    return caught.value


def one_column(*cells, separator="\t"):
    return "".join(
        f"{row}{separator}{cell}\n" for row, cell in zip(["id", *range(len(cells))], ["x", *cells], strict=True)
    )
