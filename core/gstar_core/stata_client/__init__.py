"""The work of Stata's `gstar` command, which is done here because no test can run Stata.

The command writes down what was typed and what Stata estimated. `read_request` makes a request of that, `check_fits`
makes sure that gstar fits the same models, and the format `ado` is what the command loads afterwards.
"""

from gstar_core.stata_client.comparison import check_fits
from gstar_core.stata_client.request_file import StataRequest, read_request

__all__ = ["StataRequest", "check_fits", "read_request"]
