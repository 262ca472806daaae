"""Stored energy and fuel, and the trips of trucks: what is left of them once they have prices.

A site is a device that is a store: a battery, a generator with limited fuel, or a truck at one station. This is "Stores
and trucks" in docs/bound.md.
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array, new_workspace, trip_steps
from adn_env.planning import records as r
from baselines.bound.devices import Devices


class Store(NamedTuple):
    """A unit whose energy is limited."""

    sites: Array  # its devices
    first_site: int  # where it starts, in `sites`
    initial_kwh: float  # above the least that it may be left with
    most_kwh: float  # likewise
    trip_steps: Array  # site by site: the fewest steps for which it is out on the way
    max_trips: int  # 0 unless it is a truck


class StorePrices(NamedTuple):
    """Each is step by device, and 0 for a device that is no site. Any prices give a valid bound."""

    energy_per_kwh: Array  # of stored energy that is spent there
    presence_per_h: Array  # of having the truck there; never negative

    @classmethod
    def zero(cls, devices: Devices) -> "StorePrices":
        """All of these `devices` have their energy and presence for free."""
        zeros = np.zeros((len(devices.p_kw), len(devices.nodes)))
        return cls(energy_per_kwh=zeros, presence_per_h=zeros)


def find_stores(view: View, truth: Forecast, devices: Devices) -> list[Store]:
    """An episode's stores. Trips are timed with each road at its quickest.

    Args:
        view: Its first step.
        truth: Gives its traffic.
        devices: Its devices.
    """
    world = view.world
    work = new_workspace(world)
    quickest_min = truth.road_min.min(axis=0)
    stores = []
    for index, unit in enumerate(world.units):
        is_truck = unit.kind == r.TRUCK
        has_fuel_limit = unit.kind == r.GENERATOR and unit.max_kwh < math.inf
        if unit.kind not in r.STORE_KINDS and not has_fuel_limit:
            continue
        sites = np.flatnonzero(devices.units == index)
        steps = np.ones((len(sites), len(sites)), int)
        if is_truck:
            for start, end in np.ndindex(steps.shape):
                steps[start, end], _ = trip_steps(world, quickest_min, unit, start, end, work)
        stores.append(
            Store(
                sites=sites,
                first_site=unit.station if is_truck else 0,
                initial_kwh=unit.initial_kwh - unit.min_kwh,
                most_kwh=unit.max_kwh - unit.min_kwh,
                trip_steps=steps,
                max_trips=min(unit.max_trips, view.steps_left) if is_truck else 0,
            )
        )
    return stores


def least_balance(store: Store, prices: StorePrices, step_h: float) -> float:
    """What must be added to the priced steps, so that the prices cancel out in any play.

    It is the least, over all routes and all energies E within the store's limits, of the sum over the steps in which
    it is connected of

        energy price * (E after - E before) - presence price * h

    That is linear in each E, so each is at a limit. Dynamic programming runs backwards over the steps.

    Args:
        store: The store.
        prices: Those that the steps were charged.
        step_h: The step's length h.
    """
    energy_per_kwh = prices.energy_per_kwh[:, store.sites]
    presence_per_h = prices.presence_per_h[:, store.sites]
    n_steps, n_sites = energy_per_kwh.shape
    levels_kwh = np.array([store.initial_kwh, 0.0, store.most_kwh])
    # Step by site by trips left by level: the least that is still to come. The steps past the horizon add nothing.
    to_come = np.zeros((n_steps + store.trip_steps.max(), n_sites, store.max_trips + 1, len(levels_kwh)))
    for step in reversed(range(n_steps)):
        worth = energy_per_kwh[step, :, np.newaxis, np.newaxis] * levels_kwh
        best_after = (worth + to_come[step + 1]).min(axis=2, keepdims=True)
        to_come[step] = best_after - worth - presence_per_h[step, :, np.newaxis, np.newaxis] * step_h
        after_trip = to_come[step + store.trip_steps, np.arange(n_sites)].min(axis=1)
        to_come[step, :, 1:] = np.minimum(to_come[step, :, 1:], after_trip[:, :-1])
    return float(to_come[0, store.first_site, store.max_trips, 0])
