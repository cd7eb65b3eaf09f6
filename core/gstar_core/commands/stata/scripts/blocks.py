"""Gathers a do-file's statements into the blocks of its loops and conditions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from gstar_core.commands.stata.lines import without_bare_prefixes
from gstar_core.commands.stata.statements import Statement, statements_of
from gstar_core.errors import InputError

_MOST_NESTED = 30
_RUNS_TO_ITS_END = re.compile(r"(pr(o|og|ogr|ogra|ogram)? (?!drop|dir|list)|input |(mata|python) ?:?$)")


@dataclass
class Block:
    """A statement, with the statements in its braces if it has any."""

    line: int
    text: str
    body: list["Block"] | None = field(default=None)


def blocks_of(script: str) -> list[Block]:
    """The outermost blocks. The lines of a program, of Mata or of `input` are left out, up to their `end`."""
    open_blocks = [outermost := Block(0, "", [])]
    for line, text in _outside_programs(statements_of(script)):
        if text.startswith("}"):
            if len(open_blocks) == 1:
                raise InputError("invalid_script", f"the brace in line {line} closes no block", "script")
            open_blocks.pop()
            text = text[1:].strip()
        siblings = open_blocks[-1].body
        assert siblings is not None
        if text.endswith("{"):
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


def _outside_programs(statements: Iterator[Statement]) -> Iterator[Statement]:
    for statement in statements:
        yield statement
        if _RUNS_TO_ITS_END.match(without_bare_prefixes(statement.text)):
            next((each for each in statements if each.text == "end"), None)
