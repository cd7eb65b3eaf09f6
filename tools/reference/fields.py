"""The page of every analysis's fields and tables. A field is described under the first analysis that has it."""

from collections import Counter, defaultdict

from gstar_core.analyses.registry import ANALYSES
from gstar_core.errors import in_words
from gstar_core.formats.tables import record_columns
from tools.reference.schemas import Field, fields_of

_INTRODUCTION = """# Fields

These are the options of each [analysis](analyses.md), and the tables of its result. A field has one name everywhere:
`weight_type` over HTTP, in Python and in R is `--weight-type` at the terminal. One value may stand for a list of one.

A field that the chosen method cannot honour is refused, unless it has its default value. A pasted
[command](commands.md) or `conventions` can change the defaults. Every result also has [some tables of its own settings
and warnings](formats.md#tables).
"""
_SHARED = "Shared fields"
_MOST_ANALYSES = 2 / 3


def _table(fields: list[Field]) -> list[str]:
    lines = ["| field | meaning |", "|---|---|"]
    for field in fields:
        meaning = " ".join(filter(None, [field.description, field.values, field.default])).replace("|", r"\|")
        lines.append(f"| `{field.name}` | {meaning} |")
    return [*lines, ""]


def _names(fields: list[Field]) -> str:
    return in_words([f"`{field.name}`" for field in fields])


def _fields_described_earlier(analysis: str, homes: dict[Field, str]) -> str:
    own = fields_of(analysis)
    borrowed = defaultdict(list)
    for field in own:
        if homes.get(field, _SHARED) != _SHARED:
            borrowed[homes[field]].append(field)
    names = {field.name for field in own}
    lacking = [field for field, home in homes.items() if home == _SHARED and field.name not in names]
    shared = "It takes the [shared fields](#shared-fields)" + (f", except {_names(lacking)}." if lacking else ".")
    others = (f"It takes {_names(fields)} as [`{home}`](#{home}) does." for home, fields in borrowed.items())
    return "\n".join([shared, *others, ""])


def _result_tables(analysis: str) -> list[str]:
    main = ANALYSES[analysis].result_type.main_table
    tables = {name: columns for name, columns in record_columns(analysis).items() if name not in ("warnings", "labels")}
    lines = ["| table of the result | columns |", "|---|---|"]
    for name in sorted(tables, key=lambda name: name != main):
        title = f"`{name}` (the main one)" if name == main else f"`{name}`"
        lines.append(f"| {title} | {', '.join(tables[name])} |")
    return [*lines, ""]


def page() -> str:
    counts = Counter(field for analysis in ANALYSES for field in fields_of(analysis))
    homes = {field: _SHARED for field, count in counts.items() if count >= _MOST_ANALYSES * len(ANALYSES)}
    lines = [_INTRODUCTION, f"## {_SHARED}\n", *_table(list(homes))]
    for name, analysis in ANALYSES.items():
        new = [field for field in fields_of(name) if field not in homes]
        lines += [f"## {name}\n", analysis.description + "\n", _fields_described_earlier(name, homes)]
        lines += _table(new) if new else []
        lines += _result_tables(name)
        homes |= dict.fromkeys(new, name)
    return "\n".join(lines).replace("G*", r"G\*")
