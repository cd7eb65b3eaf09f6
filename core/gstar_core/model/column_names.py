"""What a column's name suggests that it is. A name only ever chooses among readings that the data allow."""

import re
from enum import Enum, auto

_WORD = re.compile(r"[A-ZÀ-Þ]?[a-zß-ÿ]+|[A-ZÀ-Þ]+(?![a-zß-ÿ])")
_YEAR_DUMMY = re.compile(r"(y|yr|d)_?(19|20)?\d\d", re.IGNORECASE)


def _one_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


_PERIODS = _one_of(
    "period year yr yq ym wave round semester post after endline followup anio ano año annee année jahr anno"
)
_IDS = _one_of("id no num number code")
_TIMES = _one_of("t time date quarter qtr month week day")
_EVENTS = _one_of(
    "int interview interviewed intv birth born dob bd built founded opened hire hired entry start first adoption "
    "graduation grad enrol enroll enrolment enrollment marriage arrival visit of"
)
_EVENT_STEMS = ("birth", "interview")
_TREATMENTS = _one_of(
    "tr trt tx arm did dd assigned assignment intervention program programme policy law reform experiment rct itt"
)
_TREATMENT_STEMS = ("treat", "tratam", "traite")
_GROUPS = _one_of(
    "district region state province county city town village site zone area country block stratum strata pair "
    "wave cohort industry sector enumerator"
)
_TRAITS = _one_of(
    "age female male sex gender woman women girl boy race black white hispanic asian ethnicity married urban rural "
    "north south east west baseline base bl pre pretest lag lagged trend control controls missing miss pop population"
)


class PeriodHint(Enum):
    """How much a name says for a column's being the period of a panel."""

    PERIOD = auto()
    """Such as `year`, `wave` or `post`."""
    TIME = auto()
    """Such as `month` or `time`, which could as well be a season or a duration."""
    EVENT = auto()
    """The time of something else, such as `birth_year` or `month_int`."""
    NONE = auto()


def _words(name: str) -> list[str]:
    """The words of a name in lower case: `birthYear2` and `BIRTH_YEAR` both have birth and year."""
    return [word.lower() for word in _WORD.findall(name)]


def period_hint(name: str, *, holds_times: bool = False, is_a_dummy: bool = False) -> PeriodHint:
    """What a name says of the period. `holds_times` says that the column's values are dates or years."""
    if is_a_dummy and _YEAR_DUMMY.fullmatch(name):
        return PeriodHint.PERIOD
    words = _words(name)
    is_a_period = bool(_PERIODS.intersection(words)) or name.lower().endswith(("year", "period"))
    is_a_time = bool(_TIMES.intersection(words)) or name.lower().endswith(("month", "quarter", "date"))
    if not (is_a_period or is_a_time or holds_times):
        return PeriodHint.NONE
    if _EVENTS.intersection(words) or any(word.startswith(_EVENT_STEMS) for word in words) or words == ["yob"]:
        return PeriodHint.EVENT

    # In `post_score` or `after_tax_income` the word only says when something else was measured.
    is_a_measurement = not (is_a_dummy or holds_times) and not _PERIODS.union(_IDS).issuperset(words[-1:])
    return PeriodHint.PERIOD if is_a_period and not is_a_measurement else PeriodHint.TIME


def names_a_treatment(name: str) -> bool:
    """Whether it is a name such as `treated`, `policy` or `d`."""
    words = _words(name)
    if names_a_trait(name) or _YEAR_DUMMY.fullmatch(name):
        return False
    return words == ["d"] or any(word in _TREATMENTS or word.startswith(_TREATMENT_STEMS) for word in words)


def names_a_group(name: str) -> bool:
    """Whether it is a name such as `district` or `block`."""
    return bool(_GROUPS.intersection(_words(name)))


def names_a_trait(name: str) -> bool:
    """Whether it is a name such as `age`, `urban` or `baseline_score`, which nobody assigns."""
    return bool(_TRAITS.intersection(_words(name)))
