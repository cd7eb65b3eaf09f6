"""Gathers a do-file's statements into the blocks of its loops and conditions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile

from gstar_core.commands.stata.lines import without_bare_prefixes
from gstar_core.commands.stata.statements import Statement, statements_of
from gstar_core.errors import InputError

_MOST_NESTED = 30
DEFINES_A_PROGRAM = re.compile(r"pr(?:o|og|ogr|ogra|ogram)? (?!(?:drop|dir|list)\b)(?:de\w* (?=\w))?(\w+)(.*)")
_RUNS_TO_ITS_END = re.compile(r"input |(mata|python) ?:?$")


@dataclass
class Block:
    """A statement, with the statements in its braces if it has any."""

    line: int
    text: str
    body: list["Block"] | None = field(default=None)


def blocks_of(script: str) -> list[Block]:
    """The outermost blocks. A program's body runs to its `end`. The lines of Mata or of `input` are left out."""
    return _gathered(statements_of(script))


def _gathered(statements: Iterator[Statement], *, is_in_a_program: bool = False) -> list[Block]:
    open_blocks = [outermost := Block(0, "", [])]
    for line, text in statements:
        if text.startswith("}"):
            if len(open_blocks) == 1:
                raise InputError("invalid_script", f"the brace in line {line} closes no block", "script")
            open_blocks.pop()
            text = text[1:].strip()
        siblings = open_blocks[-1].body
        assert siblings is not None
        if not is_in_a_program and DEFINES_A_PROGRAM.match(without_bare_prefixes(text)):
            body = iter(list(_up_to_the_end(statements)))
            siblings.append(Block(line, without_bare_prefixes(text), _gathered(body, is_in_a_program=True)))
        elif _RUNS_TO_ITS_END.match(without_bare_prefixes(text)):
            siblings.append(Block(line, text))
            list(_up_to_the_end(statements))
        elif text.endswith("{"):
            siblings.append(Block(line, text[:-1].strip(), []))
            open_blocks.append(siblings[-1])
        elif text:
            siblings.append(Block(line, text))
        if len(open_blocks) > _MOST_NESTED:
            raise InputError("invalid_script", f"blocks are nested over {_MOST_NESTED} deep in line {line}", "script")
    if len(open_blocks) > 1:
        raise InputError(
            "invalid_script", f"the block that opens in line {open_blocks[-1].line} never closes", "script"
        )
    return outermost.body or []


def _up_to_the_end(statements: Iterator[Statement]) -> Iterator[Statement]:
    return takewhile(lambda statement: statement.text != "end", statements)
