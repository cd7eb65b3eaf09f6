"""`gstar columns`, which shows how a file is read."""

import shutil
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gstar.local import load
from gstar.source import source_of
from gstar_core.data.labels import labels_of
from gstar_core.data.readers import ReadOptions, describe_columns
from gstar_core.data.readers.columns import count_rows
from gstar_core.data.streams import Stream
from gstar_core.data.sums.files import notes_on_sums
from gstar_core.errors import listing
from gstar_core.formats.wording import visible


def show_columns(given: dict[str, Any], reading: ReadOptions) -> None:
    loaded, listed = load(source_of(given["data"], reading), reading), Table(box=None, pad_edge=False)
    for heading in ("column", "type", "missing", "first values", "label"):
        listed.add_column(heading, justify="right" if heading == "missing" else "left", overflow="fold")
    data = loaded.table
    table = data.probe() if isinstance(data, Stream) else data
    for described in describe_columns(table):
        name = described["name"]
        column, labels = table[name], labels_of(table.schema.field(name))
        values = dict.fromkeys(column.drop_null()[:1000].to_pylist())
        first = ", ".join(f"{each:.6g}" if isinstance(each, float) else str(each)[:20] for each in list(values)[:3])
        codes = listing([f"{code} = {text}" for code, text in labels.values.items()], 3)
        cells = (
            name,
            described["type"],
            f"{described['n_missing']:,}" if table is data else "?",
            first,
            "; ".join(filter(None, [labels.variable, codes])),
        )
        listed.add_row(*(Text(visible(cell)) for cell in cells))
    # In a pipe each column keeps to one line, for grep.
    console = Console(width=shutil.get_terminal_size((1000, 24)).columns)
    with console.capture() as captured:
        console.print(listed)
    lines = [line.rstrip() for line in captured.get().splitlines()]
    n_rows = count_rows(table) if table is data else data.num_rows
    print(*lines, "", f"{n_rows:,} rows.", *map(visible, [*loaded.notes, *notes_on_sums(table.schema)]), sep="\n")
