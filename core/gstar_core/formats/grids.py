"""Lays one table out for reading: no empty columns, no repeated labels, nothing wider than a page."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from gstar_core.formats.blocks import Block, Facts, Grid, Items, Paragraph
from gstar_core.formats.labels import Labelling
from gstar_core.formats.tables import Dump, Table
from gstar_core.formats.wording import cell, label, level

_ESTIMATE = ("bound", "estimate", "std_error", "statistic", "df_num", "df", "p_value", "conf_low", "conf_high")
_KEYS = (
    "model",
    "design",
    "equation",
    "outcome",
    "cohort",
    "control",
    "kind",
    "restriction",
    "test",
    "period",
    "event_time",
    "term",
    "hypothesis",
    "dimension",
    "level",
    "method",
    "finer",
    "coarser",
    "cluster",
    "measure",
)
_QUIET_AT_ZERO = ("invalid_draws", "ties", "singular")
_LEVEL_TEST = ("n_finer", "n_coarser", "statistic", "df_num", "p_value", "p_value_asymptotic")
_IN_SENTENCES = ("description", "assumption", "note", "strata")
_OF_THE_DRAWS = ("replications", "enumerated", "p_value_se")
_MOST_COLUMNS = 8
_MOST_CLUSTERS = 10
_MOST_TURNED = 4


def grouped(records: Sequence[Dump], *keys: str) -> dict[tuple[Any, ...], list[Dump]]:
    """The records by their values of these keys, in the order in which those first appear."""
    groups: dict[tuple[Any, ...], list[Dump]] = {}
    for record in records:
        groups.setdefault(tuple(map(record.get, keys)), []).append(record)
    return groups


def _tabulated_columns(table: Table) -> list[str]:
    """A table's columns, but for those that are shown as sentences or not at all."""
    hidden: set[str] = set(_IN_SENTENCES)
    if table.name in ("tests", "index"):
        hidden |= {"reason", "outcome"}
    if table.name == "sensitivity":
        hidden.add("reliability")
    if table.name == "methods":
        hidden |= set(_OF_THE_DRAWS)
    return [name for name in table.columns if name not in hidden]


def _main_figures(table: Table, figures: list[str]) -> list[str]:
    """The columns of the first grid: a test's usual figures, or else all if they fit."""
    if "conf_low" in table.columns:
        return [column for column in _ESTIMATE if column in figures]
    if "finer" in table.columns:
        return [column for column in figures if column in _LEVEL_TEST]
    return figures if len(figures) <= _MOST_COLUMNS else []


@dataclass(frozen=True)
class Style:
    """What differs between the formats in how figures and labels are shown."""

    digits: int = 4
    interval_labels: tuple[str, str] = ("{} lower", "{} upper")
    longest_label: int = 40


