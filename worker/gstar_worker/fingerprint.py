"""Tells whether draws that another process made can be combined with this one's."""

import hashlib
from pathlib import Path

import numpy as np

import gstar_core


def _digest_of_the_code() -> str:
    # Not the version number, which an installation from git keeps through many changes.
    digest = hashlib.sha256(np.__version__.encode())
    root = Path(gstar_core.__file__).parent
    for path in sorted(root.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


CODE_FINGERPRINT = _digest_of_the_code()
"""Of the core's source, and of NumPy, whose random streams may change. Read at import: an upgrade replaces files."""
