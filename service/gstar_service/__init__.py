"""The HTTP API, the processes of a server, and the `gstar` command that starts them."""

from pathlib import Path

# The modules in that folder import as `gstar_service.NAME`.
__path__.append(str(Path(__file__).with_name("released")))
