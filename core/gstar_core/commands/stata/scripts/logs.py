"""Reads the tables of coefficients out of a Stata log, in text or in SMCL."""

import math
import re
from dataclasses import dataclass, field
from decimal import Decimal

from gstar_core.commands.stata.columns import matches

_NUMBER = r"-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+][0-9]{1,3})?"
_HEADING = re.compile(r"\s*(\S+)\s*\|\s+(Coef\.|Coefficient|Odds [Rr]atio|IRR|exp\(b\))\s+[Ss]td\. [Ee]rr\.")
_ROW = re.compile(rf"([^|]*)\|\s*({_NUMBER})\s+({_NUMBER})\s+{_NUMBER}\s+[01]\.[0-9]+\s")
_WITHOUT_AN_ERROR = re.compile(rf"([^|]*)\|\s*(?:{_NUMBER}\s+(?:\.\s|(?=\(omitted))|(?=\((?:omitted|dropped)))(\()?")
_COUNT = re.compile(r"(?:Number of obs|No\. of obs)\s*=\s*([0-9][0-9,]{0,20})")
_PRECISION = 1e-4
"""As a share of the standard error: what storage in floats and a solver's tolerance may move a figure by."""


@dataclass(frozen=True)
class LoggedRow:
    name: str
    estimate: str
    std_error: str
    is_a_ratio: bool = False
    """Whether it shows the exponential of the estimate, as for odds ratios."""

    def shows(self, estimate: float, std_error: float | None) -> bool:
        """Whether these figures round to the row's. Without an error, only the estimate must."""
        if self.is_a_ratio:
            estimate = math.exp(min(estimate, 700))
            std_error = std_error and std_error * estimate
        slack = _PRECISION * min(float(self.std_error), std_error or math.inf)
        return all(
            number is None
            or abs(float(text) - number) <= 10.0 ** min(int(Decimal(text).as_tuple().exponent), 0) + slack
            for text, number in ((self.estimate, estimate), (self.std_error, std_error))
        )


@dataclass(eq=False, kw_only=True)
class LoggedFit:
    outcome: str
    n_obs: int | None
    rows: list[LoggedRow]
    other_names: list[str] = field(default_factory=list)
    """Of the terms that it shows with no standard error, or as omitted."""
    omits_a_term: bool = False


def is_printed_as(name: str, printed: str) -> bool:
    """Whether a log's name, which `~` may shorten, stands for this one."""
    return printed == name or ("~" in printed and printed.count("~") == 1 and matches(printed, name))


def logged_fits(log: str) -> list[LoggedFit]:
    """Every table of coefficients, in order."""
    text = re.sub(r"\{ralign [0-9]+:([^{}]*)\}", r"\1", log.replace("{c |}", "|"))
    text = re.sub(r"\{(?:col|space) [0-9]+\}", " ", text)
    fits: list[LoggedFit] = []
    n_obs = rows = None
    is_a_ratio = False
    for line in re.sub(r"\{[^{}\n]{0,80}\}", "", text).replace("\r", "").replace("\n> ", "").splitlines():
        line = line[:300]
        if count := _COUNT.search(line):
            n_obs, rows = int(count[1].replace(",", "")), None
        elif heading := _HEADING.match(line):
            rows = list[LoggedRow]()
            fits.append(LoggedFit(outcome=heading[1], n_obs=n_obs, rows=rows))
            n_obs = None
            is_a_ratio = not heading[2].startswith("Coef")
        elif line.startswith(". "):
            rows = None
        elif rows is not None and (row := _ROW.match(line)):
            rows.append(LoggedRow(row[1].strip(), row[2], row[3], is_a_ratio))
        elif rows is not None and (row := _WITHOUT_AN_ERROR.match(line)):
            fits[-1].other_names.append(row[1].strip().removeprefix("o."))
            fits[-1].omits_a_term |= bool(row[2])
    return fits
