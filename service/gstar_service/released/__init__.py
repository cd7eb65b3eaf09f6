"""Import paths that a release documented or exported, and whose code has since moved.

Each module here only re-exports, and users import it without `released`: `formats/` is `gstar_service.formats`.
"""
