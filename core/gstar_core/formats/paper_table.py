"""Lays the result of `table` out as a paper shows it: a column for each model."""

import math
import re
from collections.abc import Iterator, Sequence

from gstar_core.formats.blocks import Grid
from gstar_core.formats.labels import Labelling
from gstar_core.formats.tables import Dump

_STATISTICS = {
    "r_squared": ("R²", 3),
    "within_r_squared": ("Within R²", 3),
    "pseudo_r_squared": ("Pseudo R²", 3),
    "kleibergen_paap_f": ("First-stage F", 1),
}
_ESTIMATORS = {"ols": "OLS", "gmm": "GMM", "liml": "LIML", "cue": "CUE"}
_MOST_PLACES = 12


def _fixed(value: float | None, places: int) -> str:
    if value is None:
        return ""
    return f"{value:,.{places}f}" if abs(value) < 1e15 else f"{value:.{places}e}"


def _places(rows: Sequence[Dump], digits: int) -> int:
    errors = [row["std_error"] for row in rows if row["std_error"]]
    return min(max([digits, *(1 - math.floor(math.log10(error)) for error in errors)]), _MOST_PLACES)


def _in_brackets(row: Dump, kind: str, places: int) -> str:
    if kind == "p_value" and (value := row["bootstrap_p_value"]) is not None:
        # That no draw was as extreme says only that p is below one over their number.
        least = max(math.ceil(1000 / row["replications"]) / 1000, 0.001) if value == 0 else 0.001
        shown = next((n for n in range(3, 7) if round(value, n) not in (0.01, 0.05, 0.1)), 3)
        return f"[<{least:.3f}]" if value < least else f"[{value:.{shown}f}]"
    if kind != "interval" or row["confidence_set"] is None:
        return ""
    low, high = _fixed(row["bootstrap_low"], places) or "-inf", _fixed(row["bootstrap_high"], places) or "inf"
    return f"[{low}, {high}]" if row["confidence_set"] else "[empty]"


class _Names:
    def __init__(self, result: Dump) -> None:
        self._given, self._labelling = {"Intercept": "Constant"} | result["settings"]["labels"], Labelling(result, 60)

    def of(self, name: str) -> str:
        return str(self._given.get(name) or self._labelling.term(name) or name)

    def of_cells(self, name: str) -> str:
        return str(self._given.get(name) or " × ".join(map(self.of, name.split("^"))))

    def of_effect(self, name: str) -> str:
        if name not in self._given and (slope := re.fullmatch(r"(.*)\[(.*)\]", name)):
            return f"{self.of_cells(slope[1])} slopes on {self.of(slope[2])}"
        return f"{self.of_cells(name)} fixed effects"


def _estimator(model: Dump) -> str:
    is_instrumented = model["estimator"] == "ols" and model["formula"].count("~") > 1
    name: str = model["estimator"]
    return "2SLS" if is_instrumented else _ESTIMATORS.get(name) or name.replace("_", " ").capitalize()


def _estimates(result: Dump, names: _Names) -> Iterator[list[str]]:
    by_term: dict[str, dict[int, Dump]] = {}
    for row in result["estimates"]:
        by_term.setdefault(row["term"], {})[row["model"]] = row
    for term, rows in by_term.items():
        places, cells = _places(list(rows.values()), result["settings"]["digits"]), []
        for model in result["models"]:
            if (row := rows.get(model["model"])) is None:
                cells.append(("", "", ""))
                continue
            estimate, error = (_fixed(row[name], places) for name in ("estimate", "std_error"))
            cells.append(
                (estimate + "*" * row["stars"], f"({error or '.'})", _in_brackets(row, model["brackets"], places))
            )
        lines = zip((names.of(term), "", ""), zip(*cells, strict=True), strict=True)
        yield from ([name, *line] for name, line in lines if name or any(line))


def _specifications(models: Sequence[Dump], names: _Names) -> Iterator[list[str]]:
    if set(estimators := list(map(_estimator, models))) != {"OLS"}:
        yield ["Estimator", *estimators]
    for effect in dict.fromkeys(name for model in models for name in model["fixed_effects"]):
        yield [names.of_effect(effect), *("Yes" if effect in model["fixed_effects"] else "No" for model in models)]
    if any(model["has_other_controls"] for model in models):
        yield ["Other controls", *("Yes" if model["has_other_controls"] else "No" for model in models)]


def _statistics(models: Sequence[Dump], names: _Names) -> Iterator[list[str]]:
    yield ["Observations", *(f"{model['n_obs']:,}" for model in models)]
    if len({tuple(model["clustered_by"]) for model in models}) > 1:
        yield ["Clustered by", *(", ".join(map(names.of_cells, model["clustered_by"])) for model in models)]
    yield ["Clusters (G)", *("; ".join(f"{count:,}" for count in model["n_clusters"]) for model in models)]
    yield ["Effective clusters (G*)", *(_fixed(model["g_star"], 1) for model in models)]
    for key, (name, places) in _STATISTICS.items():
        yield [name, *(_fixed(model[key], places) for model in models)]


def paper_grid(result: Dump) -> Grid:
    models, names = result["models"], _Names(result)
    headings = ["", *(model["name"] or names.of(model["outcome"]) for model in models)]
    statistics = [row for row in _statistics(models, names) if any(row[1:])]
    rows, rules = [headings], []
    for part in filter(None, (list(_estimates(result, names)), list(_specifications(models, names)), statistics)):
        rules.append(len(rows))
        rows += part
    header = ["", *(f"({model['model']})" for model in models)]
    return Grid(header=header, rows=rows, numeric=[False, *(True for _ in models)], rules=rules)
