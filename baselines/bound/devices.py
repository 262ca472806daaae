"""All that loads, units and shunts can do in one step, as the corners of a polygon for each device.

Whatever a device does in the simulator, some mixture of its corners and of being off injects no less P and Q, at no
more cost, and spends the same stored energy. This is "Devices" in docs/bound.md.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array, Record
from adn_env.planning import records as r

N_TANGENTS = 12  # stand in for the half of a unit's rating circle in which it injects kvar
MAX_CONTRACTS = 6  # on one load; with more, their relief is taken to be free
ON_ENVELOPE_KVAR = 1e-6  # a crossing of two limits that is no further above the others is a corner


class Corner(NamedTuple):
    """One way to run a device. Each field has an entry for each step, or one for all."""

    p_kw: Array | float  # injected
    q_kvar: Array | float  # injected
    cost_per_h: Array | float = 0.0  # above that of being off, so negative for a load that is served
    spent_kw: Array | float = 0.0  # stored energy or fuel


class Device(NamedTuple):
    """A load, a shunt, a line's charging or a unit. A truck is a device at each station."""

    node: int  # its bus, or a substation's own node
    corners: list[Corner]
    unit: int = r.NONE  # in `world.units`, if it is one


class Devices:
    """The corners of all devices, side by side.

    Args:
        view: The episode's first step.
        truth: Its true loads, sun and wind.
        unit_nodes: By unit, the nodes at which it can be connected.
        ready_steps: By unit, the first step in which it can run.
        least_factors: By load, the least that its voltage can multiply its kW by. By default, a balanced case's.

    Attributes:
        nodes: By device, where it is.
        units: By device, its unit, or NONE.
        owners: By corner, its device. A device's corners are next to one another.
        first_corners: By device, where its corners begin.
        p_kw: Step by corner, as in Corner. So are `q_kvar`, `cost_per_h` and `spent_kw`.
    """

    def __init__(
        self,
        view: View,
        truth: Forecast,
        unit_nodes: list[list[int]],
        ready_steps: Array,
        least_factors: Array | None = None,
    ) -> None:
        world = view.world
        if least_factors is None:
            v_min_pu = world.rules[0].v_min_pu
            least_factors = np.array(
                [_zip_factor(load.p_impedance_share, load.p_current_share, v_min_pu) for load in world.loads]
            )
        devices = [_load(world, index, truth.demand_kw[:, index], factor) for index, factor in enumerate(least_factors)]
        devices += _admittances(world)
        for index, nodes in enumerate(unit_nodes):
            corners = _unit_corners(world.units[index], ready_steps[index], truth.available_kw[:, index])
            devices += [Device(node=node, corners=corners, unit=index) for node in nodes]

        self.nodes = np.array([device.node for device in devices], int)
        self.units = np.array([device.unit for device in devices], int)
        n_corners = np.array([len(device.corners) for device in devices], int)
        self.owners = np.repeat(np.arange(len(devices)), n_corners)
        self.first_corners = np.cumsum(n_corners) - n_corners

        def by_step(values: list[Array | float]) -> Array:
            return np.column_stack([np.broadcast_to(value, view.steps_left) for value in values]).astype(float)

        corners = [corner for device in devices for corner in device.corners]
        self.p_kw = by_step([corner.p_kw for corner in corners])
        self.q_kvar = by_step([corner.q_kvar for corner in corners])
        self.cost_per_h = by_step([corner.cost_per_h for corner in corners])
        self.spent_kw = by_step([corner.spent_kw for corner in corners])

    def least(self, by_corner: Array) -> Array:
        """Step by device, the least among its corners of `by_corner`, which is step by corner."""
        return np.minimum.reduceat(by_corner, self.first_corners, axis=1)

    def most_supply_kva(self) -> float:
        """A limit on what all devices together can inject in a step."""
        most_kw = -self.least(-self.p_kw).clip(max=0).sum(axis=1).min()
        most_kvar = -self.least(-self.q_kvar).clip(max=0).sum(axis=1).min()
        return math.hypot(most_kw, most_kvar)

    def most_demand_kva(self) -> float:
        """The most that all devices' corners together take in a step."""
        most_kw = -self.least(self.p_kw).clip(max=0).sum(axis=1).min()
        most_kvar = -self.least(self.q_kvar).clip(max=0).sum(axis=1).min()
        return math.hypot(most_kw, most_kvar)


def _zip_factor(impedance_share: float, current_share: float, v_pu: float) -> float:
    """A load's power over that at 1 pu. It rises with the voltage."""
    return 1 + impedance_share * (v_pu**2 - 1) + current_share * (v_pu - 1)


def _load(world: r.World, index: int, demand_kw: Array, p_factor: float) -> Device:
    """Served in full with each set of calls, and at the voltage and coldness at which it takes least."""
    rules = world.rules[0]
    load = world.loads[index]
    if load.q_kvar >= 0:
        q_factor = _zip_factor(load.q_impedance_share, load.q_current_share, rules.v_min_pu)
    else:
        q_factor = _zip_factor(load.q_impedance_share, load.q_current_share, rules.v_max_pu) * (1 + rules.cold_extra)

    corners = []
    for drawn_kw, response_cost_per_h in _responses(world.responses[world.responses["load"] == index], demand_kw):
        draw = drawn_kw / load.p_kw if load.p_kw > 0 else 1.0
        corners.append(
            Corner(
                p_kw=-drawn_kw * p_factor,
                q_kvar=-draw * load.q_kvar * q_factor,
                cost_per_h=response_cost_per_h - demand_kw * load.cost_per_kwh,
            )
        )
    return Device(node=load.bus, corners=corners)


