"""From an observation to the Situation that is estimated: the feeder as it is, or as repairs would leave it."""

from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, Record, kernel
from adn_env.planning import features as observed
from adn_env.planning import records as r
from agents.estimates import LEAST_DEMAND, N_TIERS, Estimate, Feeder, Situation, dark_cost, solve, strain
from agents.inputs import STILL_OUT, Features, Observation

TIER_FLOORS = (0.6, 0.2)  # the least cost per kWh of each tier but the last, as a share of the dearest load's
# Repair work is in the unit of an observed fault's `time_left`, which is LONG_MIN.
CREW_DELAY = 0.3  # an allowance for the wait until a crew comes
LEAST_WORK = 1e-3  # so that a zone with an open fault never reads as free of work
STRAIN_PRICE = 0.15  # over the mean price: the cheapest load is shed for voltage, and local sources make up for some
LEAST_OBSERVED = 1e-3  # stands in for no load or no sun in a division
MOST_RENEWABLE_GROWTH = 2.0  # at dawn, the forecast over the present output has no bound


class Outage(NamedTuple):
    """The fields of SAVINGS for one Situation, in full precision."""

    dark: float
    unserved: float
    strain: float


@kernel
def bus_of(feature: float, n_buses: int) -> int:
    """The position of the bus that an observation gives as (position + 1) / n_buses.

    Args:
        feature: The observed value.
        n_buses: The feeder's number of buses.
    """
    return int(feature * n_buses + 0.5) - 1


@kernel
def _is_waiting(fault: Record) -> bool:
    """Whether an observed fault needs a crew and has none."""
    return fault.repairable > fault.claimed


@kernel
def work_left(fault: Record) -> float:
    """About how long a fault will stay open, in units of LONG_MIN.

    Args:
        fault: A row of the observation's faults.
    """
    delay = CREW_DELAY if _is_waiting(fault) else 0.0
    return fault.time_left + delay + LEAST_WORK


@kernel
def _tier_of(share_of_top_price: float) -> int:
    for tier in range(len(TIER_FLOORS)):
        if share_of_top_price >= TIER_FLOORS[tier]:
            return tier
    return N_TIERS - 1


@kernel
def read_amounts(feeder: Feeder, seen: Observation, amounts: Array) -> None:
    """Set each bus's demand and supply. All its load goes in one tier, by its mean price.

    Args:
        feeder: The fixed data.
        seen: The observation.
        amounts: By bus, AMOUNTS, to be filled.
    """
    amounts.view(np.float64)[:] = 0.0
    for bus in range(len(amounts)):
        demand = seen.buses[bus].demand * feeder.demand_scale
        cost = seen.buses[bus].cost * feeder.cost_scale
        tier = _tier_of(cost / max(demand * feeder.top_price, LEAST_DEMAND))
        amounts[bus].demand[tier] = demand
        amounts[bus].cost[tier] = cost
    for position in range(len(seen.units)):
        unit = seen.units[position]
        at_bus = amounts[bus_of(unit.bus, len(amounts))]
        size = unit["size"] / observed.UNIT_SCALE
        if unit.renewable:
            at_bus.renewable += unit.can_give * size
        if unit.generator and unit.energy > 0:
            at_bus.generation += size
        if unit.storage:
            at_bus.stored_h += unit.energy * feeder.stored_h[position]


@kernel
def mark_repairs_under_way(faults: Array, repaired: Array) -> None:
    """Take the faults that have a crew as repaired, and no others.

    Args:
        faults: The observation's faults.
        repaired: By slot, to be filled.
    """
    for slot in range(len(faults)):
        repaired[slot] = faults[slot].claimed > 0