class Layout:
    """Turns one result's tables into blocks."""

    def __init__(self, result: Dump, style: Style) -> None:
        self.style = style
        self.labelling = Labelling(result, style.longest_label)
        self.confidence = level(result["settings"].get("confidence") or 0.95)

    def blocks(self, table: Table, *, whole: bool) -> Iterator[Block]:
        """The grids and sentences that show a table. `whole` lists every cluster rather than the first few."""
        records = table.records()
        if not records:
            yield Paragraph("None.")
        elif table.name == "vcov":
            yield from self._matrix(table)
        elif table.name in ("fit", "serial_correlation"):
            yield Facts([(label(name), self.cell(records[0], name)) for name, v in records[0].items() if v is not None])
        elif table.name == "clusters":
            for group in grouped(records, "dimension", "hypothesis").values():
                shown = group if whole else group[:_MOST_CLUSTERS]
                remark = f"first {len(shown)} of {len(group):,} listed" if len(shown) < len(group) else ""
                yield from self._grids(table, shown, remark)
        elif table.name in ("methods", "distributions"):
            for group in grouped(records, "hypothesis" if table.name == "methods" else "dimension").values():
                yield from self._grids(table, group)
            if phrases := {row["method"]: row["description"] for row in records if row.get("description")}:
                yield Items([f"{method}: {phrase}." for method, phrase in phrases.items()])
            if notes := [f"{row['method']}: {row['note']}" for row in records if row.get("note")]:
                yield Items(notes)
        else:
            yield from self._grids(table, records)
            sentences = (row.get(name) for name in _IN_SENTENCES for row in records)
            yield from map(Paragraph, dict.fromkeys(filter(None, sentences)))
            yield from (Paragraph(f"{row['hypothesis']}: {row['note']}") for row in records if row.get("note"))
            reasons = [
                f"Why {row['method']} for the {row['hypothesis']}: {row['reason']}."
                for row in records
                if table.name == "tests" and row.get("reason")
            ]
            yield from map(Paragraph, reasons)

    def cell(self, record: Dump, column: str) -> str:
        """One cell of a record as text."""
        value = record.get(column)
        if value is None and column in ("conf_low", "conf_high") and record.get("confidence_set"):
            return "-inf" if column == "conf_low" else "inf"
        if column == "measure":
            return label(str(value))
        are_sizes = record.get("measure") == "n_obs" and column != "coefficient_of_variation"
        return cell("n_obs" if are_sizes else column, value, self.style.digits, record.get("replications"))

    def _label(self, column: str) -> str:
        ends = dict(zip(("conf_low", "conf_high"), self.style.interval_labels, strict=True))
        return ends[column].format(self.confidence) if column in ends else label(column)

    def _grids(self, table: Table, records: Sequence[Dump], remark: str = "") -> Iterator[Block]:
        """Some records as one grid of their main figures, and further grids for the rest."""
        columns = [name for name in _tabulated_columns(table) if self._is_worth_showing(name, records)]
        keys = [column for column in columns if column in _KEYS]
        figures = [column for column in columns if column not in _KEYS]

        # A key that all rows share moves to the caption, as long as one is left to name the rows.
        shared = [key for key in keys if figures and len({record[key] for record in records} - {None}) == 1]
        if len(shared) == len(keys):
            shared = shared[1:]
        keys = [key for key in keys if key not in shared]
        examples = (next(record for record in records if record[key] is not None) for key in shared)
        caption = "; ".join(filter(None, [*map(self._caption, shared, examples), remark]))

        main = _main_figures(table, figures)
        rest = sorted((column for column in figures if column not in main), key=lambda name: "band" not in name)
        if main or not rest:
            yield self._grid(table, records, [*keys, *main], caption)
            caption = ""

        # The other figures are shown only for the rows that have some.
        records = [record for record in records if any(record[column] not in (None, []) for column in rest)]
        if rest == ["confidence_set"]:
            records = [record for record in records if self._is_worth_showing(rest[0], [record])]
        if len(rest) > 2 and len(records) <= _MOST_TURNED:
            yield self._turned(records, keys, rest, caption)
            return
        for start in range(0, len(rest), _MOST_COLUMNS - 2):
            yield self._grid(table, records, [*keys, *rest[start : start + _MOST_COLUMNS - 2]], caption)

    def _caption(self, key: str, record: Dump) -> str:
        meaning = self.labelling.of(record, key)
        return f"{label(key)}: {record[key]}{f' ({meaning})' if meaning else ''}"

    @staticmethod
    def _is_worth_showing(column: str, records: Sequence[Dump]) -> bool:
        """Whether a column says anything of these records that the others do not."""
        values = [record[column] for record in records if record[column] is not None]
        if column == "confidence_set":
            return any(len(intervals) != 1 for intervals in values)
        if column in ("conf_low", "conf_high"):
            return any(
                r["conf_low"] is not None or r["conf_high"] is not None or r.get("confidence_set") for r in records
            )
        if column == "null_value":
            # A hypothesis names its own null value.
            return "conf_low" not in records[0]
        if column in _QUIET_AT_ZERO:
            return any(values)
        return column == "p_value" or (bool(values) and column != "recommended")

    def _grid(self, table: Table, records: Sequence[Dump], columns: Sequence[str], caption: str) -> Grid:
        """These columns of the records, each followed by the data's labels for it if there are any."""
        header = []
        cells = []
        numeric = []
        for column in columns:
            header.append(self._label(column))
            cells.append([self.cell(record, column) for record in records])
            numeric.append(column not in table.text_columns)
            if any(meanings := [self.labelling.of(record, column) for record in records]):
                header.append("Label")
                cells.append(meanings)
                numeric.append(False)
        return Grid(
            header=header,
            rows=list(zip(*cells, strict=True)),
            numeric=numeric,
            caption=caption,
            marked=[index for index, record in enumerate(records) if record.get("recommended")],
        )

    def _turned(self, records: Sequence[Dump], keys: Sequence[str], columns: Sequence[str], caption: str) -> Grid:
        """The same figures with a column for each record, which reads better where the records are few."""
        header = [", ".join(filter(None, (self.cell(record, key) for key in keys))) for record in records]
        rows = [[self._label(column), *(self.cell(record, column) for record in records)] for column in columns]
        return Grid(header=["", *header], rows=rows, numeric=[False, *(True for _ in records)], caption=caption)

    def _matrix(self, table: Table) -> Iterator[Grid]:
        """A variance matrix, in as many grids as its width needs."""
        for start in range(1, len(table.columns), _MOST_COLUMNS - 2):
            part = slice(start, start + _MOST_COLUMNS - 2)
            rows = [[row[0], *(cell("", value, self.style.digits) for value in row[part])] for row in table.rows]
            yield Grid(
                header=["", *table.columns[part]], rows=rows, numeric=[False, *(True for _ in table.columns[part])]
            )
