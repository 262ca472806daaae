"""A step's state as a pandapower network."""

import math
from collections import defaultdict
from typing import Any

from adn_env.case import CaseLike, load_case
from adn_env.case.importers.pandapower import import_pandapower


def to_pandapower(case: CaseLike, snapshot: dict[str, Any]) -> Any:
    """A network whose `runpp` gives the step's flow. Each element's `name` is its id in the case.

    Each island's reference is an external grid, other units are static generators, and each bus has one load
    with what it drew. Dark buses and open lines are out of service.
    """
    pp, case = import_pandapower(), load_case(case)
    net, at = pp.create_empty_network(case.name), case.positions("buses")
    places = [(bus.x_km, bus.y_km) for bus in case.buses]
    live = [bus["energized"] for bus in snapshot["buses"]]
    pp.create_buses(net, len(at), [bus.base_kv for bus in case.buses], name=list(at), geodata=places, in_service=live)
    for line, state in zip(case.lines, snapshot["lines"], strict=True):
        start, end = at[line.from_bus], at[line.to_bus]
        from_kv, to_kv, ohm = (case.buses[start].base_kv, case.buses[end].base_kv, math.hypot(line.r_ohm, line.x_ohm))
        common = {"name": line.id, "in_service": state["closed"]}
        if ohm and line.ratio == 1 and from_kv == to_kv:
            km, most_ka = line.length_km or 1.0, (line.rating_kva or 1e9) / 1000 / 3**0.5 / to_kv
            per_km = line.r_ohm / km, line.x_ohm / km, line.b_us * 1000 / (2 * math.pi * net.f_hz) / km
            pp.create_line_from_parameters(net, start, end, km, *per_km, most_ka, g_us_per_km=line.g_us / km, **common)
            continue
        if not ohm and line.ratio == 1:
            pp.create_switch(net, start, end, "b", closed=state["closed"], name=line.id)
        else:
            size_mva = (line.rating_kva or 1000) / 1000
            percent = 100 * size_mva / to_kv**2
            short_circuit = line.r_ohm * percent, math.copysign(max(ohm * percent, 1e-6), line.x_ohm)
            pp.create_transformer_from_parameters(
                net, start, end, size_mva, from_kv * line.ratio, to_kv, *short_circuit, 0, 0, **common
            )
        for bus, scale in ((start, line.ratio**-2), (end, 1.0)) if line.g_us or line.b_us else ():
            half = to_kv**2 * scale / 2e6
            pp.create_shunt(net, bus, -line.b_us * half, line.g_us * half, **common)
    given_kva = defaultdict[str, complex](complex)
    for shunt, state in zip(case.shunts, snapshot["shunts"], strict=True):
        pp.create_shunt(
            net, at[shunt.bus], -shunt.q_kvar / 1000, shunt.p_kw / 1000, name=shunt.id, in_service=state["on"]
        )
        given_kva[shunt.bus] += (
            state["on"] * complex(-shunt.p_kw, shunt.q_kvar) * snapshot["buses"][at[shunt.bus]]["v_pu"] ** 2
        )
    for unit in snapshot["units"]:
        bus = at[unit["bus"]]
        given_kva[unit["bus"]] += complex(unit["p_kw"], unit["q_kvar"])
        if unit["reference"]:
            pp.create_ext_grid(net, bus, snapshot["buses"][bus]["v_pu"], name=unit["id"])
        else:
            pp.create_sgen(net, bus, unit["p_kw"] / 1000, unit["q_kvar"] / 1000, name=unit["id"], type=unit["kind"])
    loaded = [snapshot["buses"][at[name]] for name in dict.fromkeys(load.bus for load in case.loads)]
    drawn_mva = [(given_kva[bus["id"]] - complex(bus["p_kw"], bus["q_kvar"])) / 1000 for bus in loaded]
    names = [bus["id"] for bus in loaded]
    pp.create_loads(
        net, [at[name] for name in names], [s.real for s in drawn_mva], [s.imag for s in drawn_mva], name=names
    )
    return net
