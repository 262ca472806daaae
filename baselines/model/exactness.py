"""How far a solved model is from the AC flow of its own injections."""

from typing import NamedTuple

import numpy as np

from adn_env.planning import NODE, powerflow
from adn_env.planning import records as r
from baselines.model.core import Model, value


class AcGap(NamedTuple):
    voltage_pu: float  # the largest difference at any bus in any period
    supply_kw: float  # the same for what an island's reference gives, so for the losses


def ac_gap(model: Model) -> AcGap:
    world, voltage_pu, supply_kw = model.frame.view.world, 0.0, 0.0
    lines, room = np.zeros(len(world.lines), r.LINE_RESULT), np.zeros(len(world.buses), NODE)
    for period in model.periods:
        lines["closed"] = [value(closed) > 0.5 for closed in period.closed]
        v_pu = np.sqrt(np.clip([value(v_sq) for v_sq in period.v_sq], 0, None))
        taken = -model.base_kva * np.array([[sum(map(value, terms)) for terms in pair] for pair in period.injections])
        for (unit, bus), on in period.references.items():
            if value(on) > 0.5:
                nodes = room[: powerflow.trace_island(world, lines, bus, model.units[unit].v_pu ** 2, room)]
                powerflow.clear_demand(nodes)
                nodes["p_power"], nodes["q_power"] = taken[nodes["bus"]].T
                if not powerflow.sweep(nodes):
                    return AcGap(np.inf, np.inf)
                voltage_pu = max(voltage_pu, np.abs(np.sqrt(nodes["u"] * nodes["gain"]) - v_pu[nodes["bus"]]).max())
                supply_kw = max(supply_kw, abs(nodes[0].p_kw))
    return AcGap(float(voltage_pu), float(supply_kw))
