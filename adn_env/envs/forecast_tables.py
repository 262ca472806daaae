"""The forecasts as tables of the observation, with a row for each element and a column for each step ahead.

Column 0 is the coming step, which is measured. Steps past the horizon repeat the last one before it.
"""

from typing import NamedTuple

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel
from adn_env.core.workspace import Workspace, new_workspace
from adn_env.envs import features as f
from adn_env.envs.stepping import state_of
from adn_env.sim.crews import time_drives
from adn_env.uncertainty.forecasts import expect_errors, realise, realise_traffic


class Forecasts(NamedTuple):
    """The tables, as episode by row by step, and room to work in."""

    load: Array  # by load: its demand over its nominal size, on the LOAD_SCALE
    renewable: Array  # by PV or wind unit: its available power, as a share of its size
    travel: Array  # by crew and fault slot: the drive from where the crew is now, in that step's traffic
    renewables: Array  # those units
    later: r.State  # of which only the measurements and the crews' drives are set
    work: Workspace


def new_forecasts(world: r.World, n_episodes: int, n_steps: int) -> Forecasts:
    """Room for the forecasts of `n_episodes` of `world`, over `n_steps`."""
    renewables = np.flatnonzero(np.isin(world.units["kind"], r.RENEWABLE_KINDS))
    later = r.empty_state(world)
    return Forecasts(
        load=np.zeros((n_episodes, len(world.loads), n_steps), np.float32),
        renewable=np.zeros((n_episodes, len(renewables), n_steps), np.float32),
        travel=np.zeros((n_episodes, later.travel_min.size, n_steps), np.float32),
        renewables=renewables,
        later=later,
        work=new_workspace(world),
    )


@kernel
def _write_column(world: r.World, state: r.State, forecasts: Forecasts, episode: int, ahead_steps: int) -> None:
    later = forecasts.later
    clock = state.clock[0]
    step = max(min(clock.step + ahead_steps, world.rules[0].n_steps - 1), clock.step)
    demand_kw = later.loads["demand_kw"]
    available_kw = later.units["available_kw"]
    expect_errors(world, state.errors, step - clock.step, later.errors)
    realise(world, clock, step, later.errors, demand_kw, available_kw)
    realise_traffic(world, state, step, later.errors, later.road_min, forecasts.work)
    time_drives(world, state, later.road_min, later.travel_min, forecasts.work)

    for index in range(len(world.loads)):
        nominal_kw = world.loads[index].p_kw
        share = demand_kw[index] / nominal_kw if nominal_kw > 0 else 0.0
        forecasts.load[episode, index, ahead_steps] = min(share / f.LOAD_SCALE, 1.0)
    for row in range(len(forecasts.renewables)):
        index = forecasts.renewables[row]
        size_kw = world.units[index].p_max_kw
        forecasts.renewable[episode, row, ahead_steps] = available_kw[index] / size_kw if size_kw > 0 else 0.0
    n_crews, n_slots = later.travel_min.shape
    for crew in range(n_crews):
        for slot in range(n_slots):
            share = later.travel_min[crew, slot] / f.AHEAD_MIN
            forecasts.travel[episode, crew * n_slots + slot, ahead_steps] = min(share, 1.0)


@kernel
def write_forecasts(world: r.World, states: r.State, forecasts: Forecasts) -> None:
    """Fill the tables of `forecasts`, for the stacked `states` of `world`."""
    n_episodes, _, n_steps = forecasts.load.shape
    for episode in range(n_episodes):
        for ahead_steps in range(n_steps):
            _write_column(world, state_of(states, episode), forecasts, episode, ahead_steps)
