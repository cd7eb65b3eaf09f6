"""Programs from outside Python that some tests need."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.processes import environment

CLIENTS = Path(__file__).parents[2] / "clients"


def absent(what):
    if os.environ.get("CI"):
        pytest.fail(f"{what} is not installed, and CI must not skip its tests")
    pytest.skip(f"{what} is not installed")


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or absent(names[0])


def install_r_package(library):
    """Installs clients/r in that folder, and returns the environment in which R finds it."""
    needed = ["generics", "haven", "httr2", "jsonlite", "testthat"]
    check = "quit(status = !all(commandArgs(TRUE) %in% rownames(installed.packages())))"
    if subprocess.run([program("Rscript"), "-e", check, *needed], check=False).returncode:
        absent(f"one of the R packages {', '.join(needed)}")
    subprocess.run(["R", "CMD", "INSTALL", "--no-docs", "-l", library, CLIENTS / "r"], check=True, capture_output=True)
    libraries = os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))
    return environment(R_LIBS=libraries, LC_ALL="C.UTF-8")
