"""Stage two of the projection: the variables and costs of one island's dispatch LP.

Every load and unit is cut into segments that start from zero injection, each with its own cost. The costs
are in units of the dearest load, and rank the aims: a generator's ramp down, then the requested
set-points, then the cost that the simulator charges.
"""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, SUBSTATION, Command, Operation, State, World
from adn_env.core.workspace import Workspace

RAMP_WEIGHT = 1e5
SET_POINT_WEIGHT = 1e3
REACTIVE_WEIGHT = 1e-5  # local units stay at zero kvar unless it helps
TIE_BREAK = 1e-6  # makes the optimum unique: local power first, then loads near the reference


@kernel
def _add_column(
    island: Record, columns: Array, node: int, unit: int, p: float, q: float, upper: float, cost: float
) -> None:
    if upper > 0:
        column = columns[island.n_columns]
        column.node, column.load, column.unit, column.indivisible = node, NONE, unit, False
        column.p, column.q, column.upper, column.x = p, q, upper, 0.0
        island.n_columns += 1
        column.cost = cost + TIE_BREAK * island.n_columns / len(columns)


@kernel
def _add_side(
    island: Record, columns: Array, node: int, p: float, q: float, reach: float, asked: float, floor: float, cost: float
) -> None:
    """One direction of the newest source's P or Q, cut at the set-point and at the ramp's floor."""
    start = 0.0
    while start < reach:
        end, slope = reach, cost
        if start < asked:
            end, slope = min(end, asked), slope - SET_POINT_WEIGHT
        elif not math.isnan(asked):
            slope += SET_POINT_WEIGHT
        if start < floor:
            end, slope = min(end, floor), slope - RAMP_WEIGHT
        _add_column(island, columns, node, island.n_sources - 1, p, q, end - start, slope)
        start = end


@kernel
def allowed_share(load: Record, asked_share: float) -> float:
    return 0.0 if load.all_or_nothing and asked_share < 1 else asked_share


@kernel
def size_kva(load: Record, draw: float) -> float:
    """A load's columns run in kVA, so that they are scaled like the units'."""
    return max(draw * math.sqrt(load.p_kw**2 + load.q_kvar**2), 1e-3)


@kernel
def build_columns(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> None:
    """Fill `work.columns` and `work.sources` for the island in `work.nodes`."""
    rules, island, columns = world.rules[0], work.island[0], work.columns
    drop_per_kwh = rules.drop_cost_per_kw / rules.step_h
    scale = 1 / (rules.top_cost_per_kwh + drop_per_kwh)
    island.n_columns = island.n_sources = island.n_rows = 0
    for node in range(island.n_nodes):
        bus = work.nodes[node].bus
        index = work.first_unit[bus]
        while index != NONE:
            unit, result = world.units[index], operation.units[index]
            if index == island.reference or not (island.idle or unit.kind == SUBSTATION):
                source = work.sources[island.n_sources]
                source.unit, source.rating_kva, source.max_q_per_p = index, unit.rating_kva, unit.max_q_per_p
                island.n_sources += 1
                p_kw, q_kvar, floor_kw = command.p_kw[index], command.q_kvar[index], result.ramp_floor_kw
                worth = scale * command.energy_value_per_kwh[index]
                spend = scale * unit.cost_per_kwh + worth / unit.discharge_efficiency
                # Free set-points: the reference makes up the balance, storage moves only for a reason.
                spend += TIE_BREAK * (2 if unit.kind == SUBSTATION else 4 if unit.p_min_kw < 0 else 0)
                keep = 2 * TIE_BREAK - worth * unit.charge_efficiency if unit.kind != SUBSTATION else 0.0
                reactive = 0.0 if index == island.reference else REACTIVE_WEIGHT
                _add_side(island, columns, node, 1.0, 0.0, result.p_high_kw, p_kw, floor_kw, spend)
                _add_side(island, columns, node, -1.0, 0.0, -result.p_low_kw, -p_kw, 0.0, keep)
                _add_side(island, columns, node, 0.0, 1.0, unit.q_max_kvar, q_kvar, 0.0, reactive)
                _add_side(island, columns, node, 0.0, -1.0, -unit.q_min_kvar, -q_kvar, 0.0, reactive)
            index = result.next_at_bus
        index = NONE if island.idle else world.buses[bus].first_load
        while index != NONE:
            load, result = world.loads[index], operation.loads[index]
            size = size_kva(load, result.draw)
            p, q = -result.draw * load.p_kw / size, -result.draw * load.q_kvar / size
            most = allowed_share(load, command.load_share[index])
            kept = min(most, state.loads[index].share)
            value_per_h = load.cost_per_kwh * result.demand_kw - result.response_cost_per_h
            first = island.n_columns
            for share, extra in ((kept, drop_per_kwh * result.demand_kw), (most - kept, 0.0)):
                cost = -scale * (value_per_h + extra) / size - 10 * TIE_BREAK
                _add_column(island, columns, node, NONE, p, q, share * size, cost)
            for column in columns[first : island.n_columns]:
                column.load, column.indivisible = index, load.all_or_nothing
            index = load.next_at_bus
