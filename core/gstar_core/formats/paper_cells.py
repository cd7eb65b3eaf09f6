"""The texts of a table for a paper: its names, its figures, and the rows that describe its models."""

import math
import re
from collections.abc import Iterator, Sequence

from gstar_core.formats.labels import Labelling
from gstar_core.formats.tables import Dump

_STATISTICS = {
    "r_squared": ("R²", 3),
    "within_r_squared": ("Within R²", 3),
    "pseudo_r_squared": ("Pseudo R²", 3),
    "kleibergen_paap_f": ("First-stage F", 1),
}
_ESTIMATORS = {"ols": "OLS", "gmm": "GMM", "liml": "LIML", "cue": "CUE"}
_ADJUSTED = {"romano_wolf": "p_romano_wolf", "q_value": "q_sharpened"}
_MOST_PLACES = 12
_PRODUCT = re.compile(r"(?<!:):(?!:)(?![^\[(]*[\])])")
"""A colon between the parts of an interaction."""
_CALL = re.compile(r"(?!C\(|factor\(|as\.factor\()[\w.]+\(")


def fixed(value: float | None, places: int) -> str:
    """A figure with so many decimal places, or nothing for null."""
    if value is None:
        return ""
    return f"{value:,.{places}f}" if abs(value) < 1e15 else f"{value:.{places}e}"


def places_for(rows: Sequence[Dump], digits: int) -> int:
    """The decimal places that give each of these estimates' standard errors two digits, and at least `digits`."""
    errors = [row["std_error"] for row in rows if row["std_error"]]
    return min(max([digits, *(1 - math.floor(math.log10(error)) for error in errors)]), _MOST_PLACES)


def probability(value: float, draws: int | None) -> str:
    """A p-value to three places, or more where rounding would put it on a customary level."""
    # That no draw was as extreme says only that p is below one over their number.
    least = max(math.ceil(1000 / draws) / 1000, 0.001) if value == 0 and draws else 0.001
    shown = next((n for n in range(3, 7) if round(value, n) not in (0.01, 0.05, 0.1)), 3)
    return f"<{least:.3f}" if value < least else f"{value:.{shown}f}"


def _in_brackets(row: Dump, kind: str, places: int) -> str:
    if kind != "interval":
        # Results stored before there were other tests in brackets have only the bootstrap's.
        value = row["bootstrap_p_value"] if row.get("bracket_p_value") is None else row["bracket_p_value"]
        return "" if value is None else f"[{probability(value, row['replications'])}]"
    if row["confidence_set"] is None:
        return ""
    low = fixed(row["bootstrap_low"], places) or "-inf"
    high = fixed(row["bootstrap_high"], places) or "inf"
    return f"[{low}, {high}]" if row["confidence_set"] else "[empty]"


def estimate_cells(row: Dump | None, model: Dump | None, places: int) -> list[str]:
    """The four cells of an estimate, one under another: itself, its error, the brackets and the braces."""
    if row is None or model is None:
        return [""] * 4
    adjusted = row.get(_ADJUSTED.get(model.get("braces", ""), ""))
    return [
        fixed(row["estimate"], places) + "*" * row["stars"],
        f"({fixed(row['std_error'], places) or '.'})",
        _in_brackets(row, model["brackets"], places),
        "" if adjusted is None else f"{{{probability(adjusted, row['replications'])}}}",
    ]


def stacked(name: str, columns: Sequence[Sequence[str]]) -> list[list[str]]:
    """The rows of some columns of cells, under one name, without those that are empty."""
    lines = [list(line) for line in zip(*columns, strict=True)]
    return [[name, *lines[0]], *(["", *line] for line in lines[1:] if any(line))]


class Names:
    """What a table calls things: by the request's labels, or else by the data's, or else by their own names."""

    def __init__(self, result: Dump) -> None:
        self._given = {"Intercept": "Constant"} | result["settings"]["labels"]
        self._labelling = Labelling(result, 60)

    def of(self, name: str) -> str:
        """A term, an outcome or a column. An expression stays as it was written, since a label is no part of one."""
        if name in self._given:
            return str(self._given[name])
        term, sign, base = name.partition(" vs ")
        if sign and (level := re.search(r"\[T\.(.*)\]$", term)):
            return f"{self.of(term)} vs {self._labelling.term(f'{term[: level.start()]}[T.{base}]') or base}"
        parts = _PRODUCT.split(name)
        labels = [self._given.get(part) or self._of_a_part(part) for part in parts]
        if not any(labels) or any(re.search(r" [-+*/=] ", part) and not _CALL.match(part) for part in parts):
            return name
        return " × ".join(label or part for label, part in zip(labels, parts, strict=True))

    def _of_a_part(self, part: str) -> str:
        return "" if _CALL.match(part) else self._labelling.term(part)

    def of_arm(self, treatment: str, arm: str) -> str:
        """One value of the treatment, by its label if it has one."""
        return str(self._given.get(f"{treatment}[T.{arm}]") or self._labelling.term(f"{treatment}[T.{arm}]") or arm)

    def of_cells(self, name: str) -> str:
        """A grouping, which may be the intersection of several."""
        return str(self._given.get(name) or " × ".join(map(self.of, name.split("^"))))

    def of_effect(self, name: str, trends: Sequence[str]) -> str:
        """A set of fixed effects or of slopes. The slopes on a period are among the `trends`."""
        if not (slope := re.fullmatch(r"(.*)\[(.*)\]", name)):
            return f"{self.of_cells(name)} fixed effects"
        if name in self._given:
            return str(self._given[name])
        if name in trends:
            return f"{self.of_cells(slope[1])} trends ({self.of(slope[2])})"
        return f"{self.of_cells(slope[1])} slopes on {self.of(slope[2])}"


