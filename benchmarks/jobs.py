"""What the speed benchmark runs, and the targets."""

from dataclasses import dataclass, field
from typing import Any

from benchmarks.workloads import COUNTIES, EXPERIMENT, GRAVITY, PAYROLL, RETURNS, TEENS, TEENS_ABSORBED, TRENDS

Call = tuple[str, dict[str, Any]]


@dataclass(frozen=True)
class Peer:
    name: str
    options: dict[str, Any] = field(default_factory=dict)
    target_ratio: float | None = None
    label: str = ""
    scale: float = 1
    """Multiplies its time, where it makes fewer draws."""
    digits: int = 6
    """To which its answer must agree."""

    @property
    def is_r(self) -> bool:
        return self.name not in ("pyfixest", "wildboottest", "ritest")


@dataclass(frozen=True)
class Yardstick:
    """One fit of fixest, as the unit of time for a job that no peer does quickly."""

    fit: Peer
    most_fits: float | None = None
    most_megabytes: float | None = None
    is_the_same_estimator: bool = True


@dataclass(frozen=True)
class Job:
    name: str
    workload: str
    calls: list[Call]
    target_seconds: float | None = None
    peers: list[Peer] = field(default_factory=list)
    yardstick: Yardstick | None = None

    @property
    def term(self) -> str:
        return self.calls[0][1]["formula"].split()[2]


def _teens(analysis: str, **fields: Any) -> Call:
    return analysis, {"formula": TEENS, "cluster": "state"} | fields


def _experiment(analysis: str, **fields: Any) -> Call:
    return analysis, {"formula": EXPERIMENT, "cluster": "g"} | fields


def _payroll(analysis: str, **fields: Any) -> Call:
    return analysis, {"formula": PAYROLL, "cluster": "region"} | fields


def _counties(analysis: str, **fields: Any) -> Call:
    return analysis, {"formula": COUNTIES, "cluster": "state"} | fields


def _did(**fields: Any) -> Call:
    return _counties("did", formula="y ~ x1", unit="county", time="year", cohort="cohort", seed=1, **fields)


def _gravity(analysis: str, **fields: Any) -> Call:
    return analysis, {"formula": GRAVITY, "cluster": "pair", "estimator": "poisson"} | fields


def _returns(analysis: str) -> Call:
    return analysis, {"formula": RETURNS, "cluster": ["firm", "month"], "hypotheses": "x1", "seed": 1}


_FEOLS = Peer("fixest", {"estimate_only": True})
_FEPOIS = Peer("fixest", {"estimate_only": True, "poisson": True}, digits=5)
_SUNAB = "y ~ x1 + sunab(cohort, year) | county + year"
_COUNTIES_SUNAB = Peer("fixest", {"formula": _SUNAB, "sun_abraham": True})
_ROLL_OUT = "did", {"formula": "y ~ 1", "cluster": "store", "time": "period", "cohort": "cohort", "seed": 1}
_STORES_SUNAB = {"formula": "y ~ sunab(cohort, period) | store + period", "sun_abraham": True}
_CV2 = {"vcov": "CV2", "df": "bell_mccaffrey"}
_WILD = {"hypotheses": "mw", "replications": 99_999, "seed": 1}
_TREATED = {"hypotheses": "treated", "seed": 1}
_ABSORBED = {"formula": TEENS_ABSORBED}
_ONE_WAY = ("stateyear", "state", "region")
# A bootstrap's row also holds the CV1 statistic.
_TABLE_1 = [
    _teens("regression", cluster=[]),
    *(_teens("regression", cluster=level, vcov="CV3") for level in _ONE_WAY),
    *(_teens("wild-bootstrap", cluster=level, **_WILD) for level in (*_ONE_WAY, ["state", "year"], ["region", "year"])),
]
_TABLE_1_AT_ONCE = _teens(
    "table",
    models=[fields | {"brackets": "p_value"} if name == "wild-bootstrap" else fields for name, fields in _TABLE_1],
    keep="mw",
    seed=1,
)
PLACEBO = _teens("placebo", design="did", time="year", replications=1000, seed=1)

