"""What the simulator does with a case that has no damage, through the hours that its episodes can meet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from adn_env.case import Case, CaseLike, load_case
from adn_env.case.model import TABLES, UNIT_TABLES
from adn_env.case.tables import LocalSource
from adn_env.core import records as r
from adn_env.core.compiled import Array
from adn_env.sim.nominal import NominalFlow, nominal_flow, rating_place
from adn_env.sim.simulation import Simulation, project_safely
from adn_env.support.errors import CaseError
from adn_env.uncertainty.forecasts import realise

NOTICED_SHARE = 1e-4  # of the demand: less than this is not shedding, but rounding
MOST_BUSES_FOR_EVERY_HOUR = 300  # larger feeders are tried at their extremes alone
MOST_PROFILES_TRIED_ALONE = 8
MINUTES_PER_HOUR = 60
HOURS_PER_DAY = 24


class _Cause(Enum):
    DARK = "dark"
    HIGH_VOLTAGE = "high voltage"
    LOW_VOLTAGE = "low voltage"
    RATING = "rating"
    OTHER = "other"


@dataclass(frozen=True)
class _Moment:
    """A step since midnight, and the factors by which the weather scales PV and wind."""

    step: int
    sun: float
    wind: float


@dataclass(frozen=True)
class _Shedding:
    """A moment at which load is shed, and the dispatch that the simulator found."""

    moment: _Moment
    demand_kw: Array
    shed_kw: float
    units: Array


def undamaged_warnings(case: CaseLike) -> tuple[str, ...]:
    """Why a case would shed load before any damage: the nominal flow's warnings, and one for each cause found.

    The simulator itself is asked, with switches as they normally are, storage idle and no forecast error. It is
    asked at light and peak load, in the poorest and the best weather, and on small feeders at each hour of a day.

    Args:
        case: A case, its folder, or a built-in one's name.
    """
    case = load_case(case)
    warnings = list(nominal_flow(case).warnings)
    if not case.loads:
        return tuple(warnings)
    simulation = Simulation(_without_damage(case))
    sheddings = [shedding for moment in _moments(simulation.world) if (shedding := _try(simulation, moment))]
    if not sheddings:
        return tuple(warnings)
    # The moments with the most shed, and with the least and most demand, tell the causes apart.
    telling = (
        max(sheddings, key=lambda shedding: shedding.shed_kw),
        min(sheddings, key=lambda shedding: shedding.demand_kw.sum()),
        max(sheddings, key=lambda shedding: shedding.demand_kw.sum()),
    )
    by_cause: dict[_Cause, str] = {}
    for shedding in telling:
        cause, explanation = _explain(case, shedding)
        by_cause.setdefault(cause, f"{_describe(case, shedding)}: {explanation}")
    return (*warnings, *by_cause.values())


def operations_where_shed(case: Case, unlimited: Case) -> Iterator[r.Operation]:
    """At each hour at which a case sheds load with no damage, what the simulator does with a twin that sheds less.

    Args:
        case: The case.
        unlimited: The same with wider limits. Its one Operation is written again for each hour.
    """
    simulation = Simulation(_without_damage(case))
    moments = _moments(simulation.world, every_hour=True)
    sheddings = [shedding for moment in moments if (shedding := _try(simulation, moment))]
    if sheddings:
        simulation = Simulation(_without_damage(unlimited))
    for shedding in sheddings:
        left = _try(simulation, shedding.moment)
        if left is None or shedding.shed_kw - left.shed_kw > NOTICED_SHARE * shedding.demand_kw.sum():
            yield simulation.operation


def _without_damage(case: Case) -> Case:
    """Ramps go too, since a generator has had time to reach any output. Trips only take long to work out."""
    return replace(
        case.without_storm(),
        generators=tuple(unit.model_copy(update={"ramp_kw_per_min": None}) for unit in case.generators),
        faults=(),
        trips=(),
    )


def _total_kw(factors: Array, rows: Array, size: str) -> Array:
    """By step, the sum of some loads or units, each times its profile."""
    return factors @ np.bincount(rows["profile"], rows[size], minlength=factors.shape[1])


def _moments(world: r.World, every_hour: bool = False) -> list[_Moment]:
    rules = world.rules[0]
    first_step = int(rules.first_start_step)
    factors = world.profiles[first_step : rules.last_start_step + rules.n_steps]
    load_kw = _total_kw(factors, world.loads, "p_kw")
    pv_kw = _total_kw(factors, world.units[world.units["kind"] == r.PV], "p_max_kw")
    wind_kw = _total_kw(factors, world.units[world.units["kind"] == r.WIND], "p_max_kw")

    steps = set()
    for when in (pv_kw >= 0, pv_kw == pv_kw.min(), pv_kw >= pv_kw.max() / 2):  # at any time, at night, in the sun
        candidates = np.flatnonzero(when)
        steps.add(candidates[load_kw[candidates].argmin()])
        steps.add(candidates[load_kw[candidates].argmax()])
    steps.add((load_kw - rules.sun_low * pv_kw - rules.wind_low * wind_kw).argmax())
    steps.add((load_kw - rules.sun_high * pv_kw - rules.wind_high * wind_kw).argmin())
    # One branch may serve one class of load, which peaks when the whole does not.
    for profile in np.unique(world.loads["profile"])[:MOST_PROFILES_TRIED_ALONE]:
        steps.add(factors[:, profile].argmax())
    if every_hour or len(world.buses) <= MOST_BUSES_FOR_EVERY_HOUR:
        steps_per_hour = max(round(MINUTES_PER_HOUR / rules.step_min), 1)
        steps.update(range(0, len(factors), steps_per_hour)[:HOURS_PER_DAY])

    moments = []
    for step in sorted(steps):
        moments.append(_Moment(first_step + int(step), rules.sun_low, rules.wind_low))
        if pv_kw[step] or wind_kw[step]:
            moments.append(_Moment(first_step + int(step), rules.sun_high, rules.wind_high))
    return moments


def _try(simulation: Simulation, moment: _Moment) -> _Shedding | None:
    """Project the command that changes nothing. None if all load is served."""
    world = simulation.world
    operation = simulation.operation
    state = r.copied(simulation.state)
    clock = state.clock[0]
    clock.start_step = moment.step
    clock.sun = moment.sun
    clock.wind = moment.wind
    state.errors[:] = 0
    state.units["wait_steps"] = 0
    demand_kw = state.loads["demand_kw"]
    realise(world, clock, 0, state.errors, demand_kw, state.units["available_kw"])
    project_safely(world, state, r.hold_command(world), operation, simulation.work)
    shed_kw = float(demand_kw @ (1 - operation.loads["share"]))
    if shed_kw <= NOTICED_SHARE * demand_kw.sum():
        return None
    return _Shedding(moment, demand_kw, shed_kw, operation.units.copy())


def _describe(case: Case, shedding: _Shedding) -> str:
    minutes = round(shedding.moment.step * case.settings.time.step_min)
    hours, minute = divmod(minutes, MINUTES_PER_HOUR)
    day, hour = divmod(hours, HOURS_PER_DAY)
    when = f"{hour:02d}:{minute:02d}"
    if day and max(case.profiles.hours, default=0) > HOURS_PER_DAY:
        when += f" on day {day + 1}"
    demand_kw = shedding.demand_kw.sum()
    return f"With no damage, {shedding.shed_kw:,.1f} of {demand_kw:,.1f} kW are shed at {when}"


def _flow(case: Case, demand_kw: Array, units: Array) -> NominalFlow:
    """The AC flow with this demand served in full, the local units at these outputs, and no limit enforced."""
    loads = []
    for load, p_kw in zip(case.loads, demand_kw.tolist(), strict=True):
        factor = p_kw / load.p_kw if load.p_kw else float(demand_kw.any())
        loads.append(load.model_copy(update={"p_kw": p_kw, "q_kvar": factor * load.q_kvar}))
    changed: dict[str, Any] = {"loads": tuple(loads)}
    for table in UNIT_TABLES:
        if not issubclass(TABLES[table], LocalSource):
            continue
        rows = []
        for unit in getattr(case, table):
            output = units[case.position("units", unit.id)]
            nominal = {"nominal_p_kw": float(output["p_kw"]), "nominal_q_kvar": float(output["q_kvar"])}
            rows.append(unit.model_copy(update=nominal))
        changed[table] = tuple(rows)
    return nominal_flow(replace(case, **changed))


def _explain(case: Case, shedding: _Shedding) -> tuple[_Cause, str]:
    try:
        loaded = _flow(case, shedding.demand_kw, shedding.units)
        unloaded = _flow(case, np.zeros_like(shedding.demand_kw), np.zeros_like(shedding.units))
    except CaseError:
        return _Cause.LOW_VOLTAGE, "with all load served the voltage would collapse. Check the loads and profiles."
    found = [*_breaches(case, loaded, "with all load served")]
    # The simulator starts from the empty network, so a limit broken there can stop it too.
    found += [breach for breach in _breaches(case, unloaded, "with no load") if breach[0] is not _Cause.DARK]
    if found:
        return found[0]
    if any(unit.rating_kva for unit in case.substations):
        return _Cause.OTHER, "no bus or line is at its limit, so check rating_kva in substations.csv."
    return _Cause.OTHER, "no bus or line is at its limit, so check the units' sizes and the costs of their energy."


def _breaches(case: Case, flow: NominalFlow, condition: str) -> Iterator[tuple[_Cause, str]]:
    limits = case.settings.limits
    live_pu = np.where(flow.v_pu > 0, flow.v_pu, np.nan)
    if flow.v_max_pu > limits.v_max_pu:
        bus = case.buses[flow.high_v_pu.argmax()].id
        yield (
            _Cause.HIGH_VOLTAGE,
            f"{condition}, bus {bus} would be at {flow.v_max_pu:.4f} pu, above the limit of {limits.v_max_pu:g}. "
            + _high_voltage_advice(case),
        )
    if 0 < flow.v_min_pu < limits.v_min_pu:
        bus = case.buses[np.nanargmin(live_pu)].id
        yield (
            _Cause.LOW_VOLTAGE,
            f"{condition}, bus {bus} would be at {flow.v_min_pu:.4f} pu, below the limit of {limits.v_min_pu:g}. "
            "Widen limits.v_min_pu in case.toml, or raise the substation's v_pu.",
        )
    loading = flow.loading
    if loading.max() > 1:
        line = case.lines[loading.argmax()].id
        yield (
            _Cause.RATING,
            f"{condition}, line {line} would carry {loading.max():.0%} of its rating. "
            f"Raise {rating_place(case, int(loading.argmax()))}.",
        )
    dark = [load.id for load in case.loads if load.p_kw and not flow.v_pu[case.position("buses", load.bus)]]
    if dark:
        yield _Cause.DARK, f"no substation reaches {len(dark)} loads, such as {dark[0]}. Close a line to them."


def _high_voltage_advice(case: Case) -> str:
    capacitors = [shunt for shunt in case.shunts if shunt.q_kvar > 0 and not shunt.switchable]
    if not capacitors:
        return (
            "Line charging or a transformer's ratio lifts it: widen limits.v_max_pu in case.toml, or lower the "
            "substation's v_pu."
        )
    total_kvar = sum(shunt.q_kvar for shunt in capacitors)
    largest = max(capacitors, key=lambda shunt: shunt.q_kvar)
    return (
        f"Fixed capacitors give {total_kvar:,.0f} kvar at every hour (the largest is {largest.id}): set switchable "
        "in shunts.csv, or widen limits.v_max_pu in case.toml."
    )