def _responses(contracts: Array, demand_kw: Array) -> list[tuple[Array, Array]]:
    """What a load draws and what its contracts cost an hour, for each set of calls. They act in order."""
    no_cost = np.zeros_like(demand_kw)
    outcomes = [(demand_kw, no_cost)]
    if len(contracts) > MAX_CONTRACTS:
        return [*outcomes, (np.maximum(demand_kw - contracts["p_kw"].sum(), 0), no_cost)]
    for contract in contracts:
        for drawn_kw, cost_per_h in list(outcomes):
            relief_kw = np.minimum(contract.p_kw, drawn_kw)
            outcomes.append((drawn_kw - relief_kw, cost_per_h + relief_kw * contract.cost_per_kwh))
    return outcomes


def _admittances(world: r.World) -> list[Device]:
    """What shunts and the ends of lines make at the highest voltage. What they take is left out."""
    v_max_sq = world.rules[0].v_max_pu ** 2
    at_one_pu = [(shunt.bus, -shunt.p_kw, shunt.q_kvar) for shunt in world.shunts]
    for line in world.lines:
        for bus, gain in ((line.from_bus, line.ratio**-2), (line.to_bus, 1.0)):  # of the squared voltage
            at_one_pu.append((bus, -line.g_kw / 2 * gain, line.b_kvar / 2 * gain))
    return [
        Device(node=bus, corners=[Corner(p_kw=max(p_kw, 0) * v_max_sq, q_kvar=max(q_kvar, 0) * v_max_sq)])
        for bus, p_kw, q_kvar in at_one_pu
        if p_kw > 0 or q_kvar > 0
    ]


def _unit_corners(unit: Record, ready_step: int, available_kw: Array) -> list[Corner]:
    """Along the unit's upper limit on Q. It gives nothing until it has started, and no more than its ramp allows."""
    steps = np.arange(len(available_kw))
    is_started = steps >= ready_step
    most_kw = np.minimum(available_kw, unit.ramp_kw * np.maximum(steps - ready_step + 1, 1))
    q_limits = _q_limits(unit)
    corners = []
    for corner_kw in _corners_kw(unit, q_limits):
        p_kw = np.minimum(corner_kw, most_kw) * is_started
        given_kw = np.maximum(p_kw, 0)
        taken_kw = np.maximum(-p_kw, 0)
        corners.append(
            Corner(
                p_kw=p_kw,
                q_kvar=_most_kvar(q_limits, p_kw) * is_started,
                cost_per_h=given_kw * unit.cost_per_kwh,
                spent_kw=given_kw / unit.discharge_efficiency - taken_kw * unit.charge_efficiency,
            )
        )
    return corners


class _QLimit(NamedTuple):
    """Q <= at_zero_kvar + kvar_per_kw P."""

    at_zero_kvar: float
    kvar_per_kw: float


def _q_limits(unit: Record) -> list[_QLimit]:
    """Its own limit, its power factor, and tangents to its rating."""
    limits = [_QLimit(at_zero_kvar=unit.q_max_kvar, kvar_per_kw=0.0)]
    if unit.max_q_per_p < math.inf:
        limits.append(_QLimit(at_zero_kvar=0.0, kvar_per_kw=unit.max_q_per_p))
    if unit.rating_kva < math.inf:
        for angle in (np.arange(N_TANGENTS) + 0.5) * math.pi / N_TANGENTS:
            limits.append(_QLimit(at_zero_kvar=unit.rating_kva / math.sin(angle), kvar_per_kw=-1 / math.tan(angle)))
    return limits


def _most_kvar(limits: list[_QLimit], p_kw: Array | float) -> Array:
    return np.array([limit.at_zero_kvar + limit.kvar_per_kw * p_kw for limit in limits]).min(axis=0)


def _corners_kw(unit: Record, limits: list[_QLimit]) -> list[float]:
    """The ends of a unit's range of P, 0, and where the lowest limit on Q changes. Export gains nothing."""
    low_kw = max(unit.p_min_kw, -unit.rating_kva) if unit.kind in r.STORE_KINDS else 0.0
    high_kw = min(unit.p_max_kw, unit.rating_kva)
    corners_kw = {low_kw, 0.0, high_kw}
    for one, other in itertools.combinations(limits, 2):
        if one.kvar_per_kw == other.kvar_per_kw:
            continue
        p_kw = (other.at_zero_kvar - one.at_zero_kvar) / (one.kvar_per_kw - other.kvar_per_kw)
        q_kvar = one.at_zero_kvar + one.kvar_per_kw * p_kw
        if low_kw < p_kw < high_kw and q_kvar <= _most_kvar(limits, p_kw) + ON_ENVELOPE_KVAR:
            corners_kw.add(p_kw)
    return sorted(corners_kw)
