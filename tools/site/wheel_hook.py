"""Puts the built manual into the wheel, so that an installed server needs no tool and no network to show it."""

import sys
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class ManualHook(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        sys.path.insert(0, self.root)
        from tools.site.building import BuildError, build

        site = Path(self.root, "build", "site")
        try:
            build(site, is_strict=False)
        except BuildError as error:
            # gstar works without its manual, so the installation goes on. The server then says what is missing.
            self.app.display_warning(f"The manual could not be built, and is left out:\n{error}")
            return
        # An editable installation serves the checkout's own folder, which `make docs` renews.
        if version != "editable":
            build_data["force_include"][str(site)] = "gstar_manual"
