"""How far a solved model is from the AC flow of its own injections."""

from typing import NamedTuple

import numpy as np

from adn_env import InputError
from adn_env.planning import NODE, powerflow
from adn_env.planning import records as r
from baselines.model.core import Model, Period, is_chosen, value
from baselines.model.parts import Site


class AcGap(NamedTuple):
    """The largest differences between a model and the AC flow. Both are infinite if that has no solution."""

    voltage_pu: float  # at any bus in any period
    supply_kw: float  # in what an island's reference gives, and so in the losses


def ac_gap(model: Model) -> AcGap:
    """Solve the AC flow of each island in each period, and compare.

    Args:
        model: A solved model.
    """
    if model.phases is not None:
        raise InputError(f"ac_gap: expected a balanced case, and {model.frame.view.case.name} has phases")
    gaps = [
        _island_gap(model, period, site)
        for period in model.periods
        for site, reference in period.references.items()
        if is_chosen(reference)
    ]
    return AcGap(
        voltage_pu=max((gap.voltage_pu for gap in gaps), default=0.0),
        supply_kw=max((gap.supply_kw for gap in gaps), default=0.0),
    )


def _island_gap(model: Model, period: Period, reference: Site) -> AcGap:
    world = model.frame.view.world
    lines = np.zeros(len(world.lines), r.LINE_RESULT)
    lines["closed"] = [is_chosen(closed) for closed in period.closed]
    nodes = np.zeros(len(world.buses), NODE)
    n_nodes = powerflow.trace_island(world, lines, reference.bus, model.units[reference.unit].v_pu ** 2, nodes)
    nodes = nodes[:n_nodes]
    buses = nodes["bus"].tolist()

    powerflow.clear_demand(nodes)
    nodes["p_power"] = [-model.base_kva * sum(map(value, period.injections[bus].p)) for bus in buses]
    nodes["q_power"] = [-model.base_kva * sum(map(value, period.injections[bus].q)) for bus in buses]
    if not powerflow.sweep(nodes):
        return AcGap(voltage_pu=np.inf, supply_kw=np.inf)

    model_v_pu = np.sqrt(np.clip([value(period.v_sq[bus]) for bus in buses], 0, None))
    ac_v_pu = np.sqrt(nodes["u"] * nodes["gain"])
    # The reference's planned output is among the injections, so what the root still needs is the model's error.
    root = nodes[0]
    return AcGap(voltage_pu=float(np.abs(ac_v_pu - model_v_pu).max()), supply_kw=float(abs(root.p_kw)))
