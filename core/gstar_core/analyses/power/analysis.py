"""Works out each design's power by formula, simulates it, and assembles the result."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.options import seed_of
from gstar_core.analyses.power import designs
from gstar_core.analyses.power.designs import Design
from gstar_core.analyses.power.simulation import Simulated, Simulation
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.arrays import Floats
from gstar_core.errors import listing
from gstar_core.inference.power import precision_of
from gstar_core.inference.simulation.draws import seeded_generator
from gstar_core.limits import Limits
from gstar_core.model.findings import Findings
from gstar_core.plans import Plan, together
from gstar_core.spec.power import DesignRow, PowerPoint, PowerRequest, PowerResult
from gstar_core.spec.results import Notice, Result

ASSIGNMENTS = 200
"""Over which the formula is averaged."""
CURVE = np.concatenate([np.linspace(0, 1.6, 17), [2, 2.5, 3]])
"""The effects on a power curve, as multiples of the minimum detectable one."""
SMALL_PILOT = 50
SHORTFALL = 0.1


def _crossing(effects: Floats, curve: Floats, power: float) -> float:
    """The effect at which a simulated curve first reaches this power, by linear interpolation."""
    after = int(np.argmax(curve >= power))
    return float(np.interp(power, curve[after - 1 : after + 1], effects[after - 1 : after + 1])) if after else np.nan


def _design_plan(
    number: int, design: Design, request: PowerRequest, limits: Limits
) -> Plan[tuple[DesignRow, list[PowerPoint]]]:
    """One design's row and its power curve. Assignment brings the share `take_up` of each effect."""
    trial = design.trial
    rng = seeded_generator(seed_of(request), 0)
    precision = precision_of([trial.draw(rng) for _ in range(ASSIGNMENTS)], trial.n_controls)
    mde = precision.detectable_effect(request.power, request.confidence) / request.take_up
    effects = np.append(mde * CURVE, mde if request.effect is None else request.effect)
    by_formula = precision.power(effects * request.take_up, request.confidence)

    def rows(simulated: Simulated) -> tuple[DesignRow, list[PowerPoint]]:
        row = DesignRow(
            design=number,
            n_clusters=trial.n_clusters,
            n_treated=trial.n_treated,
            **design.figures,
            std_error=precision.std_error / request.take_up,
            df=round(precision.df, 9),
            mde=mde,
            mde_in_units=design.outcome_sd and mde * design.outcome_sd,
            effect=effects[-1],
            power=by_formula[-1],
            method=simulated.method,
            reliability=simulated.reliability,
            simulated_power=simulated.power[-1],
            simulated_power_se=simulated.std_errors[-1],
            simulated_mde=_crossing(effects[:-1], simulated.power[:-1], request.power),
            simulated_level=simulated.power[0],
        )
        curve = [
            PowerPoint(design=number, effect=effects[at], power=by_formula[at], simulated_power=simulated.power[at])
            for at in range(len(CURVE))
        ]
        return row, curve

    simulation = Simulation(
        design=trial,
        effects=effects * request.take_up,
        level=1 - request.confidence,
        replications=request.replications,
        seed=seed_of(request),
        limits=limits,
    )
    return simulation.plan().then(rows)


def _warnings(rows: Sequence[DesignRow]) -> Iterator[Notice]:
    def falls_short(row: DesignRow) -> bool:
        error = 2 * (row.simulated_power_se or 0)
        return row.simulated_power is not None and row.simulated_power + error < row.power - SHORTFALL

    faults = {
        "unreliable_test": (
            [row for row in rows if row.reliability == "unreliable"],
            "a report would call every test unreliable, so the trial needs more clusters in its smaller arm",
        ),
        "less_power": (
            list(filter(falls_short, rows)),
            "the test that a report would choose has much less power than the formula, so plan with simulated_mde",
        ),
        "not_simulated": (
            [row for row in rows if row.simulated_power is None],
            "the test that a report would choose cannot be simulated, so only the formula's power is given",
        ),
    }
    for code, (faulty, message) in faults.items():
        if faulty:
            yield Notice(code=code, message=f"design {listing([row.design for row in faulty])}: {message}")


def _pilot_warnings(n_clusters: int) -> Iterator[Notice]:
    if n_clusters < SMALL_PILOT:
        message = (
            f"the noise is estimated from {n_clusters} clusters, so the detectable effect is itself uncertain by "
            f"{1 / np.sqrt(2 * n_clusters):.0%} or more. Try the design from numbers too, with a larger icc"
        )
        yield Notice(code="small_pilot", message=message)


def plan(request: PowerRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    """Plans the simulation of every design."""
    model = model_for(request, table, limits) if request.formula else None
    strata = None if model is None else designs.pilot_strata(model, request)
    chosen = designs.assumed_designs(request) if model is None else designs.pilot_designs(model, strata, request)

    def result(found: list[tuple[DesignRow, list[PowerPoint]]]) -> Result:
        rows = [row for row, _ in found]
        curves = [point for _, curve in found for point in curve]
        if model is None:
            return PowerResult(
                analysis="power",
                n_obs=0,
                n_dropped={},
                n_clusters={},
                dropped_terms=[],
                settings=request.model_dump(mode="json", exclude=set(designs.OF_THE_PILOT)),
                warnings=list(_warnings(rows)),
                designs=rows,
                power_curve=curves,
            )
        findings = Findings(
            tables={"designs": rows, "power_curve": curves},
            tested=[],
            notices=[*_pilot_warnings(model.clusters.count), *_warnings(rows)],
            settings=dict.fromkeys(designs.ASSUMPTIONS) | {"strata": strata and strata.name},
        )
        return result_of(POWER, request, model, findings)

    return together([_design_plan(number, each, request, limits) for number, each in enumerate(chosen, 1)]).then(result)


POWER = Analysis(
    name="power",
    summary=SUMMARIES["power"],
    description=DESCRIPTIONS["power"],
    queued=True,
    request_type=PowerRequest,
    result_type=PowerResult,
    example={
        "dataset": "example:schools",
        "formula": "score ~ treated + baseline",
        "cluster": "school",
        "treatment": "treated",
        "clusters": 48,
        "effect": 0.3,
        "replications": 400,
        "seed": 1,
    },
    check=designs.check,
    plan=plan,
)
