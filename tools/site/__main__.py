"""`python -m tools.site FOLDER` builds the manual there, and fails on any warning."""

import sys
from pathlib import Path

from tools.site.building import BuildError, build

try:
    build(Path(sys.argv[1]), is_strict=True)
except BuildError as error:
    sys.exit(str(error))
print(f"The manual is in {sys.argv[1]}; a running server has it at /manual/.")
