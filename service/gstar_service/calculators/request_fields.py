"""A call's fields, from its JSON body or its form."""

import json
from typing import Any

from gstar_core.errors import InputError
from gstar_core.spec.parsing import strict_json
from gstar_core.stata_client import StataRequest, read_request

BELONG_IN_THE_URL = {name: f"it belongs in the URL, as ?{name}=" for name in ("format", "table", "wait", "async")}
_MEND = "send a JSON object, or a multipart form as with curl -F"


def json_fields(body: bytes) -> dict[str, Any]:
    try:
        fields = strict_json(body.decode(json.detect_encoding(body)))
    except json.JSONDecodeError as error:
        cause = f"{error.msg.lower()} at line {error.lineno}, column {error.colno}" if body else "it is empty"
        raise InputError("invalid_json", f"the body is not JSON ({cause}); {_MEND}") from None
    except UnicodeError:
        raise InputError("invalid_json", f"the body is not text in UTF-8; {_MEND}") from None
    except (ValueError, RecursionError):
        raise InputError("invalid_json", "the body is nested too deeply, or has a number of absurd length") from None
    if not isinstance(fields, dict):
        raise InputError("invalid_json", f"the body is JSON, but not an object; {_MEND}")
    return fields


def stata_request(fields: dict[str, Any], analysis: str) -> StataRequest | None:
    """The request in the field `stata`, which Stata's command sends in place of all others."""
    if "stata" not in fields:
        return None
    if not isinstance(fields["stata"], str):
        raise InputError("invalid_value", "'stata' holds the text that Stata's gstar command writes", "stata")
    request = read_request(fields["stata"])
    if len(fields) > 1 or request.analysis != analysis:
        detail = f"'stata' is a whole request, for {request.analysis[:40]!r}; send it alone, to that analysis"
        raise InputError("conflicting_fields", detail, "stata")
    return request
