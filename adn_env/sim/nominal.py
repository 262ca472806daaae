"""The undamaged network at nominal load, with no limit enforced."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from adn_env import records as r
from adn_env.case import Case, CaseLike, load_case, tables
from adn_env.case.settings import Settings, Time
from adn_env.compiled import Array
from adn_env.errors import CaseError
from adn_env.grid import check
from adn_env.grid.powerflow import trace_island
from adn_env.grid.projection import begin
from adn_env.sim.view import View
from adn_env.sim.world import world_of
from adn_env.workspace import new_workspace


@dataclass(frozen=True)
class NominalFlow:
    """Over the buses that substations reach. Arrays follow the case's tables."""

    load_kw: float
    loss_kw: float
    v_min_pu: float
    v_max_pu: float
    v_pu: Array  # 0 where dark
    s_kva: Array
    warnings: tuple[str, ...]


def nominal_view(case: Case) -> View:
    """One step with no damage, profile or error, and every local unit a fixed injection."""
    sources = [unit for unit in case.units if isinstance(unit, tables.LocalSource)]
    injections = [
        tables.Renewable(
            id=unit.id, bus=unit.bus, p_max_kw=0, nominal_p_kw=unit.nominal_p_kw, nominal_q_kvar=unit.nominal_q_kvar
        )
        for unit in sources
        if unit.nominal_p_kw or unit.nominal_q_kvar
    ]
    bare = Case(
        Settings(name=case.name, limits=case.settings.limits, time=Time(step_min=60, horizon_min=60)),
        buses=tuple(bus.model_copy(update={"road_node": None}) for bus in case.buses),
        lines=case.lines,
        substations=case.substations,
        load_classes=tuple(kind.model_copy(update={"profile": None}) for kind in case.load_classes),
        loads=tuple(load.model_copy(update={"profile": None}) for load in case.loads),
        shunts=tuple(shunt.model_copy(update={"switchable": False}) for shunt in case.shunts),
        renewables=tuple(injections),
    )
    world = world_of(bare)
    units, lines, fixed = world.units.copy(), world.lines.copy(), slice(len(case.substations), None)
    units["p_min_kw"][fixed] = units["p_max_kw"][fixed] = [unit.nominal_p_kw for unit in injections]
    units["q_min_kvar"][fixed] = units["q_max_kvar"][fixed] = [unit.nominal_q_kvar for unit in injections]
    lines["switch_min"], lines["max_operations"] = 0, 1
    world = world._replace(units=units, lines=lines)
    state = r.empty_state(world)
    state.lines["closed"], state.loads["demand_kw"] = lines["normally_closed"], world.loads["p_kw"]
    state.units["bus"], state.units["available_kw"], state.shunts_on[:] = (units["bus"], units["p_max_kw"], True)
    return View(bare, world, state)


def nominal_flow(case: CaseLike, open_lines: Collection[str] | None = None) -> NominalFlow:
    """The AC flow with local units at their `nominal_p_kw` and `nominal_q_kvar`, and the normal lines or
    `open_lines` open."""
    case = load_case(case)
    if open_lines is not None:
        opened = {case.position("lines", line) for line in open_lines}
        lines = (line.model_copy(update={"normally_open": at in opened}) for at, line in enumerate(case.lines))
        case = load_case(replace(case, lines=tuple(lines)))
    view = nominal_view(case)
    world, operation, work = view.world, r.empty_operation(view.world), new_workspace(view.world)
    begin(world, view.state, r.hold_command(world), operation, work)
    operation.loads["share"], island = 1, work.island[0]
    operation.units["p_kw"], operation.units["q_kvar"] = world.units["p_max_kw"], world.units["q_max_kvar"]
    for index, substation in enumerate(case.substations):
        island.reference = index
        island.n_nodes = trace_island(world, operation.lines, world.units[index].bus, substation.v_pu**2, work.nodes)
        if not check.run_ac_flow(world, operation, work):
            raise CaseError(
                f"{case.name}: at nominal load the voltage collapses behind substation {substation.id!r}; "
                "check that loads are in kW, impedances in ohms and base voltages in kV"
            )
        check.record_island(world, operation, work)
    v_pu, s_kva = operation.buses["v_pu"].copy(), operation.lines["s_kva"].copy()
    live = v_pu[v_pu > 0] if v_pu.any() else v_pu
    totals = operation.loads["drawn_kw"].sum(), operation.lines["loss_kw"].sum(), live.min(), live.max()
    load_kw, loss_kw, low_pu, high_pu = map(float, totals)
    return NominalFlow(
        load_kw, loss_kw, low_pu, high_pu, v_pu, s_kva, _warnings(case, v_pu, s_kva / world.lines["rating_kva"])
    )


def _warnings(case: Case, v_pu: Array, loading: Array) -> tuple[str, ...]:
    limits, found = case.settings.limits, []
    for key, sign, extreme in (
        ("v_min_pu", -1, np.where(v_pu > 0, v_pu, np.inf).argmin()),
        ("v_max_pu", 1, v_pu.argmax()),
    ):
        if v_pu[extreme] and sign * (v_pu[extreme] - getattr(limits, key)) > 1e-9:
            found.append(
                f"Before any damage, bus {case.buses[extreme].id} is at {v_pu[extreme]:.4f} pu, outside the voltage "
                f"limit of {getattr(limits, key):g}. Episodes may shed load or curtail for that alone: widen "
                f"limits.{key} in case.toml, or change the substation's v_pu."
            )
    if loading.max() > 1:
        found.append(
            f"Before any damage, line {case.lines[loading.argmax()].id} carries {loading.max():.0%} of its rating. "
            "Episodes may shed load for that alone: raise its rating_kva in lines.csv."
        )
    if dark := [bus.id for bus, voltage in zip(case.buses, v_pu, strict=True) if not voltage]:
        found.append(f"With the normal switches, no substation reaches {len(dark)} buses, such as {dark[0]}.")
    return tuple(found)
