"""Goes through a do-file's loops and conditions, within limits, and hands each statement to a follower."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import count

import pyarrow as pa

from gstar_core.arrays import Ints
from gstar_core.commands.stata.lines import without_bare_prefixes
from gstar_core.commands.stata.macros import GLOBAL, LOCAL
from gstar_core.commands.stata.options import abbreviates
from gstar_core.commands.stata.scripts.blocks import DEFINES_A_PROGRAM, Block, blocks_of
from gstar_core.commands.stata.scripts.files import stem_of
from gstar_core.commands.stata.scripts.follower import Follower
from gstar_core.commands.stata.scripts.macros import words_of
from gstar_core.commands.stata.scripts.memory import UnknownError
from gstar_core.commands.stata.scripts.prefixes import Command
from gstar_core.commands.stata.scripts.regressions import Regression
from gstar_core.commands.stata.scripts.steps import columns_of
from gstar_core.commands.stata.scripts.values import Expression
from gstar_core.commands.stata.varlists import whole_numbers
from gstar_core.commands.translation import not_honoured
from gstar_core.errors import GstarError, LimitError
from gstar_core.limits import Limits

MOST_STATEMENTS = 50_000
"""That are gone through, with the loops written out."""
MOST_REGRESSIONS = 1000
_MOST_PASSES = 10_000
_MOST_CALLS = 3
"""Of programs, one inside the other."""
_LOOP = re.compile(r"(foreach|forv\w*) (\w+) ?(=|in\b|of \w+) ?(.*)")
_AFTER_A_CONDITION = re.compile(r"""(?<=[\w.)\]"'\x02]) (?=[a-z_])""")
"""Only the end of a condition sets a name beside a value, with no operator between them."""


class _LeaveError(Exception):
    """Leaves a loop's pass (`continue`), the loop (`break`) or the do-file (`exit`)."""


def follow_do_file(
    script: str, table: pa.Table, limits: Limits, rows_used: Callable[[Regression], Ints], file_name: str | None = None
) -> Follower:
    """Follows a do-file on one dataset: the one of that name if it loads such a file, and else the first."""
    blocks = blocks_of(re.sub(r"[\x00-\x02]", " ", script))
    stem = file_name and stem_of(file_name)
    for wanted in [stem, None] if stem and stem in script.lower() else [None]:
        follower = Follower(table, limits, rows_used, wanted)
        with suppress(_LeaveError):
            _Walk(follower).blocks(blocks, None, is_quiet=False)
        if follower.files.loaded is not None:
            break
    return follower


