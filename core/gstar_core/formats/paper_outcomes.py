"""Lays the result of `table` out with a row for each outcome, as trials show their results and their balance."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from gstar_core.formats import paper_cells as cells
from gstar_core.formats.blocks import Grid
from gstar_core.formats.grids import grouped
from gstar_core.formats.paper_cells import Names
from gstar_core.formats.tables import Dump


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: dict[int, list[str]]
    """By model, the cells that stand one under another."""
    position: int
    """Which of an outcome's models it is about, from 1."""
    leads: bool = False
    """Whether it is the first with that model's estimates, and so has its number and its description."""


def _columns_of(position: int, described: Iterable[tuple[str, list[str]]], models: Sequence[Dump]) -> Iterator[_Column]:
    """A column for each of these descriptions that is not empty."""
    for heading, texts in described:
        if any(texts):
            by_model = {model["model"]: [text, "", "", ""] for model, text in zip(models, texts, strict=True)}
            yield _Column(heading, by_model, position)


def _arm_columns(result: Dump, names: Names, places: dict[int, int]) -> Iterator[_Column]:
    """Each arm's mean, over its standard deviation."""
    for (treatment, arm), rows in grouped(result.get("arms", []), "treatment", "arm").items():
        by_model = {}
        for row in rows:
            mean, spread = (cells.fixed(row[name], places[row["model"]]) for name in ("mean", "std_deviation"))
            by_model[row["model"]] = [mean, f"({spread or '.'})", "", ""]
        heading = names.of_arm(treatment, arm)
        if heading == arm and arm in ("0", "1") and {each["arm"] for each in result["arms"]} == {"0", "1"}:
            heading = "Treated" if arm == "1" else "Control"
        yield _Column(f"{heading} mean", by_model, 1)


def _columns(result: Dump, names: Names) -> Iterator[_Column]:
    by_number = {model["model"]: model for model in result["models"]}
    of_models = grouped(result["estimates"], "model")
    places = {number: cells.places_for(of_models[number,], result["settings"]["digits"]) for number in by_number}
    for (position,), models in sorted(grouped(result["models"], "column").items()):
        if position == 1:
            yield from list(_arm_columns(result, names, places)) or _columns_of(
                1, cells.mean_cells(result, models), models
            )
        own = [row for row in result["estimates"] if by_number[row["model"]]["column"] == position]
        for order, ((term,), rows) in enumerate(grouped(own, "term").items()):
            by_model = {
                row["model"]: cells.estimate_cells(row, by_number[row["model"]], places[row["model"]]) for row in rows
            }
            name = next((model["name"] for model in models if model["name"]), None)
            yield _Column(f"{name}: " * bool(name) + names.of(term), by_model, position, leads=order == 0)
        yield from _columns_of(position, cells.test_cells(result, models), models)
        yield from _columns_of(position, [("N", [f"{model['n_obs']:,}" for model in models])], models)


def _summary(texts: Sequence[str]) -> str:
    """One cell for what several models say."""
    distinct = sorted(set(texts) - {""}, key=lambda text: (len(text), text))
    if distinct == ["No", "Yes"]:
        return "Some"
    if len(distinct) > 1 and all(text.replace(",", "").replace(".", "").isdigit() for text in distinct):
        return f"{distinct[0]} to {distinct[-1]}"
    return "; ".join(distinct)


def _footer(
    described: Iterable[tuple[str, list[str]]], models: Sequence[Dump], columns: Sequence[_Column]
) -> list[list[str]]:
    """Rows that sum up the models of each position, under the column that leads it."""
    rows = []
    for name, texts in described:
        by_position: dict[int, list[str]] = {}
        for model, text in zip(models, texts, strict=True):
            by_position.setdefault(model["column"], []).append(text)
        rows.append([name, *(_summary(by_position.get(each.position, [])) * each.leads for each in columns)])
    return [row for row in rows if any(row[1:])]


def outcomes_grid(result: Dump) -> Grid:
    """The table's cells. An outcome's first model is in column (1), its second in (2), and so on."""
    models = result["models"]
    names = Names(result)
    columns = list(_columns(result, names))
    parts = []
    for (title,), of_the_panel in grouped(models, "panel").items():
        rows = [[title, *[""] * len(columns)]] * bool(title)
        for (outcome,), own in grouped(of_the_panel, "outcome").items():
            numbers = {model["column"]: model["model"] for model in own}
            stacks = [each.cells.get(numbers.get(each.position, 0), [""] * 4) for each in columns]
            rows += cells.stacked(names.of(outcome), stacks)
        parts.append(rows + _footer(cells.joint_test_cells(result, of_the_panel), of_the_panel, columns))

    count = max(model["column"] for model in models)
    own_rows = [
        [name, *(texts[each.position - 1] * each.leads for each in columns)]
        for name, *texts in cells.own_rows(result, count)
    ]
    _, *of_the_clusters = cells.sample_cells(models, names)
    parts.append([*_footer(cells.specification_cells(models, names), models, columns), *own_rows])
    parts.append(_footer(of_the_clusters, models, columns))
    header = ["", *(f"({each.position})" * each.leads for each in columns)]
    return Grid.in_parts(header, [["", *(each.heading for each in columns)]], parts)
