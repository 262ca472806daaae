"""Shunts, demand response and trucks. Each is asked about by itself, and only where its order could matter."""

from adn_env.planning import OFF, ON, Record, field_names, kernel, laid_over, trip_steps
from adn_env.planning import records as r
from agents.scorer.areas import GRID, deliverable_kwh
from agents.scorer.context import delay_of, demand_kw_of, describe_region, region_at
from agents.scorer.features import CALL, CALLS, HOUR_MIN, LONG_MIN, SHUNT, SHUNTS, TINY, TRIP, TRIPS, squashed
from agents.scorer.feeders import feeder_at
from agents.scorer.network import MAX_CANDIDATES, Weights, choose
from agents.scorer.pad import Pad
from agents.scorer.regions import rationed_kw, served_per_h
from agents.scorer.ways import BY_ANY_LINE

N_SHUNT_FEATURES = len(field_names(SHUNT))
N_CALL_FEATURES = len(field_names(CALL))
N_TRIP_FEATURES = len(field_names(TRIP))
NO_OR_YES = 2  # the candidates of a shunt or a contract


@kernel
def _is_strained(pad: Pad, bus: int) -> bool:
    feeder = feeder_at(pad, bus)
    return feeder.unserved_per_h + feeder.costly_kw > TINY


@kernel
def switch_shunts(world: r.World, state: r.State, weights: Weights, pad: Pad) -> None:
    """Give the command in `pad` its shunts, by the `weights`, in the step `state` of `world`."""
    rules = world.rules[0]
    for index in range(len(world.shunts)):
        shunt = world.shunts[index]
        bus = state.buses[shunt.bus]
        if not (shunt.switchable and bus.energized and _is_strained(pad, shunt.bus)):
            continue
        region = region_at(pad, shunt.bus)
        describe_region(rules, pad, region)
        rows = laid_over(pad.questions.rows, SHUNT)
        for on in range(NO_OR_YES):
            seen = rows[on]
            seen.on = on
            seen.changes = on != state.shunts_on[index]
            seen.voltage = 2 * (bus.v_pu - rules.v_min_pu) / (rules.v_max_pu - rules.v_min_pu) - 1
            seen.size = squashed(shunt.q_kvar, demand_kw_of(pad, region))
            seen.has_control = shunt.has_control
        on = choose(weights, pad.questions, SHUNTS, NO_OR_YES, N_SHUNT_FEATURES)
        if on != state.shunts_on[index]:
            pad.command.shunts[index] = ON if on else OFF


@kernel
def call_contracts(world: r.World, state: r.State, weights: Weights, pad: Pad) -> None:
    """Give the command in `pad` its demand response, by the `weights`, in the step `state` of `world`."""
    for index in range(len(world.responses)):
        contract = world.responses[index]
        now = state.responses[index]
        bus = world.loads[contract.load].bus
        can_begin = now.calls < contract.max_calls and state.buses[bus].energized and _is_strained(pad, bus)
        if not (now.active_steps > 0 or can_begin):
            continue
        region = region_at(pad, bus)
        feeder = feeder_at(pad, bus)
        describe_region(world.rules[0], pad, region)
        rows = laid_over(pad.questions.rows, CALL)
        for called in range(NO_OR_YES):
            seen = rows[called]
            seen.called = called
            seen.is_active = now.active_steps > 0
            seen.wear = 1 / max(contract.max_calls - now.calls, 1)
            seen.size = squashed(contract.p_kw, demand_kw_of(pad, region) / 10)
            seen.price = min(contract.cost_per_kwh / (feeder.cheapest_lost_per_kwh + TINY), 2.0)
            seen.load_served = state.loads[contract.load].share
            seen.feeder_unserved = squashed(feeder.unserved_per_h, contract.p_kw * contract.cost_per_kwh)
            seen.feeder_output = squashed(feeder.costly_kw, contract.p_kw)
        pad.command.responses[index] = choose(weights, pad.questions, CALLS, NO_OR_YES, N_CALL_FEATURES)


@kernel
def _describe_station(
    rules: Record, pad: Pad, truck: Record, now: Record, bus: int, drive_min: float, seen: Record
) -> None:
    region = region_at(pad, bus)
    total = pad.regions.sums[region]
    is_here = region == region_at(pad, now.bus)
    other_kw = total.firm_kw + max(rationed_kw(total) - is_here * truck.p_max_kw, 0.0)
    forms_grid = total.forms_grid > is_here * truck.grid_forming
    demand_kw = pad.regions.demand_kw[region]
    with_truck_per_h = served_per_h(demand_kw, pad.graph.cost_per_kwh, other_kw + truck.p_max_kw)
    without_per_h = served_per_h(demand_kw, pad.graph.cost_per_kwh, other_kw) * forms_grid
    most_per_h = truck.p_max_kw * rules.top_cost_per_kwh + TINY
    delay = delay_of(pad, region, BY_ANY_LINE)

    seen.stays = drive_min == 0
    seen.drive = squashed(drive_min, HOUR_MIN)
    seen.wear = 1 / max(truck.max_trips - now.trips, 1)
    seen.charge = deliverable_kwh(truck, now) / (truck.max_kwh - truck.min_kwh + TINY)
    seen.output = now.p_kw / (truck.p_max_kw + TINY)
    seen.is_dead = not pad.regions.is_sound[pad.graph.area_of_bus[bus]]
    seen.on_grid = region == GRID
    seen.forms_grid = forms_grid
    seen.worth = 0.0 if region == GRID else squashed(with_truck_per_h - without_per_h, most_per_h / 4)
    seen.wait_after_drive = squashed(delay.wait_min - drive_min, HOUR_MIN)
    seen.grid_work = squashed(delay.work_min, LONG_MIN)
    seen.feeder_unserved = squashed(feeder_at(pad, bus).unserved_per_h, most_per_h / 4)


@kernel
def send_trucks(world: r.World, state: r.State, weights: Weights, pad: Pad) -> None:
    """Give the command in `pad` its trucks' stations, by the `weights`, in the step `state` of `world`.

    A truck may go where load is lost, or back to the grid if it is off it.
    """
    rules = world.rules[0]
    for index in range(len(world.units)):
        truck = world.units[index]
        now = state.units[index]
        if truck.kind != r.TRUCK or now.wait_steps > 0 or now.trips >= truck.max_trips:
            continue
        own_region = region_at(pad, now.bus)
        rows = laid_over(pad.questions.rows, TRIP)
        pad.picks[0] = r.NONE
        _describe_station(rules, pad, truck, now, now.bus, 0.0, rows[0])
        n_candidates = 1
        for station in range(len(world.stations)):
            bus = world.stations[station]
            could_charge = own_region != GRID and region_at(pad, bus) == GRID
            is_of_use = could_charge or feeder_at(pad, bus).unserved_per_h > TINY
            if station != now.station and is_of_use and n_candidates < MAX_CANDIDATES:
                n_steps, _ = trip_steps(world, state.road_min, truck, now.station, station, pad.work)
                _describe_station(rules, pad, truck, now, bus, n_steps * rules.step_min, rows[n_candidates])
                pad.picks[n_candidates] = station
                n_candidates += 1
        describe_region(rules, pad, own_region)
        chosen = choose(weights, pad.questions, TRIPS, n_candidates, N_TRIP_FEATURES)
        pad.command.stations[index] = pad.picks[chosen]
