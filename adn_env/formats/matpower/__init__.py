"""MATPOWER cases, as `.m` or `.mat` files."""

import math
from collections import defaultdict
from pathlib import Path

from adn_env.formats.draft import KILO_PER_MEGA, SAME_SHARE, Draft, PiModel, limit_kilo
from adn_env.formats.matpower.matlab import BUS_TYPES
from adn_env.formats.matpower.tables import Cells, Tables, read_tables
from adn_env.support.errors import CaseError

PQ = BUS_TYPES["PQ"]
PV = BUS_TYPES["PV"]
REFERENCE = BUS_TYPES["REF"]
ISOLATED = BUS_TYPES["NONE"]
NO_BASE_KV = 1e-6  # a base voltage up to this means that none is given
USUAL_BASE_KV = 10.0
PANDAPOWER_NO_RATING_MVA = 100.0  # `to_mpc` writes this for every branch that has no max_loading_percent


def read_matpower(path: Path) -> Draft:
    """A draft whose nominal flow is the case's `runpf`.

    Args:
        path: A `.m` or `.mat` file.
    """
    tables = read_tables(path)
    draft = Draft(str(path), path.stem)
    draft.check_size(len(tables.buses))
    _add_buses(draft, tables)
    _add_generators(draft, tables)
    _add_branches(draft, tables)
    if tables.unused:
        draft.notes.append(f"Tables that a power flow does not use are left out: {', '.join(tables.unused)}.")
    return draft


def _bus_id(bus: Cells) -> str:
    return f"{bus.BUS_I:.15g}"


def _base_kv(bus: Cells) -> float:
    return float(bus.BASE_KV) if bus.BASE_KV > NO_BASE_KV else USUAL_BASE_KV


def _add_buses(draft: Draft, tables: Tables) -> None:
    buses = [bus for bus in tables.buses.values() if bus.BUS_TYPE != ISOLATED]
    for bus in buses:
        name = _bus_id(bus)
        draft.add("buses", id=name, base_kv=_base_kv(bus))
        draft.add_demand(name, name, KILO_PER_MEGA * bus.PD, KILO_PER_MEGA * bus.QD, **bus.zip_shares)
        if bus.GS or bus.BS:
            draft.add("shunts", id=name, bus=name, p_kw=KILO_PER_MEGA * bus.GS, q_kvar=KILO_PER_MEGA * bus.BS)
    draft.set_voltage_limits([(bus.VMIN, bus.VMAX) for bus in buses if bus.BUS_TYPE != REFERENCE])
    draft.note_about(
        "Buses marked isolated are left out, with all that is on them",
        [_bus_id(bus) for bus in tables.buses.values() if bus.BUS_TYPE == ISOLATED],
    )
    draft.note_about(
        "Negative loads give constant power, whatever their ZIP shares",
        [_bus_id(bus) for bus in buses if bus.PD < 0 and any(bus.zip_shares.values())],
    )
    if any(bus.BASE_KV <= NO_BASE_KV for bus in buses):
        draft.notes.append(
            f"Buses with no base voltage are taken at {USUAL_BASE_KV:g} kV; per-unit values do not depend on it."
        )


def _is_load(gen: Cells) -> bool:
    """MATPOWER writes a dispatchable load as a generator whose output cannot be positive."""
    return bool(gen.PMIN < 0 and gen.PMAX <= 0 and gen.PG <= 0)


def _add_generators(draft: Draft, tables: Tables) -> None:
    running = defaultdict[float, dict[str, Cells]](dict)  # by bus number and id
    unused = []
    for row, gen in enumerate(tables.gens, 1):
        if gen.GEN_STATUS > 0 and tables.buses[gen.GEN_BUS].BUS_TYPE != ISOLATED:
            running[gen.GEN_BUS][f"gen-{row}"] = gen
        else:
            unused.append(f"gen-{row}")
    roles = _roles(draft, [bus for number, bus in tables.buses.items() if number in running])
    loads = []
    for number, gens in running.items():
        loads += _add_units_at_bus(draft, _bus_id(tables.buses[number]), roles[number], gens)
    draft.note_about("Dispatchable loads ask for what their PG and QG draw, not for their PMIN", loads)
    draft.note_about("Generators out of service are left out", unused)
    draft.notes.append("The limits of the reference generators are not taken as ratings of the substations.")


