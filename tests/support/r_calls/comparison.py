"""Runs calls in R and in gstar, and says how each pair of answers compares."""

import json
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gstar_core import analyse
from gstar_core.data.readers import read_table
from gstar_core.errors import GstarError

PACKAGES = ("lfe", "fixest", "estimatr", "sandwich", "lmtest", "dplyr", "jsonlite")
SOUND = ("equal", "warned", "refused", "fails in R")
_UNNAMED = re.compile(r"^i(nteraction)?\(|poly.*:|:poly|::(:|$)")
"""The names that gstar does not read: cells of interaction(), a lone or blank level of i(), products with poly()."""


class Verdict(NamedTuple):
    kind: str
    """One of `SOUND`, or else what differs without a warning."""
    detail: str = ""


def printed_by_r(rscript, calls, folder):
    """What R prints for each call. It leaves its data in the folder."""
    (folder / "calls.json").write_text(json.dumps(calls))
    subprocess.run([rscript, Path(__file__).with_name("run.R"), folder], check=True, capture_output=True)
    return json.loads((folder / "printed.json").read_text())


def data_of(folder):
    return read_table(folder / "data.rds").table


def verdict(call, printed, data):
    try:
        result = analyse("regression", data, command=call)
    except GstarError as error:
        return Verdict("fails in R" if "error" in printed else "refused", error.detail)
    figures = np.array(printed.get("figures", []), float).reshape(-1, 3)
    if "u" not in printed.get("names", ()) or not ((figures[:, 1] > 1e-7) & (figures[:, 1] < 1e3)).all():
        return Verdict("fails in R", printed.get("error", "some errors are zero or without bound"))
    own = {row.term: (row.estimate, row.std_error, row.p_value) for row in result.coefficients}
    rows = np.array(list(own.values()), float)
    warning = "; ".join(each.message for each in result.warnings if each.code == "differs_from_program")
    may_keep = result.n_dropped["separated"] if "R keeps up to" in warning else 0
    if not result.n_obs <= printed["n_obs"] <= result.n_obs + may_keep:
        return Verdict("sample", f"{result.n_obs} rows for {printed['n_obs']}")
    witness = figures[printed["names"].index("u")]
    if "u" not in own or not _are_close(own["u"][0], witness[0], witness[1]):
        return Verdict("model", f"u is {own.get('u')} for {witness}")
    difference = _difference(rows[np.argsort(rows[:, 0])], figures[np.argsort(figures[:, 0])])
    if difference is None:
        is_named = not warning and not any(map(_UNNAMED.search, printed["names"]))
        return _by_name(call, printed["names"], figures, data) if is_named else Verdict("equal", warning)
    if not warning or (difference == "estimates" and "R's" not in warning and "R keeps" not in warning):
        return Verdict(difference, f"u has {own['u']} for {witness}; {list(own)} for {printed['names']}")
    return Verdict("warned", warning)


def _are_close(estimates, expected, errors):
    return bool(np.all(np.abs(estimates - expected) <= 1e-7 * np.abs(expected) + 1e-5 * errors))


def _difference(own, figures):
    if own.shape != figures.shape or not _are_close(own[:, 0], figures[:, 0], figures[:, 1]):
        return "estimates"
    if not np.allclose(own[:, 1], figures[:, 1], rtol=1e-5, atol=1e-12):
        return "errors"
    return None if np.allclose(own[:, 2], figures[:, 2], rtol=0, atol=2e-5) else "p-values"


def _by_name(call, names, figures, data):
    """Each of R's names must find its own coefficient."""
    try:
        tests = analyse("regression", data, command=call, hypotheses=names).tests
    except GstarError as error:
        return Verdict("names", error.detail)
    estimates = np.array([each.estimate for each in tests], float)
    return Verdict("equal" if _are_close(estimates, figures[:, 0], figures[:, 1]) else "names")
