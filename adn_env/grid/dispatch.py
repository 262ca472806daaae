"""Stage two of the projection: the variables and costs of one island's dispatch LP.

    minimise the sum of cost x over the columns,   with 0 <= x <= upper and the rows of `grid.rows`

Every load and unit is cut into segments that start from zero injection, each a column with its own cost. The costs
are in units of the dearest load, and rank the aims: a generator's ramp down, then the requested set-points, then the
cost that the simulator charges.
"""

import math
from typing import NamedTuple

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, SUBSTATION, Command, Operation, State, World
from adn_env.core.workspace import Workspace

RAMP_WEIGHT = 1e5  # for each kW that a generator falls below its ramp's floor
SET_POINT_WEIGHT = 1e3  # for each kW or kvar away from a set-point
REACTIVE_WEIGHT = 1e-5  # local units stay at zero kvar unless it helps

# Tiny costs make the optimum unique. Each column pays up to TIE_BREAK by its place, which favours those near the
# reference. Where power is free, local units deliver first, then the substation, and storage only for a reason.
TIE_BREAK = 1e-6
SUBSTATION_TIE_BREAK = 2 * TIE_BREAK
DISCHARGE_TIE_BREAK = 4 * TIE_BREAK
CHARGE_TIE_BREAK = 2 * TIE_BREAK
SERVICE_TIE_BREAK = 10 * TIE_BREAK  # a reward above all of these, so that free power serves even a load of no value

SMALLEST_LOAD_KVA = 1e-3  # gives a load that draws nothing a column, and so a share


class Direction(NamedTuple):
    """What each unit of a column injects."""

    p: float  # kW
    q: float  # kvar


DELIVER_P = Direction(p=1.0, q=0.0)
ABSORB_P = Direction(p=-1.0, q=0.0)
DELIVER_Q = Direction(p=0.0, q=1.0)
ABSORB_Q = Direction(p=0.0, q=-1.0)


class Prices(NamedTuple):
    """What turns the case's costs into the LP's."""

    drop_per_kwh: float  # the charge for dropping a served kW, spread over the step
    scale: float  # one over what a kWh of the dearest load costs when it is dropped


class UnitOrder(NamedTuple):
    """What a Command asks of one unit."""

    p_kw: float  # NaN leaves it to the dispatch
    q_kvar: float  # the same
    energy_value_per_kwh: float  # what a stored kWh, or fuel, is worth


@kernel
def allowed_share(load: Record, result: Record, asked_share: float) -> float:
    """The most of a load that may be served: none if it lacks a phase, or is all-or-nothing and a part is asked for.

    Args:
        load: A row of `World.loads`.
        result: Its row of `Operation.loads`.
        asked_share: Its `load_share` in the Command, 0 to 1.
    """
    if result.lacks_phase or (load.all_or_nothing and asked_share < 1):
        return 0.0
    return asked_share


@kernel
def size_kva(load: Record, draw: float) -> float:
    """A load's size when fully served. Its columns run in kVA, so that they are scaled like the units'.

    Args:
        load: A row of `World.loads`.
        draw: What it takes in this step at 1 pu, over its nominal size.
    """
    return max(draw * math.sqrt(load.p_kw**2 + load.q_kvar**2), SMALLEST_LOAD_KVA)