def _roles(draft: Draft, buses: list[Cells]) -> dict[float, float]:
    """The type of each bus that has a generator. As in MATPOWER, the first PV bus stands in for a reference."""
    roles = {bus.BUS_I: bus.BUS_TYPE for bus in buses}
    stand_ins = [bus for bus in buses if bus.BUS_TYPE == PV]
    if REFERENCE not in roles.values() and stand_ins:
        roles[stand_ins[0].BUS_I] = REFERENCE
        draft.notes.append(
            f"No reference bus has a generator in service, so the first PV bus, {_bus_id(stand_ins[0])}, is the "
            "substation, as in MATPOWER."
        )
    return roles


def _add_units_at_bus(draft: Draft, bus: str, role: float, gens: dict[str, Cells]) -> list[str]:
    """Add the rows of `gen` that are on one bus. Returns the ids of those that are loads."""
    set_points_pu = [gen.VG for gen in gens.values()]
    v_pu = set_points_pu[-1]
    if role != PQ and len(set(set_points_pu)) > 1:
        draft.notes.append(f"The generators at bus {bus} differ in VG. The last holds, as in MATPOWER: {v_pu:g} pu.")
    loads = [name for name, gen in gens.items() if _is_load(gen)]
    sources = [name for name in gens if name not in loads]
    if role != PQ and not sources:  # MATPOWER holds the voltage with whatever is there
        sources.append(loads.pop(0))
    if role == REFERENCE:
        draft.add("substations", id=sources.pop(0), bus=bus, v_pu=v_pu)
    for name in loads:
        draft.add_demand(name, bus, -KILO_PER_MEGA * gens[name].PG, -KILO_PER_MEGA * gens[name].QG)
    for name in sources:
        _add_generator(draft, name, bus, gens[name], held_v_pu=v_pu if role == PV else None)
    return loads


def _add_generator(draft: Draft, name: str, bus: str, gen: Cells, held_v_pu: float | None) -> None:
    p_max_kw = limit_kilo(gen.PMAX)
    draft.drop_least_output(name, limit_kilo(gen.PMIN))
    unit = draft.add_source(
        "generators",
        name,
        bus,
        p_kw=KILO_PER_MEGA * gen.PG,
        q_kvar=KILO_PER_MEGA * gen.QG if held_v_pu is None else 0.0,
        p_max_kw=None if p_max_kw is None else max(p_max_kw, 0.0),
        q_max_kvar=draft.reactive_limit_kvar(name, limit_kilo(gen.QMIN), limit_kilo(gen.QMAX)),
    )
    if held_v_pu is not None:
        draft.held_v_pu[name] = held_v_pu
        unit["nominal_q_kvar"] = KILO_PER_MEGA * gen.QG  # `hold_voltages` starts from it


def _add_branches(draft: Draft, tables: Tables) -> None:
    for row, branch in enumerate(tables.branches, 1):
        start = tables.buses[branch.F_BUS]
        end = tables.buses[branch.T_BUS]
        if ISOLATED in (start.BUS_TYPE, end.BUS_TYPE):
            continue
        is_transformer = branch.TAP not in (0, 1) or not math.isclose(_base_kv(start), _base_kv(end))
        is_placeholder = tables.from_pandapower and branch.RATE_A == PANDAPOWER_NO_RATING_MVA
        draft.add_branch(
            str(row),
            _model(draft, row, branch),
            base_mva=tables.base_mva,
            base_kv=_base_kv(end),
            from_bus=_bus_id(start),
            to_bus=_bus_id(end),
            rating_kva=None if is_placeholder else limit_kilo(abs(branch.RATE_A)) or None,
            normally_open=branch.BR_STATUS <= 0,
            length_km=0.0 if is_transformer else None,
        )
    draft.notes.append("Lines are numbered by their rows. Each has a remote switch, and those out of service are ties.")
    if tables.from_pandapower:
        draft.notes.append(
            f"pandapower wrote this file, so a RATE_A of {PANDAPOWER_NO_RATING_MVA:g} MVA is taken as none. Its own "
            ".json file would also give ratings, lengths, ties and storage."
        )
    if any(branch.SHIFT for branch in tables.branches):
        draft.notes.append("Phase shifts are left out: in a radial network they change no flow.")


def _model(draft: Draft, row: int, branch: Cells) -> PiModel:
    series_z = complex(branch.BR_R, branch.BR_X)
    if abs(complex(branch.branch_r_asym, branch.branch_x_asym)) > SAME_SHARE * abs(series_z):
        raise CaseError(
            f"{draft.source}: branch {row} differs between its two ends in impedance, which cannot be modelled"
        )
    from_y = complex(branch.branch_g, branch.BR_B) / 2
    to_y = from_y + complex(branch.branch_g_asym, branch.branch_b_asym) / 2
    return PiModel(series_z, from_y, to_y, branch.TAP or 1.0, branch.SHIFT)
