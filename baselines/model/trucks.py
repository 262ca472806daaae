"""Where each truck is: a path through stations and time, by the transit delay model.

With y[a, b, t] = 1 if the truck leaves station a for b as period t starts, and the mobile storage paper's numbers:

    parked[a, t] = parked[a, t - 1] + the y that arrive at a by t - sum over b of y[a, b, t]      (6) to (10)
    sum over b of y[a, b, t] <= parked[a, t - 1]
    sum of all y <= the trips left                                                                (11)

It starts where the State has it (3), and makes no trip that would end beyond the horizon (5).

Departures: (9) and (10) are garbled in print, so they are rebuilt as this path. A trip takes at least one step, where
(2) can round it to none. Travel costs what the simulator charges.
"""

from collections import defaultdict
from typing import NamedTuple

from adn_env.planning import UNLIMITED, new_workspace, trip_steps
from baselines.model.core import MINUTES_PER_HOUR, Model, Period, is_fixed, is_zero
from baselines.model.parts import Departure, Term

TRIP_PENALTY_H = 1e-5  # a trip must gain as much as this long an outage of all load, so none is made for nothing


class _Arrival(NamedTuple):
    """Where and when a truck is connected again."""

    station: int  # in `World.stations`
    period: int  # the first that it is there for


def truck_sites(model: Model, index: int) -> list[dict[int, Term]]:
    """For each period, the buses where a truck may be connected, and whether it is.

    Args:
        model: The model being built.
        index: The truck, in `Model.units`.
    """
    if model.frame.relaxed:
        return _at_any_one_station(model)
    path = _Path(model, index)
    sites = [path.add_period(period) for period in model.periods]
    if path.truck.max_trips < UNLIMITED:
        path.block.require(sum(path.trips) <= path.n_trips_left)
    return sites


def _at_any_one_station(model: Model) -> list[dict[int, Term]]:
    """For a lower bound, trips take no time:  sum over a of parked[a, t] <= 1."""
    block = model.block("trucks")
    sites = []
    for _ in model.periods:
        parked = {bus: block.binary() for bus in model.frame.view.world.stations.tolist()}
        block.require(sum(parked.values()) <= 1)
        sites.append(parked)
    return sites


class _Path:
    """One truck's path, while it is being built."""

    def __init__(self, model: Model, index: int) -> None:
        self.model = model
        self.block = model.block("trucks")
        self.index = index  # in `Model.units`
        self.truck = model.units[index]
        self.now = model.unit_states[index]
        self.n_trips_left = self.truck.max_trips - self.now.trips
        self.station_buses = model.frame.view.world.stations.tolist()
        self.work = new_workspace(model.frame.view.world)  # scratch for finding routes
        self.parked: list[Term] = [0] * len(self.station_buses)  # by station, in the last period added
        self.trips: list[Term] = []  # every y so far
        self.arriving: dict[_Arrival, list[Term]] = defaultdict(list)  # the y that end there and then
        first_arrival = _Arrival(station=self.now.station, period=self.first_period_from(self.now.wait_steps))
        self.arriving[first_arrival].append(1)

    def first_period_from(self, step: int) -> int:
        """The first period that starts at `step` or later, or the number of periods if none does."""
        periods = self.model.periods
        return next((period.index for period in periods if period.start >= step), len(periods))

    def add_period(self, period: Period) -> dict[int, Term]:
        """Extend the path by `period`, and return whether the truck is at each bus where it may be."""
        stations = range(len(self.station_buses))
        leaving = [self.add_trips_from(station, period) for station in stations]
        for station in stations:
            arriving = self.arriving[_Arrival(station=station, period=period.index)]
            present = self.parked[station] + sum(arriving) - sum(leaving[station])
            if is_fixed(present):
                self.parked[station] = present
            else:
                self.parked[station] = self.block.binary()
                self.block.require(self.parked[station] == present)
        return {bus: parked for bus, parked in zip(self.station_buses, self.parked, strict=True) if not is_zero(parked)}

    def add_trips_from(self, start: int, period: Period) -> list[Term]:
        """The trips from station `start` as `period` begins. At most one is made, and only if the truck is there."""
        is_there_now = period.index == 0 and self.now.wait_steps == 0 and start == self.now.station
        can_leave = 1 if is_there_now else self.parked[start]
        leaving = []
        if self.n_trips_left > 0 and not is_zero(can_leave):
            for end in range(len(self.station_buses)):
                made = self.add_trip(start, end, period)
                if made is not None:
                    leaving.append(made)
        self.block.require(sum(leaving) <= can_leave)
        return leaving

    def add_trip(self, start: int, end: int, period: Period) -> Term | None:
        """y[start, end, period], or None if there is no such trip. It needs no binary, since `parked` is one."""
        if end == start:
            return None
        model = self.model
        world = model.frame.view.world
        road_min = model.frame.forecast.road_min[period.start]
        out_steps, on_road_min = trip_steps(world, road_min, world.units[self.index], start, end, self.work)
        arrival = _Arrival(station=end, period=self.first_period_from(period.start + out_steps))
        if arrival.period == len(model.periods):
            return None
        made = self.block.var()
        self.trips.append(made)
        self.arriving[arrival].append(made)
        departure = Departure(unit=self.index, station=end)
        period.departures[departure] = period.departures.get(departure, 0) + made
        model.costs.append(on_road_min / MINUTES_PER_HOUR * model.rules.travel_cost_per_h * made)
        model.penalties.append(TRIP_PENALTY_H * model.rules.outage_cost_per_h * made)
        return made
