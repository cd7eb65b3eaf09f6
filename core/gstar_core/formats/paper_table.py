"""Lays the result of `table` out as a paper shows it, with a column for each model, perhaps in several panels."""

from collections.abc import Iterable, Iterator, Sequence

from gstar_core.formats import paper_cells as cells
from gstar_core.formats.blocks import Grid
from gstar_core.formats.grids import grouped
from gstar_core.formats.paper_cells import Names
from gstar_core.formats.paper_outcomes import outcomes_grid
from gstar_core.formats.tables import Dump

Rows = list[list[str]]


class _Panel:
    """The models that stand side by side. A shorter panel than the others is filled with empty cells."""

    def __init__(self, result: Dump, models: Sequence[Dump], width: int) -> None:
        self.result = result
        self.models = models
        self.blanks = [""] * (width - len(models))
        self.names = Names(result)

    @property
    def headings(self) -> list[str]:
        """The row of the models' names, or of their outcomes."""
        return ["", *(model["name"] or self.names.of(model["outcome"]) for model in self.models), *self.blanks]

    def estimates(self) -> Iterator[list[str]]:
        """The rows of the terms that any of its models shows."""
        numbers = {model["model"] for model in self.models}
        own = [row for row in self.result["estimates"] if row["model"] in numbers]
        for rows in grouped(own, "term").values():
            by_model = {row["model"]: row for row in rows}
            places = cells.places_for(rows, self.result["settings"]["digits"])
            columns = [cells.estimate_cells(by_model.get(model["model"]), model, places) for model in self.models]
            yield from ([*row, *self.blanks] for row in cells.stacked(self.names.of(rows[0]["term"]), columns))

    def own_cells(self, described: Iterable[tuple[str, list[str]]]) -> Rows:
        """Its part of some rows that have a cell for every model of the table."""
        return [
            [name, *(texts[model["model"] - 1] for model in self.models), *self.blanks] for name, texts in described
        ]


def _apart(by_panel: Sequence[Rows]) -> tuple[Rows, list[Rows]]:
    """The rows that are the same in every panel, and each panel's others. Empty rows are left out."""
    shared = [row for row in by_panel[0] if all(row in rows for rows in by_panel)]
    own = [[row for row in rows if row not in shared and any(row[1:])] for rows in by_panel]
    return [row for row in shared if any(row[1:])], own


def paper_grid(result: Dump) -> Grid:
    """The table's cells, with the rules between its parts."""
    if result["settings"].get("outcomes_as_rows"):
        return outcomes_grid(result)
    models = result["models"]
    names = Names(result)
    by_title = grouped(models, "panel")
    width = max(map(len, by_title.values()))
    panels = [_Panel(result, own, width) for own in by_title.values()]

    specifications = list(cells.specification_cells(models, names))
    statistics = [
        *cells.test_cells(result, models),
        *cells.joint_test_cells(result, models),
        *cells.mean_cells(result, models),
        *cells.sample_cells(models, names),
        *cells.fit_cells(models),
    ]
    shared_headings, own_headings = _apart([[panel.headings] for panel in panels])
    shared_specifications, own_specifications = _apart([panel.own_cells(specifications) for panel in panels])
    shared_statistics, own_statistics = _apart([panel.own_cells(statistics) for panel in panels])

    parts = [
        [*[[title, *[""] * width]] * bool(title), *headings, *panel.estimates(), *described, *measured]
        for (title,), panel, headings, described, measured in zip(
            by_title, panels, own_headings, own_specifications, own_statistics, strict=True
        )
    ]
    parts += [[*shared_specifications, *cells.own_rows(result, width)], shared_statistics]
    header = ["", *(f"({number})" for number in range(1, width + 1))]
    return Grid.in_parts(header, shared_headings, parts)
