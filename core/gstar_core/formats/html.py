"""One HTML file with its style and plots inside, and no script."""

from functools import cache
from importlib import resources
from typing import TYPE_CHECKING

from gstar_core.formats.document import document_of
from gstar_core.formats.grids import Style
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import visible

if TYPE_CHECKING:
    from jinja2 import Template


def as_html(result: Dump, table: str | None) -> str:
    """A result, or one table of it, as a page that needs no other file."""
    from gstar_core.formats.plots import plots_of

    return _template().render(
        document=document_of(result, table, Style(longest_label=80)),
        version=result["version"],
        plots_of=lambda name: plots_of(result, name),
    )


@cache
def _template() -> "Template":
    from jinja2 import Environment, StrictUndefined
    from markupsafe import Markup

    files = resources.files(__package__)
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else visible(str(value)),
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    style = Markup(files.joinpath("result.css").read_text("utf-8"))
    return environment.from_string(files.joinpath("result.html").read_text("utf-8"), {"style": style})
