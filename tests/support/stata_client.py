"""The files that pass between gstar.ado and gstar, written and read as the ado does."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

_LOCALS = """analysis anything formula cluster robust vce subset hypotheses level reps models options if in weight
    absorb endogenous instruments dataset wvar marker unit time delta"""


def request_text(*estimates, **typed):
    """As gstar_write_request."""
    lines = dict.fromkeys(_LOCALS.split(), "") | {"analysis": "regression"} | typed
    return "".join(f"{name} {text}\n" for name, text in lines.items()) + "".join(estimates)


def estimates_text(command, n_obs, coefficients, sample="__000001"):
    """As gstar_write_estimates. A name without an equation gets an empty one."""
    lines = [f"cmdline {command}", f"sample {sample}", f"N {n_obs:24.16e}"]
    lines += [f"b {value:24.16e} {name if ':' in name else f':{name}'}" for name, value in coefficients.items()]
    return "".join(f"{line}\n" for line in lines)


def estimates_of(command, frame, formula, sample="__000001"):
    """What Stata would hold after a regression on plain variables, by statsmodels."""
    fit = smf.ols(formula, frame[frame[sample] == 1]).fit()
    return estimates_text(command, fit.nobs, fit.params.rename({"Intercept": "_cons"}), sample)


def loaded(answer):
    """As gstar_load: all that is stored, by name, and the lines of the printout."""
    stored = {"printout": []}
    for word, _, rest in (line.partition(" ") for line in answer.split("\n")):
        name, _, text = rest.partition(" ")
        if word == "print":
            stored["printout"].append(rest)
        elif word in ("scalar", "local", "macro"):
            stored[name] = text if word == "macro" else float(text)
        elif word == "matrix":
            target, parts = name, {"row": [], "column": [], "values": []}
        elif word in ("row", "column", "values"):
            parts[word] += rest.split(" ")
        elif word == "end":
            cells = np.array([np.nan if each == "." else float(each) for each in parts["values"]])
            stored[target] = pd.DataFrame(cells.reshape(len(parts["row"]), -1), parts["row"], parts["column"])
    return stored


def file_text(name, text):
    """As gstar_write_file."""
    return "".join(f"{name} {line}\n" for line in text.splitlines())
