"""The pages of warnings and errors."""

import tomllib
from pathlib import Path

from tools.reference.source_codes import error_statuses

_WARNINGS = """# Warnings

A warning is a reason to read a result with care. It has a `message`, and a `code` that stays the same in later
versions. Each code appears once in a result, and a printout gives it in brackets:

```sh
gstar regression example:schools "score ~ treated" --cluster school --hypotheses treated
```

```text
  - 'school' has only 24 clusters, so CV1 can reject too often; try vcov = CV3, or the
    wild-bootstrap analysis with variant = WCR-S [few_clusters]
```

What follows "try" is a change to your request, or another analysis of the same model and hypotheses. It is offered only
if that analysis accepts it, and the method is not known to fail in your design. Where several warnings about the
clusters apply, the gravest carries the advice. A [report](report.md) gives its recommendation instead.

For programs, a warning's `advice` lists the same requests in full, each as `{"analysis": ..., "fields": {...}}`. Send
the `fields` to that analysis with the same data. The advice in a `table` is for one of its columns alone.
"""
_ERRORS = """# Errors

An error means that there is no result. It has a `code` that stays the same in later versions, a `detail` that names the
cause and what to do about it, and often the `field` at fault. The terminal prints the detail, Python raises a
[`GstarError`](python.md#gstarerror), and R a `gstar_error`. A server [answers with JSON](api.md#errors), and with the
HTTP status given here.
"""


def meanings(kind: str) -> dict[str, dict[str, str]]:
    """What each code of the `warnings` or the `errors` means, by section."""
    return tomllib.loads(Path(__file__).with_name(f"{kind}.toml").read_text("utf-8"))


def warnings_page() -> str:
    lines = [_WARNINGS]
    for section, own in meanings("warnings").items():
        lines += [f"## {section}\n", "| code | meaning |", "|---|---|"]
        lines += [*(f"| `{code}` | {meaning} |" for code, meaning in own.items()), ""]
    return "\n".join(lines)


def errors_page() -> str:
    statuses = error_statuses()
    lines = [_ERRORS]
    for section, own in meanings("errors").items():
        lines += [f"## {section}\n", "| code | status | meaning |", "|---|---|---|"]
        for code, meaning in own.items():
            status = ", ".join(map(str, sorted(statuses.get(code, ()))))
            lines.append(f"| `{code}` | {status} | {meaning} |")
        lines.append("")
    return "\n".join(lines)
