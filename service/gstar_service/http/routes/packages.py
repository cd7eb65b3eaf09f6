"""The Stata and R packages of this version, for `net install` and `install.packages`. They need no key."""

import gzip
import io
import re
import tarfile
from functools import cache
from pathlib import Path

from fastapi import APIRouter, HTTPException, Response

import gstar_service
from gstar_core.version import __version__

router = APIRouter(include_in_schema=False)

_STATA_FILES = ("stata.toc", "gstar.pkg", "gstar.ado", "gstar.sthlp")
_R_PARTS = ("DESCRIPTION", "LICENSE", "NAMESPACE", "R/*.R", "man/*.Rd")
_IN_AN_INDEX = re.compile(r"^(?:Package|Version|Depends|Imports|License):.*\n(?:[ \t].*\n)*", re.MULTILINE)


def _clients() -> Path:
    """Their folder, which is installed beside this package, or else that of the checkout."""
    beside = Path(gstar_service.__file__).parents[1]
    installed = beside / "gstar_clients"
    return installed if installed.is_dir() else beside.parent / "clients"


@cache
def _r_repository() -> dict[str, bytes]:
    """The files of a repository of source packages, by name."""
    folder = _clients() / "r"
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w", format=tarfile.USTAR_FORMAT) as tar:
        for path in sorted(path for part in _R_PARTS for path in folder.glob(part)):
            member = tarfile.TarInfo(f"gstar/{path.relative_to(folder).as_posix()}")
            member.size = path.stat().st_size
            tar.addfile(member, io.BytesIO(path.read_bytes()))
    index = "".join(_IN_AN_INDEX.findall((folder / "DESCRIPTION").read_text("utf-8"))) + "NeedsCompilation: no\n"
    return {
        "PACKAGES": index.encode(),
        "PACKAGES.gz": gzip.compress(index.encode(), mtime=0),
        f"gstar_{__version__}.tar.gz": gzip.compress(archive.getvalue(), mtime=0),
    }


@router.get("/stata/{name}")
def stata_file(name: str) -> Response:
    if name not in _STATA_FILES:
        raise HTTPException(404)
    return Response((_clients() / "stata" / name).read_bytes(), media_type="text/plain")


@router.get("/r/src/contrib/{name}")
def r_file(name: str) -> Response:
    if name not in _r_repository():
        raise HTTPException(404)
    return Response(_r_repository()[name], media_type="application/octet-stream")
