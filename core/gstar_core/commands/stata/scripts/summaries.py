"""What `summarize` and `count` leave in `r()`."""

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.commands.stata.scripts.steps import Step
from gstar_core.commands.stata.scripts.values import as_nan
from gstar_core.commands.translation import not_honoured


def percentile(values: Floats, percent: float) -> float:
    """Stata's, which is the mean of two neighbours where the share falls just between them."""
    return float(np.percentile(values, percent, method="averaged_inverted_cdf"))


def summarize(step: Step) -> None:
    """With analytic weights the variance has the factor N / (N - 1), and no percentiles are kept."""
    line, rows = step.line, step.chosen()
    has_detail = line.options.has("d:etail")
    is_mean_only = line.options.has("mean:only")
    kind, _, weight = (part.strip() for part in line.qualifiers.pop("weight", "a = 1").partition("="))
    step.finish()
    if step.groups is not None or not (line.varlist or line.name.startswith("cou")) or kind[:1] not in "aw":
        raise not_honoured(f"the results of this {line.name}")
    if not line.varlist:
        step.session.results = {"N": float(rows.sum())}
        return

    numbers = as_nan(step.session.memory.read(step.columns(line.varlist)[-1]))
    weights = as_nan(step.expression(weight).values())
    rows &= ~np.isnan(numbers) & (weights > 0)
    numbers = numbers[rows]
    weights = weights[rows]
    count = len(numbers)
    results = {"N": float(count), "sum": float(numbers @ weights), "sum_w": float(weights.sum())}
    if count:
        results |= {"mean": results["sum"] / results["sum_w"], "min": numbers.min(), "max": numbers.max()}
    if count > 1 and not is_mean_only:
        variance = float(np.average((numbers - results["mean"]) ** 2, weights=weights)) * count / (count - 1)
        results |= {"sd": variance**0.5, "Var": variance}
    if count and has_detail and weight == "1":
        results |= {f"p{percent}": percentile(numbers, percent) for percent in (1, 5, 10, 25, 50, 75, 90, 95, 99)}
    step.session.results = results
