"""Roads for debris to block, with a rush hour."""

import math
from dataclasses import replace

import numpy as np

from adn_env.case import Case, tables
from adn_env.formats.defaults import road_grid
from adn_env.formats.notes import Topic, unused_name, without_topic
from adn_env.formats.series import period_h, values_at

RUSH_HOUR = "rush_hour"  # the name of the profile


def with_busy_roads(case: Case, model: Case, notes: list[str]) -> Case:
    """The case on its own roads, or else on a grid. Traffic that is the same all day gets a rush hour.

    Args:
        case: The case.
        model: Lends its road classes and the profiles of its trips.
        notes: What is assumed is added to these.
    """
    if not case.roads:
        case = _with_grid(case, model, notes)
    if case.distances and case.trucks:
        notes.append("Trucks drive on the roads, where debris can stop them, so the table of distances is left out.")
        case = replace(case, distances=())

    if case.settings.traffic.profile or any(trip.profile for trip in case.trips):
        notes.append("The case's own traffic changes through the day, and stays as it is.")
    elif case.trips or any(road.flow_veh_h for road in case.roads):
        case = _with_rush_hour(case, model, notes)
    else:
        notes.append("The roads have no traffic, and so no rush hour: give them a flow_veh_h in roads.csv.")
    return case


def _with_grid(case: Case, model: Case, notes: list[str]) -> Case:
    grid = road_grid([bus.model_dump() for bus in case.buses], flow_veh_h=0.0)
    for road in grid.roads:
        road["flow_veh_h"] = model.road_classes[model.position("road_classes", road["road_class"])].capacity_veh_h
    longest_km = max(road["length_km"] for road in grid.roads)
    notes.append(
        f"Roads are a synthetic {grid.size} grid over the network, with junctions up to "
        f"{longest_km:.3g} km apart and traffic at their capacity. Crews work from the nearest junction."
    )
    return replace(
        case.with_overrides({"traffic.profile": None}),
        buses=tuple(bus.model_copy(update={"road_node": None}) for bus in case.buses),
        road_nodes=tuple(map(tables.RoadNode.model_validate, grid.nodes)),
        road_classes=model.road_classes,
        roads=tuple(map(tables.Road.model_validate, grid.roads)),
        trips=(),
        crews=(),  # their depots are gone
    )


def _with_rush_hour(case: Case, model: Case, notes: list[str]) -> Case:
    """At each hour, traffic follows the busier of the model's trips to work and home."""
    commutes = [model.profiles.factors[trip.profile] for trip in model.trips if trip.profile]
    name = unused_name(RUSH_HOUR, case.profiles.factors)
    daily = tables.Profiles(hours=model.profiles.hours, factors={name: tuple(np.max(commutes, axis=0).tolist())})
    still_true = without_topic(notes, Topic.STEADY_TRAFFIC)
    traffic = "The roads' traffic" if still_true == notes else "The traffic in the roads' flow file"
    notes[:] = still_true
    notes.append(
        f"{traffic} is taken as that of the morning and evening rush hours. Between them it falls as in "
        f"{model.name}, by the profile {name}."
    )
    return replace(
        case.with_overrides({"traffic.profile": name}),
        trips=tuple(trip.model_copy(update={"profile": name}) for trip in case.trips),
        profiles=_joined(case.profiles, daily),
    )


def _joined(own: tables.Profiles, daily: tables.Profiles) -> tables.Profiles:
    """Both, with a row at each whole hour too. Profiles are straight between rows, so none changes."""
    if not own.factors:
        return daily
    whole_hours = math.ceil(own.hours[0]) + np.arange(period_h(own.hours))
    hours = tuple(np.union1d(own.hours, whole_hours).tolist())
    factors = {}
    for profiles in (own, daily):
        for name in profiles.factors:
            factors[name] = tuple(values_at(profiles, name, hours).tolist())
    return tables.Profiles(hours=hours, factors=factors)