class _Walk:
    def __init__(self, follower: Follower) -> None:
        self.follower = follower
        self.session = follower.session
        self.macros = follower.macros
        self._n_statements = 0
        self._may_have_left: UnknownError | None = None
        self._programs: dict[str, Block] = {}
        self._n_running = 0

    def blocks(self, blocks: Sequence[Block], doubt: UnknownError | None, *, is_quiet: bool) -> None:
        """With a `doubt`, it is not known whether or how often Stata ran them."""
        earlier: bool | UnknownError = True
        """Whether an earlier branch of the present chain of `if` and `else` was taken."""
        for block in blocks:
            self.session.line = block.line
            self._count()
            text = self._expanded(block.text)
            doubt = doubt or self._may_have_left
            if re.match(r"(if|else)\b", without_bare_prefixes(text)):
                earlier = self._branch(
                    Block(block.line, without_bare_prefixes(text), block.body), earlier, doubt, is_quiet
                )
            elif block.body is not None and (program := DEFINES_A_PROGRAM.match(text)):
                self._programs[program[1]] = block
            elif block.body is not None:
                self._braces(block, text, doubt, is_quiet or text.startswith("qui"))
            elif found := re.fullmatch(r"continue( ?, ?break)?|exit\b.*", text):
                if doubt is None:
                    raise _LeaveError("exit" if text[0] == "e" else "break" if found[1] else "continue")
                # If Stata came to any line after an `exit` of the do-file itself, it did not leave there.
                self._may_have_left = doubt if text[0] == "c" or self._n_running else self._may_have_left
            elif text:
                self._statement(Command.of(text), doubt, is_quiet)

    def _statement(self, command: Command, doubt: UnknownError | None, is_quiet: bool) -> None:
        """Follows a command of Stata's, or the body of one of the do-file's own programs."""
        is_plain = not (command.by or command.has_prefix("xi")) and self._n_running < _MOST_CALLS
        if command.name not in self._programs or not is_plain:
            self.follower.follow(command, doubt, is_quiet=is_quiet)
            return
        program, files = self._programs[command.name], self.follower.files
        outer = self._may_have_left, files.preserved
        files.preserved = None
        self._n_running += 1
        with self.macros.inside_a_program(command.rest), suppress(_LeaveError):
            self.blocks(program.body or [], doubt, is_quiet=is_quiet or command.has_prefix("qui:etly"))
        self._n_running -= 1
        # However a program ends, Stata restores what it preserved.
        if files.preserved is not None:
            self.follower.follow(Command.of("restore"), doubt, is_quiet=True)
        if "sort" in program.text.partition(",")[2]:
            self.session.memory.forget_the_order(UnknownError(program.line, "gstar does not follow sortpreserve"))
        self._may_have_left, files.preserved = outer
        self.session.results = UnknownError(self.session.line, f"{command.name} may have set r()")

    def _count(self) -> None:
        self._n_statements += 1
        n_regressions = len(self.follower.regressions) + len(self.follower.not_run)
        if self._n_statements > MOST_STATEMENTS or n_regressions > MOST_REGRESSIONS:
            most = f"{MOST_STATEMENTS:,} statements or {MOST_REGRESSIONS:,} regressions"
            detail = f"by line {self.session.line}, the do-file's loops come to over {most}; send a part of it"
            raise LimitError("limit_exceeded", detail, "script")

    def _expanded(self, text: str) -> str:
        try:
            return self.macros.expanded(text)
        except GstarError as refusal:
            return f"{text.partition(' ')[0]} {self.macros.mark(UnknownError(self.session.line, refusal.detail))}"

    def _holds(self, condition: str) -> bool | UnknownError:
        try:
            self.macros.require_known(condition)
            return bool(Expression(condition, self.session, is_scalar=True).holds()[0])
        except UnknownError as why:
            return why
        except GstarError as refusal:
            return UnknownError(self.session.line, refusal.detail)

    def _branch(
        self, block: Block, earlier: bool | UnknownError, doubt: UnknownError | None, is_quiet: bool
    ) -> bool | UnknownError:
        """Follows one `if` or `else`, and returns whether it or an earlier one of its chain was taken."""
        is_first = block.text.startswith("if")
        text, body = block.text.removeprefix("else").strip(), block.body
        earlier = False if is_first else earlier
        if earlier is True:
            return True
        holds: bool | UnknownError = True
        if body is None and not text.startswith("if"):
            body = [Block(block.line, text)]
        elif body is None:
            without_texts = re.sub(r'"[^"]*"', lambda found: '"' * len(found[0]), text)
            end = _AFTER_A_CONDITION.search(without_texts, len("if _"))
            holds = self._holds(text[2 : end.start()]) if end else UnknownError(block.line, "this 'if' needs braces")
            body = [Block(block.line, text[end.end() :] if end else "unknown")]
        elif text:
            holds = self._holds(text.removeprefix("if"))
        unknown = next((each for each in (earlier, holds) if isinstance(each, UnknownError)), None)
        if holds is not False:
            self.blocks(body, doubt or unknown, is_quiet=is_quiet)
        return holds is True or unknown or False

    def _braces(self, block: Block, text: str, doubt: UnknownError | None, is_quiet: bool) -> None:
        head, body = without_bare_prefixes(text.replace(":", " ", text.endswith(":")).strip()), block.body or []
        if not head:
            self.blocks(body, doubt, is_quiet=is_quiet)
            return
        loop, left_before = _LOOP.fullmatch(head), self._may_have_left
        try:
            if doubt is not None:
                raise doubt
            for item in self._items(loop) if loop else self._passes(block):
                self._count()
                self.macros.texts |= {(LOCAL, loop[2]): item} if loop else {}
                if not self._one_pass(body, is_quiet):
                    break
        except UnknownError as why:
            self.macros.texts |= {(LOCAL, loop[2]): self.macros.mark(why)} if loop else {}
            self.blocks(body, why, is_quiet=is_quiet)
        self.macros.texts.pop((LOCAL, loop[2] if loop else ""), None)
        self._may_have_left = self._may_have_left if _has_an_exit(body) else left_before

    def _one_pass(self, body: Sequence[Block], is_quiet: bool) -> bool:
        """Whether the loop goes on."""
        try:
            self.blocks(body, None, is_quiet=is_quiet)
        except _LeaveError as leaving:
            if str(leaving) == "exit":
                raise
            return str(leaving) == "continue"
        return True

    def _passes(self, block: Block) -> Iterator[str]:
        """Those of a `while`, whose condition is expanded anew for each."""
        for _ in count():
            self.session.line = block.line
            head = without_bare_prefixes(self._expanded(block.text))
            if not head.startswith("while"):
                raise UnknownError(block.line, f"gstar does not know the block '{head[:40]}'")
            holds = self._may_have_left or self._holds(head.removeprefix("while"))
            if isinstance(holds, UnknownError):
                raise holds
            if not holds:
                return
            yield ""

    def _items(self, loop: re.Match[str]) -> Iterable[str]:
        kind, text = loop[3].removeprefix("of "), loop[4]
        try:
            if abbreviates(kind, "loc:al") or abbreviates(kind, "glo:bal"):
                text = self.macros.expanded(f"{GLOBAL}{text}" if kind[0] == "g" else f"`{text}'")
            self.macros.require_known(text)
            if kind == "=" or abbreviates(kind, "num:list"):
                numbers = whole_numbers(re.sub(r" ?([()]) ?", r"\1", text), _MOST_PASSES)
                is_empty = kind == "=" and "/" in text and len(numbers) > 1 and numbers[0] > numbers[-1]
                return [] if is_empty else map(str, numbers)
            if abbreviates(kind, "var:list"):
                return columns_of(text, self.session)
            if kind != "in" and not abbreviates(kind, "loc:al") and not abbreviates(kind, "glo:bal"):
                raise not_honoured(f"foreach over a {kind[:20]}")
        except GstarError as refusal:
            raise UnknownError(self.session.line, refusal.detail) from None
        return words_of(text)


def _has_an_exit(blocks: Sequence[Block]) -> bool:
    return any(re.search(r"\bexit\b", block.text) or _has_an_exit(block.body or []) for block in blocks)