@kernel
def suppose_repairs(feeder: Feeder, seen: Observation, fault_lines: Array, situation: Situation) -> None:
    """Find the sources, and the lines that could conduct, if the faults in `situation.repaired` were gone.

    Args:
        feeder: The fixed data.
        seen: The observation.
        fault_lines: By slot, the line that its fault is on, or NONE.
        situation: Its `sources`, `usable` and `zone_work` are filled.
    """
    buses = feeder.buses
    lines = feeder.lines
    situation.sources[:] = False
    for unit in seen.units:
        if unit.substation > 0:
            situation.sources[bus_of(unit.bus, len(buses))] = True
    for line in range(len(lines)):
        can_close = seen.lines[line].operations_left > 0 or not lines[line].switchable
        situation.usable[line] = seen.lines[line].closed > 0 or can_close

    situation.zone_work[:] = 0.0
    for slot in range(len(seen.faults)):
        fault = seen.faults[slot]
        if situation.repaired[slot] or not fault.open:
            continue
        line = fault_lines[slot]
        bus = bus_of(fault.bus, len(buses))
        if line != r.NONE and lines[line].switchable:  # its own switch isolates it
            situation.usable[line] = False
        elif seen.buses[bus].dead:
            situation.zone_work[buses[bus].zone] += work_left(fault)
        else:  # a failed substation, whose bus is sound
            situation.sources[bus] = False

    for line in range(len(lines)):  # cut the dead zones off
        for bus in (lines[line].from_bus, lines[line].to_bus):
            if situation.zone_work[buses[bus].zone] != 0:
                situation.usable[line] = False
                situation.sources[bus] = False


@kernel
def _look_ahead(clock: Record, amounts: Array) -> None:
    """Scale demand and renewables to the observation's forecast."""
    load_growth = clock.load_ahead / max(clock.load, LEAST_OBSERVED)
    renewable_growth = min(clock.renewables_ahead / max(clock.renewables, LEAST_OBSERVED), MOST_RENEWABLE_GROWTH)
    for at_bus in amounts:
        for tier in range(N_TIERS):
            at_bus.demand[tier] *= load_growth
            at_bus.cost[tier] *= load_growth
        at_bus.renewable *= renewable_growth


@kernel
def _outage(feeder: Feeder, seen: Observation, fault_lines: Array, situation: Situation, estimate: Estimate) -> Outage:
    """What is out once the faults in `situation.repaired` are gone."""
    suppose_repairs(feeder, seen, fault_lines, situation)
    solve(feeder, situation, estimate)
    cost = dark_cost(feeder, situation, estimate)
    excess_load = strain(situation.amounts, estimate.level).excess_load
    return Outage(dark=cost.whole, unserved=cost.unserved, strain=STRAIN_PRICE * excess_load)


@kernel
def find_savings(feeder: Feeder, seen: Observation, situation: Situation, estimate: Estimate, out: Features) -> None:
    """What each waiting repair, and each pair of them, would save on top of those under way.

    It is taken at the load and sun that are forecast for two hours on, which is about when a repair ends.

    Args:
        feeder: The fixed data.
        seen: The observation.
        situation: With the present amounts, which are changed to the forecast ones.
        estimate: Room to work in.
        out: Its `fault_lines` are read, and its `savings` filled.
    """
    faults = seen.faults
    repaired = situation.repaired
    _look_ahead(seen.clock, situation.amounts)
    mark_repairs_under_way(faults, repaired)
    before = _outage(feeder, seen, out.fault_lines, situation, estimate)
    for slot in range(len(faults)):
        if not _is_waiting(faults[slot]):
            continue
        for partner in range(slot + 1):  # with itself as the partner, it is repaired alone
            if not _is_waiting(faults[partner]):
                continue
            mark_repairs_under_way(faults, repaired)
            repaired[slot] = True
            repaired[partner] = True
            after = _outage(feeder, seen, out.fault_lines, situation, estimate)
            saving = out.savings[slot, partner]
            saving.dark = before.dark - after.dark
            saving.unserved = before.unserved - after.unserved
            saving.strain = before.strain - after.strain
            out.savings[partner, slot] = saving

        for other in range(len(faults)):
            repaired[other] = faults[other].claimed > 0 or _is_waiting(faults[other])
        repaired[slot] = False
        left = _outage(feeder, seen, out.fault_lines, situation, estimate)
        still_out = out.savings[slot, STILL_OUT]
        still_out.dark = left.dark
        still_out.unserved = left.unserved
        still_out.strain = left.strain
