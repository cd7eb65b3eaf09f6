"""Now `gstar_core.formats`."""

from gstar_core.formats import FORMATS, Format, check_table, choose_format, encode

__all__ = ["FORMATS", "Format", "check_table", "choose_format", "encode"]
