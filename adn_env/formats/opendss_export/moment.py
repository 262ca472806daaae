"""What there is to export of a step, or of the nominal flow, be the case balanced or not."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from adn_env.case import Case, tables
from adn_env.case.connections import CONDUCTORS, GROUND, PHASES
from adn_env.grid.powerflow import zip_polynomial
from adn_env.sim.nominal import nominal_flow
from adn_env.sim.snapshot import Snapshot
from adn_env.support.errors import InputError


@dataclass(frozen=True)
class Moment:
    """Lists follow the case's tables.

    Args:
        title: In words.
        live: By bus id, its live conductors.
        is_closed: By line.
        taps: By regulator.
        shunts_on: By shunt.
        loads_kva: What each load would take at 1 pu.
        units: Each unit, at the bus where it stands.
        units_kva: What each gives.
        is_reference: By unit.
    """

    title: str
    live: dict[str, str]
    is_closed: list[bool]
    taps: list[float]
    shunts_on: list[bool]
    loads_kva: list[complex]
    units: list[tables.Unit]
    units_kva: list[complex]
    is_reference: list[bool]

    def is_live(self, bus_id: str, conductors: Iterable[str]) -> bool:
        """Whether each of some `conductors` of the bus `bus_id` is live, or is the ground of a live bus."""
        live = self.live[bus_id]
        return bool(live) and all(conductor in live or conductor == GROUND for conductor in conductors)


def nominal_moment(case: Case) -> Moment:
    """The undamaged `case` as `nominal_flow` solves it."""
    flow = nominal_flow(case)
    live = {}
    for position, bus in enumerate(case.buses):
        if case.has_phases:
            phasors = dict(zip(CONDUCTORS, flow.phase_v_pu[position], strict=True))
            found = [wire for wire in case.conductors(bus.id) if wire not in PHASES or phasors[wire]]
            live[bus.id] = "".join(found) if any(phasors.values()) else ""
        else:
            live[bus.id] = PHASES if flow.v_pu[position] else ""
    return Moment(
        title="undamaged, at nominal load",
        live=live,
        is_closed=[not line.normally_open for line in case.lines],
        taps=flow.taps.tolist(),
        shunts_on=flow.shunts_on.tolist(),
        loads_kva=[complex(load.p_kw, load.q_kvar) for load in case.loads],
        units=list(case.units),
        units_kva=[_nominal_kva(unit) for unit in case.units],
        is_reference=[isinstance(unit, tables.Substation) for unit in case.units],
    )


def _nominal_kva(unit: tables.Unit) -> complex:
    return complex(unit.nominal_p_kw, unit.nominal_q_kvar) if isinstance(unit, tables.LocalSource) else 0j


def step_moment(case: Case, snapshot: Snapshot) -> Moment:
    """The step of `case` that `snapshot` shows."""
    _check_fit(case, snapshot)
    statuses = snapshot["units"]
    return Moment(
        title=f"step {int(snapshot['step'])}",
        live=_live_conductors(case, snapshot),
        is_closed=[line["closed"] for line in snapshot["lines"]],
        taps=[float(regulator["tap"]) for regulator in snapshot.get("regulators", ())],
        shunts_on=[shunt["on"] for shunt in snapshot["shunts"]],
        loads_kva=_phase_loads_kva(case, snapshot) if case.has_phases else _balanced_loads_kva(case, snapshot),
        units=[unit.model_copy(update={"bus": now["bus"]}) for unit, now in zip(case.units, statuses, strict=True)],
        units_kva=[complex(now["p_kw"], now["q_kvar"]) for now in statuses],
        is_reference=[now["reference"] for now in statuses],
    )


def _check_fit(case: Case, snapshot: Snapshot) -> None:
    for table in ("buses", "lines", "loads", "units", "shunts", "regulators"):
        if [row["id"] for row in snapshot.get(table, ())] != [row.id for row in getattr(case, table)]:
            raise InputError(f"snapshot: its {table} are not those of {case.name}")
    if ("phases" in snapshot) != case.has_phases:
        raise InputError(f"snapshot: only one of it and {case.name} has phases")


def _live_conductors(case: Case, snapshot: Snapshot) -> dict[str, str]:
    if not case.has_phases:
        return {bus["id"]: PHASES if bus["energized"] else "" for bus in snapshot["buses"]}
    live = {bus.id: "" for bus in case.buses}
    for row in snapshot["phases"]:
        live[row["bus"]] += row["phase"]
    return live


def _phase_loads_kva(case: Case, snapshot: Snapshot) -> list[complex]:
    pairs = zip(case.loads, snapshot["loads"], strict=True)
    return [now["share"] * now["draw"] * complex(load.p_kw, load.q_kvar) for load, now in pairs]


def _balanced_loads_kva(case: Case, snapshot: Snapshot) -> list[complex]:
    """Its snapshot gives only the kW that a load drew. Loads with no kW share the kvar that their bus has left."""
    v_pu = {bus["id"]: bus["v_pu"] for bus in snapshot["buses"]}
    left_kvar = _loads_kvar(case, snapshot)
    reactive_kvar = defaultdict[str, float](float)  # by bus, what loads with no kW would draw if they were warm
    multiples = []
    for load, now in zip(case.loads, snapshot["loads"], strict=True):
        multiple = now["share"]
        if load.p_kw and multiple:
            p_factor = zip_polynomial(load.p_impedance_share, load.p_current_share, v_pu[load.bus])
            multiple = now["drawn_kw"] / (load.p_kw * p_factor)
        multiples.append(multiple)
        drawn_kvar = (
            multiple * load.q_kvar * zip_polynomial(load.q_impedance_share, load.q_current_share, v_pu[load.bus])
        )
        if load.p_kw:
            left_kvar[load.bus] -= drawn_kvar
        else:
            reactive_kvar[load.bus] += drawn_kvar

    loads_kva = []
    for load, multiple in zip(case.loads, multiples, strict=True):
        is_unseen = not load.p_kw and reactive_kvar[load.bus]
        cold_factor = left_kvar[load.bus] / reactive_kvar[load.bus] if is_unseen else 1.0
        loads_kva.append(cold_factor * multiple * complex(load.p_kw, load.q_kvar))
    return loads_kva


def _loads_kvar(case: Case, snapshot: Snapshot) -> dict[str, float]:
    """By bus, what its shunts and units gave, less what it put into its lines."""
    buses = {bus["id"]: bus for bus in snapshot["buses"]}
    kvar = {name: -bus["q_kvar"] for name, bus in buses.items()}
    for unit in snapshot["units"]:
        kvar[unit["bus"]] += unit["q_kvar"]
    for shunt, now in zip(case.shunts, snapshot["shunts"], strict=True):
        if now["on"]:
            kvar[shunt.bus] += shunt.q_kvar * buses[shunt.bus]["v_pu"] ** 2
    return kvar