@kernel
def build_columns(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> None:
    """Write the island's LP, with no limits yet. An idle island has its reference's columns alone.

    Args:
        world: The case.
        state: Says how much of each load was served in the step before.
        command: The set-points, the worth of stored energy, and the most of each load to serve.
        operation: Says what each unit can do in this step, and what each load would draw.
        work: Holds the island. Its `columns` and `sources` are filled.
    """
    rules = world.rules[0]
    drop_per_kwh = rules.drop_cost_per_kw / rules.step_h
    prices = Prices(drop_per_kwh=drop_per_kwh, scale=1 / (rules.top_cost_per_kwh + drop_per_kwh))

    island = work.island[0]
    island.n_columns = island.n_sources = island.n_rows = 0
    for node in range(island.n_nodes):
        bus = work.nodes[node].bus
        index = work.first_unit[bus]
        while index != NONE:
            unit = world.units[index]
            result = operation.units[index]
            if _takes_part(island, index, unit):
                order = UnitOrder(
                    p_kw=command.p_kw[index],
                    q_kvar=command.q_kvar[index],
                    energy_value_per_kwh=command.energy_value_per_kwh[index],
                )
                _add_source(island, work.sources, index, unit)
                _add_active_power(island, work.columns, node, unit, result, order, prices)
                _add_reactive_power(island, work.columns, node, index, unit, order)
            index = result.next_at_bus

        if island.idle:
            continue
        index = world.buses[bus].first_load
        while index != NONE:
            load = world.loads[index]
            _add_load(
                island=island,
                columns=work.columns,
                node=node,
                index=index,
                load=load,
                result=operation.loads[index],
                asked_share=command.load_share[index],
                served_share=state.loads[index].share,
                prices=prices,
            )
            index = load.next_at_bus


@kernel
def _takes_part(island: Record, index: int, unit: Record) -> bool:
    """Whether an available unit is dispatched. A substation runs only as the reference."""
    if index == island.reference:
        return True
    return not island.idle and unit.kind != SUBSTATION


@kernel
def _add_source(island: Record, sources: Array, index: int, unit: Record) -> None:
    """List a unit as the island's newest source, to which the next columns belong."""
    source = sources[island.n_sources]
    source.unit = index
    source.rating_kva = unit.rating_kva
    source.max_q_per_p = unit.max_q_per_p
    island.n_sources += 1


@kernel
def _add_active_power(
    island: Record,
    columns: Array,
    node: int,
    unit: Record,
    result: Record,
    order: UnitOrder,
    prices: Prices,
) -> None:
    """The columns of a unit's P, priced by the energy that they use up or put by.

    With w the worth of a stored kWh:

        a kWh delivered costs   cost_per_kwh + w / discharge_efficiency
        a kWh absorbed earns    w charge_efficiency
    """
    worth = prices.scale * order.energy_value_per_kwh
    deliver_cost = prices.scale * unit.cost_per_kwh + worth / unit.discharge_efficiency
    if unit.kind == SUBSTATION:
        deliver_cost += SUBSTATION_TIE_BREAK
        absorb_cost = 0.0
    else:
        can_charge = unit.p_min_kw < 0
        if can_charge:
            deliver_cost += DISCHARGE_TIE_BREAK
        absorb_cost = CHARGE_TIE_BREAK - worth * unit.charge_efficiency

    floor_kw = result.ramp_floor_kw
    _add_side(island, columns, node, DELIVER_P, deliver_cost, reach=result.p_high_kw, asked=order.p_kw, floor=floor_kw)
    _add_side(island, columns, node, ABSORB_P, absorb_cost, reach=-result.p_low_kw, asked=-order.p_kw, floor=0.0)


@kernel
def _add_reactive_power(island: Record, columns: Array, node: int, index: int, unit: Record, order: UnitOrder) -> None:
    """The columns of a unit's Q. The reference's are free, so it makes up the balance."""
    cost = 0.0 if index == island.reference else REACTIVE_WEIGHT
    _add_side(island, columns, node, DELIVER_Q, cost, reach=unit.q_max_kvar, asked=order.q_kvar, floor=0.0)
    _add_side(island, columns, node, ABSORB_Q, cost, reach=-unit.q_min_kvar, asked=-order.q_kvar, floor=0.0)


@kernel
def _add_side(
    island: Record,
    columns: Array,
    node: int,
    direction: Direction,
    cost: float,
    reach: float,
    asked: float,
    floor: float,
) -> None:
    """One direction of the newest source's P or Q, from 0 to `reach`, cut at the set-point and the ramp's floor.

    All three are in kW or kvar along `direction`. The segments' slopes are those of

        cost x + SET_POINT_WEIGHT |x - asked| + RAMP_WEIGHT max(floor - x, 0)

    without the second term if `asked` is NaN.
    """
    source = island.n_sources - 1
    start = 0.0
    while start < reach:
        end = reach
        slope = cost
        if start < asked:
            end = min(end, asked)
            slope -= SET_POINT_WEIGHT
        elif not math.isnan(asked):
            slope += SET_POINT_WEIGHT
        if start < floor:
            end = min(end, floor)
            slope -= RAMP_WEIGHT
        _add_column(island, columns, node, source, direction, upper=end - start, cost=slope)
        start = end


@kernel
def _add_load(
    island: Record,
    columns: Array,
    node: int,
    index: int,
    load: Record,
    result: Record,
    asked_share: float,
    served_share: float,
    prices: Prices,
) -> None:
    """A load's columns: the part that was served in the step before, which it costs extra to drop, and the rest."""
    full_kva = size_kva(load, result.draw)
    direction = Direction(p=-result.draw * load.p_kw / full_kva, q=-result.draw * load.q_kvar / full_kva)
    most_share = allowed_share(load, result, asked_share)
    kept_share = min(most_share, served_share)
    new_share = most_share - kept_share

    # What serving all of it would save, at each part's price.
    new_value_per_h = load.cost_per_kwh * result.demand_kw - result.response_cost_per_h
    kept_value_per_h = new_value_per_h + prices.drop_per_kwh * result.demand_kw
    kept_cost = -prices.scale * kept_value_per_h / full_kva - SERVICE_TIE_BREAK
    new_cost = -prices.scale * new_value_per_h / full_kva - SERVICE_TIE_BREAK

    first_column = island.n_columns
    _add_column(island, columns, node, NONE, direction, upper=kept_share * full_kva, cost=kept_cost)
    _add_column(island, columns, node, NONE, direction, upper=new_share * full_kva, cost=new_cost)
    for column in columns[first_column : island.n_columns]:
        column.load = index
        column.load_kva = full_kva
        column.indivisible = load.all_or_nothing


@kernel
def _add_column(
    island: Record,
    columns: Array,
    node: int,
    source: int,
    direction: Direction,
    upper: float,
    cost: float,
) -> None:
    """Append a column, unless it has no width."""
    if not upper > 0:
        return
    column = columns[island.n_columns]
    island.n_columns += 1
    column.node = node
    column.unit = source
    column.load = NONE
    column.indivisible = False
    column.p = direction.p
    column.q = direction.q
    column.upper = upper
    column.x = 0.0
    column.cost = cost + TIE_BREAK * island.n_columns / len(columns)
