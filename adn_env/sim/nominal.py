"""The undamaged network at nominal load, with no limit enforced."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from adn_env.case import Case, CaseLike, load_case, tables
from adn_env.case.model import PHASE_TABLES
from adn_env.case.settings import Settings, Time
from adn_env.core import records as r
from adn_env.core.compiled import Array
from adn_env.core.workspace import new_workspace
from adn_env.grid import seam
from adn_env.grid.projection import begin
from adn_env.grid.rounds import record_island
from adn_env.sim.view import View
from adn_env.sim.world import world_of
from adn_env.support.errors import CaseError

STEP_MIN = 60  # so that a kW is a kWh
SLACK_PU = 1e-9  # by how much a voltage may pass its limit


def _nothing() -> Array:
    return np.zeros(0)


@dataclass(frozen=True)
class NominalFlow:
    """An AC flow over the buses that substations reach. Arrays follow the case's tables.

    Args:
        load_kw: What the loads draw.
        loss_kw: What the lines lose.
        v_min_pu: The lowest voltage.
        v_max_pu: The highest voltage.
        v_pu: Each bus's voltage, or 0 where it is dark. With phases, that of its lowest.
        s_kva: Each line's flow at its heavier end.
        warnings: The limits that this flow breaks, and the buses that it does not reach.
        high_v_pu: Each bus's voltage on its highest phase.
        loading: Each line's flow as a share of its rating. With phases, the current of its fullest terminal.
        phase_v_pu: With phases, bus by conductor (a, b, c, n): the phasor to the ground, or 0.
        taps: Each regulator's ratio, once the controls are at rest.
        shunts_on: Whether each shunt is then on.
    """

    load_kw: float
    loss_kw: float
    v_min_pu: float
    v_max_pu: float
    v_pu: Array
    s_kva: Array
    warnings: tuple[str, ...]
    high_v_pu: Array = field(default_factory=_nothing)
    loading: Array = field(default_factory=_nothing)
    phase_v_pu: Array = field(default_factory=_nothing)
    taps: Array = field(default_factory=_nothing)
    shunts_on: Array = field(default_factory=_nothing)


def nominal_view(case: Case) -> View:
    """One step with no damage, profile or error, and every local unit a fixed injection.

    Args:
        case: The case.
    """
    bare = _bare_case(case)
    world = _fixed_world(bare)
    state = r.empty_state(world)
    state.lines["closed"] = world.lines["normally_closed"]
    state.loads["demand_kw"] = world.loads["p_kw"]
    state.units["bus"] = world.units["bus"]
    state.units["available_kw"] = world.units["p_max_kw"]
    state.shunts_on[:] = ~world.shunts["starts_off"]
    return View(bare, world, state)


def _bare_case(case: Case) -> Case:
    """The network alone. A renewable stands for each local unit that has a nominal output."""
    injections = [
        tables.Renewable(
            id=unit.id,
            bus=unit.bus,
            connection=unit.connection,
            leg_kv=unit.leg_kv,
            p_max_kw=0,
            nominal_p_kw=unit.nominal_p_kw,
            nominal_q_kvar=unit.nominal_q_kvar,
        )
        for unit in case.units
        if isinstance(unit, tables.LocalSource) and (unit.nominal_p_kw or unit.nominal_q_kvar)
    ]
    one_step = Time(step_min=STEP_MIN, horizon_min=STEP_MIN)
    return Case(
        Settings(name=case.name, limits=case.settings.limits, time=one_step),
        buses=tuple(bus.model_copy(update={"road_node": None}) for bus in case.buses),
        lines=case.lines,
        substations=case.substations,
        load_classes=tuple(kind.model_copy(update={"profile": None}) for kind in case.load_classes),
        loads=tuple(load.model_copy(update={"profile": None}) for load in case.loads),
        shunts=tuple(shunt.model_copy(update={"switchable": False}) for shunt in case.shunts),
        renewables=tuple(injections),
        **{table: getattr(case, table) for table in PHASE_TABLES},
    )


def _fixed_world(bare: Case) -> r.World:
    """Each injection's limits are its nominal output, and each switch can be operated once, at once."""
    world = world_of(bare)
    units = world.units.copy()
    injections = units[len(bare.substations) :]
    for limit in ("p_min_kw", "p_max_kw"):
        injections[limit] = [unit.nominal_p_kw for unit in bare.renewables]
    for limit in ("q_min_kvar", "q_max_kvar"):
        injections[limit] = [unit.nominal_q_kvar for unit in bare.renewables]
    lines = world.lines.copy()
    lines["switch_min"] = 0
    lines["max_operations"] = 1
    return world._replace(units=units, lines=lines)


