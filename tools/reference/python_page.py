"""The page of everything that `import gstar` gives."""

import ast
import inspect
import textwrap
from typing import Any

from gstar.results import GstarWarning, Result
from gstar.sums import Sums, convert, join, summarize
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.readers import ReadOptions, read_table
from gstar_core.errors import GstarError, InputError, LimitError
from gstar_core.formats import encode
from gstar_core.library import analyse
from gstar_core.limits import Limits
from tools.reference.python_functions import LEADING, TRAILING, function_name, parameters

_INTRODUCTION = """# Python reference

```python
import gstar

result = gstar.regression("example:schools", "score ~ treated", cluster="school", vcov="CV3")
print(result.tidy())
```

[Clients](clients.md#python) introduces the package. There is a function for each analysis, and each returns a
[`Result`](#result). Its keyword parameters are the analysis's [fields](fields.md), which `help()` describes too. One
that is left at `None` is not sent, and so has its default, or what a command or a fit implies. All of the functions
share these parameters:
"""
_TYPES = """
`Data` is the type of `data`. `Clusters` is one or more columns' names, or beside a fit their values. `Models` is a
formula, a command, a fit or a model's fields, or else a list of those, or a mapping from their names to them.
`NoColumn` is `[]`. `Estimator` and the other capitalized types of choices stand for the values that [fields](fields.md)
lists.
"""


def _signature(lines: list[str]) -> str:
    return "\n".join(["```py", *lines, "```\n"])


def _definition(thing: Any) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def _function(function: Any, prefix: str = "gstar") -> list[str]:
    node = _definition(function)
    arguments = ast.unparse(node.args).removeprefix("self, ").replace("=", " = ")
    returned = ast.unparse(node.returns).strip("'")
    signature = textwrap.wrap(f"{prefix}.{node.name}({arguments}) -> {returned}", 80, subsequent_indent="    ")
    return [f"### {node.name}\n", _signature(signature), f"{inspect.getdoc(function)}\n"]


def _record(record: type) -> list[str]:
    members = [f"    {ast.unparse(node)}," for node in _definition(record).body if isinstance(node, ast.AnnAssign)]
    return [f"### {record.__name__}\n", _signature([f"gstar.{record.__name__}(", *members, ")"]), f"{record.__doc__}\n"]


def _analysis(name: str) -> list[str]:
    lines = [f"gstar.{function_name(name)}("]
    for parameter in parameters(name):
        lines += textwrap.wrap(
            f"{parameter},", 80, initial_indent="    ", subsequent_indent="        ", break_on_hyphens=False
        )
    summary = ANALYSES[name].summary.replace("*", r"\*")
    return [
        f"### {function_name(name)}\n",
        f"{summary}. See [its fields](fields.md#{name}).\n",
        _signature([*lines, ") -> Result"]),
    ]


def page() -> str:
    lines = [_INTRODUCTION, "| parameter | meaning |", "|---|---|"]
    for name, meaning in (LEADING | TRAILING).items():
        escaped = meaning.replace("|", r"\|")
        lines.append(f"| `{name}` | {escaped} |")
    lines += [_TYPES, "## Result\n", f"{Result.__doc__}\n"]
    for method in (Result.tidy, Result.plot, Result.write, Result.save):
        lines += _function(method, "result")
    lines += ["## Analyses\n", *(line for name in ANALYSES for line in _analysis(name)), "## Warnings and errors\n"]
    for kind in (GstarWarning, GstarError, InputError, LimitError):
        summary = (kind.__doc__ or "").splitlines()[0]
        lines += [f"### {kind.__name__}\n", f"{summary} It is a kind of `{kind.__mro__[1].__name__}`.\n"]
    lines += [
        "## Large and confidential data\n",
        *_function(summarize),
        *_function(join),
        *_function(convert),
        *_record(Sums),
    ]
    lines += ["## Lower-level functions\n", *_function(analyse), *_function(read_table), *_function(encode)]
    return "\n".join([*lines, *_record(ReadOptions), *_record(Limits)])