JOBS = [
    Job(
        "CV1",
        "teens",
        [_teens("regression")],
        0.68,
        [
            Peer("fixest", _ABSORBED, 2, "all absorbed"),
            Peer("pyfixest", _ABSORBED, 3, "all absorbed"),
            Peer("pyfixest", label="as written"),
        ],
    ),
    Job(
        "CV2 with df",
        "teens",
        [_teens("regression", **_CV2)],
        1.3,
        [Peer("dfadjust", {"formula": TEENS.replace("| state", "+ C(state)")}, 50)],
    ),
    Job("CV3", "teens", [_teens("regression", vcov="CV3")], 1.3),
    Job("diagnostics", "teens", [_teens("diagnostics")], 1.3),
    Job("G*", "teens", [_teens("effective-clusters")]),
    Job(
        "WCR-C, 99,999 draws",
        "teens",
        [_teens("wild-bootstrap", **_WILD)],
        1.2,
        [Peer("fwildclusterboot", target_ratio=25)],
    ),
    Job("WCR-S, 99,999 draws", "teens", [_teens("wild-bootstrap", variant="WCR-S", **_WILD)], 1.2),
    Job("Table 1, one call at a time", "teens", _TABLE_1, 8),
    Job("Table 1, in one call", "teens", [_TABLE_1_AT_ONCE], 4),
    Job("report", "teens", [_teens("report", hypotheses="mw", seed=1)]),
    Job("1,000 placebo laws, 999 draws", "teens", [PLACEBO], 15),
    Job(
        "logit",
        "teens",
        [
            _teens(
                "regression", formula=TEENS.replace("y ~", "I(y > 0.85) ~").replace(" | state", ""), estimator="logit"
            )
        ],
    ),
    Job("CV1", "small", [_experiment("regression")], 0.028, [Peer("pyfixest", target_ratio=1)]),
    Job("CV2 with df", "small", [_experiment("regression", **_CV2)], None, [Peer("estimatr"), Peer("clubSandwich")]),
    Job(
        "WCR-C, 99,999 draws",
        "small",
        [_experiment("wild-bootstrap", replications=99_999, **_TREATED)],
        0.16,
        [Peer("fwildclusterboot", target_ratio=10), Peer("wildboottest", target_ratio=3.5, label="no interval")],
    ),
    Job("WCR-C, 9,999,999 draws", "small", [_experiment("wild-bootstrap", replications=9_999_999, **_TREATED)]),
    Job("CV1", "many", [_experiment("regression")], peers=[Peer("fixest", target_ratio=1)]),
    Job("CV2 with df", "many", [_experiment("regression", **_CV2)]),
    Job("CV3", "many", [_experiment("regression", vcov="CV3")], 0.5, [Peer("pyfixest", target_ratio=40)]),
    Job("WCR-C, 9,999 draws", "many", [_experiment("wild-bootstrap", **_TREATED)], 1),
    Job(
        "RI-t, 9,999 draws",
        "trial",
        [_experiment("randomization", treatment="treated", **_TREATED)],
        0.2,
        [Peer("ritest", {"draws": 999}, 1000, "999 draws, scaled", 9999 / 999)],
    ),
    Job("CV1", "payroll", [_payroll("regression")], peers=[Peer("fixest", target_ratio=2)]),
    Job("CV3", "payroll", [_payroll("regression", vcov="CV3")], yardstick=Yardstick(_FEOLS, 10)),
    Job(
        "WCR-C, 9,999 draws",
        "payroll",
        [_payroll("wild-bootstrap", hypotheses="policy", seed=1)],
        yardstick=Yardstick(_FEOLS, 3),
    ),
    Job("report", "payroll", [_payroll("report", seed=1)], 60),
    # fixest's K has one more, a trend that the year effects make redundant.
    Job(
        "CV1 with trends",
        "counties",
        [_counties("regression", formula=TRENDS)],
        peers=[Peer("fixest", target_ratio=1, digits=5)],
    ),
    Job(
        "CV3",
        "counties",
        [_counties("regression", vcov="CV3")],
        peers=[Peer("fixest", {"refits": True}, 5, "50 refits")],
    ),
    Job(
        "Sun-Abraham, CV1, with bands",
        "counties",
        [_did(method="sun_abraham", vcov="CV1")],
        peers=[Peer("fixest", {"formula": _SUNAB, "sun_abraham": True}, 5, "no bands")],
    ),
    Job(
        "did, tests chosen by gstar",
        "counties",
        [_did()],
        yardstick=Yardstick(_COUNTIES_SUNAB, is_the_same_estimator=False),
    ),
    Job("report", "counties", [_counties("report", seed=1)], yardstick=Yardstick(_FEOLS, 200)),
    Job(
        "did, tests chosen by gstar",
        "stores",
        [_ROLL_OUT],
        yardstick=Yardstick(Peer("fixest", _STORES_SUNAB), 1, is_the_same_estimator=False),
    ),
    Job("did, tests chosen by gstar", "weeks", [_ROLL_OUT], 60),
    # fixest stops iterating before its standard error has six digits.
    Job(
        "Poisson, CV1",
        "gravity",
        [_gravity("regression")],
        peers=[Peer("fixest", {"poisson": True}, 1, digits=5)],
    ),
    Job("report", "gravity", [_gravity("report", seed=1)], yardstick=Yardstick(_FEPOIS, 20)),
    Job("WCR-C, 9,999 draws", "returns", [_returns("wild-bootstrap")], yardstick=Yardstick(_FEOLS, 20, 1000)),
    Job("report", "returns", [_returns("report")], yardstick=Yardstick(_FEOLS, 60)),
    Job("CV1", "teens10", [_teens("regression")]),
    Job("CV3", "teens10", [_teens("regression", vcov="CV3")]),
]
