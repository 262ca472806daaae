"""Where each truck is: a path through stations and time, by the transit delay model."""

from collections import defaultdict

from adn_env.planning import UNLIMITED, new_workspace, trip_steps
from baselines.model.core import Model, Term, is_zero


def truck_sites(model: Model, index: int) -> list[dict[int, Term]]:
    """For each period, the buses where the truck may be connected, and whether it is."""
    block, frame, truck, now = (model.block("trucks"), model.frame, model.units[index], model.unit_states[index])
    world, stations = frame.view.world, frame.view.world.stations.tolist()
    if frame.relaxed:
        sites = [{bus: block.binary() for bus in stations} for _ in model.periods]
        block.require(*(sum(at.values()) <= 1 for at in sites))
        return sites

    def first_period_from(step: int) -> int:
        return next((period.index for period in model.periods if period.start >= step), len(model.periods))

    arriving = defaultdict[tuple[int, int], list[Term]](list)
    arriving[now.station, first_period_from(now.wait_steps)].append(1)
    parked: list[Term] = [0] * len(stations)
    sites, trips, work = [], [], new_workspace(world)
    for period in model.periods:
        leaving = defaultdict[int, list[Term]](list)
        for start, at in enumerate(parked):
            can_leave = 1 if period.index == now.wait_steps == 0 and start == now.station else at
            for end in range(len(stations)) if now.trips < truck.max_trips and not is_zero(can_leave) else ():
                steps, minutes = trip_steps(
                    world, frame.forecast.road_min[period.start], world.units[index], start, end, work
                )
                if end != start and (arrival := first_period_from(period.start + steps)) < len(model.periods):
                    trips.append(trip := block.var())
                    leaving[start].append(trip)
                    arriving[end, arrival].append(trip)
                    period.departures[index, end] = period.departures.get((index, end), 0) + trip
                    model.costs.append(minutes / 60 * model.rules.travel_cost_per_h * trip)
                    model.penalties.append(1e-5 * model.rules.outage_cost_per_h * trip)  # no trip without a gain
            block.require(sum(leaving[start]) <= can_leave)
        for station in range(len(stations)):
            present = parked[station] + sum(arriving[station, period.index]) - sum(leaving[station])
            parked[station] = present if isinstance(present, int) else block.binary()
            block.require(isinstance(present, int) or parked[station] == present)
        sites.append({bus: at for bus, at in zip(stations, parked, strict=True) if not is_zero(at)})
    if truck.max_trips < UNLIMITED:
        block.require(sum(trips) <= truck.max_trips - now.trips)
    return sites