def _estimator(model: Dump) -> str:
    is_instrumented = model["estimator"] == "ols" and model["formula"].count("~") > 1
    name: str = model["estimator"]
    return "2SLS" if is_instrumented else _ESTIMATORS.get(name) or name.replace("_", " ").capitalize()


def specification_cells(models: Sequence[Dump], names: Names) -> Iterator[tuple[str, list[str]]]:
    """The rows that say what each of these models holds, each with its name."""
    if set(estimators := list(map(_estimator, models))) != {"OLS"}:
        yield "Estimator", estimators
    trends = [name for model in models for name in model.get("trends", ())]
    for effect in dict.fromkeys(name for model in models for name in model["fixed_effects"]):
        yield names.of_effect(effect, trends), ["Yes" if effect in model["fixed_effects"] else "No" for model in models]
    if any(model["has_other_controls"] for model in models):
        yield "Other controls", ["Yes" if model["has_other_controls"] else "No" for model in models]


def mean_cells(result: Dump, models: Sequence[Dump]) -> Iterator[tuple[str, list[str]]]:
    """The outcome's means, to as many places as a model's most precise estimate."""
    settings = result["settings"]
    shown = {"control_mean": "Control mean"} | (
        {"outcome_mean": "Outcome mean"} if settings.get("outcome_mean") else {}
    )
    for key, name in shown.items():
        yield name, [fixed(model.get(key), _places_of_a_mean(model.get(key), settings["digits"])) for model in models]


def _places_of_a_mean(mean: float | None, digits: int) -> int:
    return places_for([{"std_error": abs(mean or 0)}], digits)


def test_cells(result: Dump, models: Sequence[Dump]) -> Iterator[tuple[str, list[str]]]:
    """The recommended tests of each model, and their labels."""
    chosen = [row for row in result["estimates"] if row.get("reliability")]
    for key, name in {"method": "Test in brackets", "reliability": "Its reliability"}.items():
        by_model = ([row[key] for row in chosen if row["model"] == model["model"]] for model in models)
        yield name, ["; ".join(texts if len(set(texts)) > 1 else texts[:1]) for texts in by_model]


def sample_cells(models: Sequence[Dump], names: Names) -> Iterator[tuple[str, list[str]]]:
    """The rows about each model's observations and clusters."""
    yield "Observations", [f"{model['n_obs']:,}" for model in models]
    if len({tuple(model["clustered_by"]) for model in models}) > 1:
        yield "Clustered by", [", ".join(map(names.of_cells, model["clustered_by"])) for model in models]
    yield "Clusters (G)", ["; ".join(f"{count:,}" for count in model["n_clusters"]) for model in models]
    yield "Effective clusters (G*)", [fixed(model["g_star"], 1) for model in models]


def fit_cells(models: Sequence[Dump]) -> Iterator[tuple[str, list[str]]]:
    """The measures of fit."""
    for key, (name, places) in _STATISTICS.items():
        yield name, [fixed(model[key], places) for model in models]


def joint_test_cells(result: Dump, models: Sequence[Dump]) -> Iterator[tuple[str, list[str]]]:
    """The p-value of the test of each family as a whole, under each of its models."""
    tests = {number: test for test in result.get("joint_tests", ()) for number in test["models"]}
    own = [tests.get(model["model"]) for model in models]
    yield "Joint test, p-value", [probability(test["p_value"], test["replications"]) if test else "" for test in own]


def own_rows(result: Dump, count: int) -> list[list[str]]:
    """The rows of the user's own, for so many columns. One cell stands for all."""
    rows: dict[str, list[str]] = result["settings"].get("rows", {})
    return [[name, *(cells * count if len(cells) == 1 else cells)] for name, cells in rows.items()]
