"""Programs from outside Python that some tests need."""

import os
import shutil
import subprocess
import sysconfig
from functools import cache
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


@cache
def r_installations():
    """The folder of each R on the PATH, so that the package is tested with several versions of R and httr2."""
    found = (shutil.which("Rscript", path=folder) for folder in os.get_exec_path())
    return list(dict.fromkeys(Path(each).resolve().parent for each in found if each))


def has_packages(folder, *names):
    check = "quit(status = !all(commandArgs(TRUE) %in% rownames(installed.packages())))"
    return subprocess.run([folder / "Rscript", "-e", check, *names], check=False).returncode == 0


def install_r_package(library, *others, folder=None):
    """Installs clients/r for an R that has the `others` too, and returns the environment in which that R finds it."""
    needed = ["generics", "haven", "httr2", "jsonlite", "testthat", *others]
    folder = next((each for each in ([folder] if folder else r_installations()) if has_packages(each, *needed)), None)
    if folder is None:
        absent(f"R with the packages {', '.join(needed)}")
    command = [folder / "R", "CMD", "INSTALL", "--no-docs", "-l", library, CLIENTS / "r"]
    subprocess.run(command, check=True, capture_output=True)
    libraries = os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))
    path = os.pathsep.join([str(folder), sysconfig.get_path("scripts"), os.environ["PATH"]])
    return environment(R_LIBS=libraries, LC_ALL="C.UTF-8", PATH=path)
