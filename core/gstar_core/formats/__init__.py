"""One result, encoded at the edge from a table of formats."""

from gstar_core.formats.catalog import FORMATS, Format, choose_format, encode
from gstar_core.formats.tables import check_table

__all__ = ["FORMATS", "Format", "check_table", "choose_format", "encode"]
