"""On PYTHONPATH, it makes Celery's children start as on macOS: fresh, and with no signal at their parent's death."""

import billiard.context
import billiard.util


def _not_on_macos(_):
    raise OSError("pdeathsig is only supported on linux")


billiard.context._default_context._default_context = billiard.get_context("spawn")
billiard.util.set_pdeathsig = _not_on_macos
