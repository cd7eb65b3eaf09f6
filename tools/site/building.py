"""Gathers the pages in a temporary folder, and has Zensical make a site of them."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"

_FROM_THE_ROOT = {"README.md": "limits.md", "CONTRIBUTING.md": "contributing.md"}
"""The files outside docs/ that are pages too, with their names in the site."""


class BuildError(Exception):
    """The site could not be built. The message is what Zensical printed."""


def _limits_page(readme: str) -> str:
    """The README's section on limits, with its headings raised by one level."""
    section = readme[readme.index("## Limits\n") :].split("\n## ")[0]
    return re.sub(r"^#", "", section, flags=re.MULTILINE)


def pages() -> dict[str, str]:
    """Each page's text by its name, with links that hold within one folder."""
    texts = {path.name: path.read_text("utf-8") for path in sorted(DOCS.glob("*.md"))}
    for source, name in _FROM_THE_ROOT.items():
        texts[name] = (ROOT / source).read_text("utf-8").replace("](docs/", "](")
    texts["limits.md"] = _limits_page(texts["limits.md"])
    for source, name in _FROM_THE_ROOT.items():
        texts = {page: text.replace(f"](../{source}", f"]({name}") for page, text in texts.items()}
    return texts


def build(destination: Path, *, is_strict: bool) -> None:
    """Replaces `destination` with the site. A strict build fails on any warning, such as a link to nothing."""
    if destination.exists() and any(destination.iterdir()) and not (destination / "glossary.html").exists():
        raise BuildError(f"{destination} holds something other than the manual; name a new folder")
    with tempfile.TemporaryDirectory() as temporary:
        project = Path(temporary).resolve()
        shutil.copytree(DOCS, project / "docs", ignore=shutil.ignore_patterns("*.md", "site.toml"))
        shutil.copy(DOCS / "site.toml", project / "zensical.toml")
        shutil.copy(ROOT / "service/gstar_service/page/icon.svg", project / "docs")
        for name, text in pages().items():
            (project / "docs" / name).write_text(text, "utf-8")

        # The Markdown extensions of this package are imported by name.
        search_path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        done = subprocess.run(
            [sys.executable, "-m", "zensical", "build", *(["--strict"] if is_strict else [])],
            cwd=project,
            env=os.environ | {"PYTHONPATH": search_path},
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            check=False,
        )
        if done.returncode != 0 or not (project / "site" / "index.html").exists():
            raise BuildError(done.stdout + done.stderr)

        shutil.rmtree(destination, ignore_errors=True)
        shutil.copytree(project / "site", destination, ignore=shutil.ignore_patterns("*.map", "sitemap.*"))
