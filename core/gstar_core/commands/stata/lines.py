"""Takes a Stata statement apart: `prefixes: name varlist if in [weight], options`."""

import re
from dataclasses import dataclass

from gstar_core.commands.stata.brackets import masked, split
from gstar_core.commands.stata.options import Options, abbreviates, is_among
from gstar_core.commands.translation import not_honoured, unreadable

_WITHOUT_A_COLON = ("qui:etly", "n:oisily", "cap:ture")
_WITHOUT_EFFECT = ("eststo", "_eststo", *_WITHOUT_A_COLON)
_ELSEWHERE = {
    "svy": "the regression analysis takes the design as 'strata', 'cluster' and 'weights', and subpop() as 'subset'",
    "bootstrap": "the pairs-bootstrap analysis resamples the clusters that the command's own vce(cluster ...) names",
    "jackknife": "vcov = CV3 is the jackknife over the clusters that the command's own vce(cluster ...) names",
}
_OPENS_A_QUALIFIER = re.compile(r"(?:if|in)(?![\w.*#])|\[")


@dataclass(frozen=True, kw_only=True)
class Line:
    """The parts of one statement."""

    name: str
    varlist: str
    qualifiers: dict[str, str]
    """By `if`, `in` and `weight`."""
    options: Options
    after_second_comma: tuple[str, ...] = ()
    """The words of the options that follow a second comma, where Stata looks for more of the command itself."""
    xi_prefix: str | None = None
    """Under `xi:`, what the names of its dummies begin with."""
    version: float | None = None
    """That of a `version` prefix."""


def read_line(statement: str) -> Line:
    """The parts of a statement whose macros have been expanded."""
    *prefixes, text = split(statement, ":")
    xi_prefix = version = None
    for prefix in map(without_bare_prefixes, prefixes):
        name = re.split(r"[\s,]", prefix)[0]
        if name == "xi":
            xi_prefix = _xi_prefix(prefix.partition(",")[2])
        elif abbreviates(name, "vers:ion") and (number := re.match(r"\w+ ([0-9]{1,2}(\.[0-9]+)?)", prefix)):
            version = float(number[1])
        elif name and not is_among(name, _WITHOUT_EFFECT):
            raise not_honoured(f"the prefix '{name}'", _ELSEWHERE.get(name, ""))
    main, options, doubtful = _at_commas(without_bare_prefixes(text))
    name, _, rest = main.partition(" ")
    varlist, qualifiers = qualified(rest)
    return Line(
        name=name,
        varlist=varlist,
        qualifiers=qualifiers,
        options=Options(options),
        after_second_comma=tuple(word for word, value in Options(doubtful).left if not value),
        xi_prefix=xi_prefix,
        version=version,
    )


def without_bare_prefixes(text: str) -> str:
    """A statement without its `quietly`, `noisily` and `capture`."""
    words = text.split(" ")
    count = next((place for place, word in enumerate(words) if not is_among(word, _WITHOUT_A_COLON)), len(words))
    return " ".join(words[count:])


def _xi_prefix(text: str) -> str:
    options = Options(text)
    prefix = options.take("pre:fix") or "_I"
    options.refuse_the_rest("xi", {"noomit": "write ibn.x without xi"})
    return prefix[:4]


def _at_commas(text: str) -> tuple[str, str, str]:
    """The command itself, its options, and those of them that follow a second comma.

    Each second comma ends the options, so that `if`, `in` or a weight may follow them.
    """
    first, *parts = split(text, ",")
    main, options, doubtful = [first], list[str](), list[str]()
    for place, part in enumerate(parts):
        if place % 2 and _OPENS_A_QUALIFIER.match(part):
            main.append(part)
        else:
            options.append(part)
            doubtful += [part] if place % 2 else []
    return " ".join(main), " ".join(options), " ".join(doubtful)


def qualified(text: str) -> tuple[str, dict[str, str]]:
    """What comes before a statement's qualifiers, and those by `if`, `in` and `weight`."""
    qualifiers, outline = {}, masked(text)
    for found in re.finditer(r"\[\0*\]", outline):
        if re.match(r"\s*[a-z]*\s*=(?!=)", inside := text[found.start() + 1 : found.end() - 1]):
            qualifiers["weight"] = inside
            text, outline = (each[: found.start()] + " " + each[found.end() :] for each in (text, outline))
            break
    marks = list(re.finditer(r"(?<![\w.#])(if|in)(?![\w.*#])", outline))
    ends = [*(each.start() for each in marks), len(text)]
    for mark, end in zip(marks, ends[1:], strict=True):
        if mark[0] in qualifiers:
            raise unreadable(f"the command has '{mark[0]}' twice")
        qualifiers[mark[0]] = text[mark.end() : end].strip()
    return text[: ends[0]].strip(), qualifiers