def nominal_flow(case: CaseLike, open_lines: Collection[str] | None = None) -> NominalFlow:
    """The AC flow with local units at their `nominal_p_kw` and `nominal_q_kvar`.

    Args:
        case: A case, its folder, or a built-in one's name.
        open_lines: The ids of all lines that are open. By default, those that normally are.
    """
    case = load_case(case)
    if open_lines is not None:
        case = _with_open_lines(case, open_lines)
    view = nominal_view(case)
    operation = _solve(case, view)
    v_pu = operation.buses["v_pu"].copy()
    s_kva = operation.lines["s_kva"].copy()
    live_pu = v_pu[v_pu > 0] if v_pu.any() else v_pu
    high_v_pu = operation.buses["high_v_pu"].copy()
    loading = operation.lines["loading"].copy()
    return NominalFlow(
        load_kw=float(operation.loads["drawn_kw"].sum()),
        loss_kw=float(operation.lines["loss_kw"].sum()),
        v_min_pu=float(live_pu.min()),
        v_max_pu=float(high_v_pu.max()),
        v_pu=v_pu,
        s_kva=s_kva,
        warnings=_warnings(case, v_pu, high_v_pu, loading),
        high_v_pu=high_v_pu,
        loading=loading,
        phase_v_pu=operation.phases["v"].copy(),
        taps=operation.taps,
        shunts_on=operation.shunts_on,
    )


def _with_open_lines(case: Case, open_lines: Collection[str]) -> Case:
    opened = {case.position("lines", line) for line in open_lines}
    lines = [line.model_copy(update={"normally_open": position in opened}) for position, line in enumerate(case.lines)]
    return load_case(replace(case, lines=tuple(lines)))


def _solve(case: Case, view: View) -> r.Operation:
    """Each substation's island in turn, with all load served."""
    world = view.world
    operation = r.empty_operation(world)
    work = new_workspace(world)
    hold = r.hold_command(world)
    begin(world, view.state, hold, operation, work)
    operation.loads["share"] = 1
    operation.units["p_kw"] = world.units["p_max_kw"]
    operation.units["q_kvar"] = world.units["q_max_kvar"]
    island = work.island[0]
    island.v_max_sq = math.inf  # or regulators would keep to it
    for index, substation in enumerate(case.substations):
        island.reference = index
        island.u_root = substation.v_pu**2
        seam.trace_island(world, hold, operation, work)
        if not seam.run_ac_flow(world, operation, work):
            raise CaseError(
                f"{case.name}: at nominal load the voltage collapses behind substation {substation.id!r}; "
                "check that loads are in kW, impedances in ohms and base voltages in kV"
                + (", and that each load to the ground has a way back through the ground" if case.has_phases else "")
            )
        record_island(world, operation, work)
    return operation


def _warnings(case: Case, v_pu: Array, high_v_pu: Array, loading: Array) -> tuple[str, ...]:
    limits = case.settings.limits
    found = []
    lowest = np.where(v_pu > 0, v_pu, np.inf).argmin()
    if 0 < v_pu[lowest] < limits.v_min_pu - SLACK_PU:
        found.append(_voltage_warning(case, case.buses[lowest].id, v_pu[lowest], "v_min_pu"))
    highest = high_v_pu.argmax()
    if high_v_pu[highest] > limits.v_max_pu + SLACK_PU:
        found.append(_voltage_warning(case, case.buses[highest].id, high_v_pu[highest], "v_max_pu"))
    if loading.max() > 1:
        found.append(
            f"Before any damage, line {case.lines[loading.argmax()].id} carries {loading.max():.0%} of its rating. "
            f"Episodes may shed load for that alone: raise {rating_place(case, int(loading.argmax()))}."
        )
    dark = [bus.id for bus, voltage_pu in zip(case.buses, v_pu, strict=True) if not voltage_pu]
    if dark:
        found.append(f"With the normal switches, no substation reaches {len(dark)} buses, such as {dark[0]}.")
    return tuple(found)


def rating_place(case: Case, position: int) -> str:
    """In words, where `case` gives the rating of the line at `position`."""
    line = case.lines[position].id
    if any(transformer.line == line for transformer in case.transformers):
        return "its rating_kva in transformers.csv"
    if any(segment.line == line for segment in case.segments):
        return "its rating_a in segments.csv"
    return "its rating_kva in lines.csv"


def _voltage_warning(case: Case, bus: str, v_pu: float, limit: str) -> str:
    return (
        f"Before any damage, bus {bus} is at {v_pu:.4f} pu, outside the voltage limit of "
        f"{getattr(case.settings.limits, limit):g}. Episodes may shed load or curtail for that alone: widen "
        f"limits.{limit} in case.toml, or change the substation's v_pu."
    )
