import csv
import io
import shutil
import subprocess
import zipfile

import openpyxl
import pytest

from gstar_core.data.labels import labels_of
from gstar_core.data.readers import ReadOptions, read_table
from gstar_core.errors import InputError

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")


def run_r(script, folder):
    subprocess.run(["Rscript", "-"], input=script.encode(), cwd=folder, check=True, capture_output=True)


def load(content, **options):
    return read_table(content.encode() if isinstance(content, str) else content, ReadOptions(**options))


def columns(content, **options):
    return load(content, **options).table.to_pydict()


def labels(content, **options):
    found = {column.name: labels_of(column) for column in load(content, **options).table.schema}
    return {name: (each.variable, each.values or None) for name, each in found.items() if each.variable or each.values}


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


def as_csv(rows):
    csv.writer(file := io.StringIO()).writerows(rows)
    return file.getvalue()


def as_workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()
