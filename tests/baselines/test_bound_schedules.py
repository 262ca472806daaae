"""What the bound allows the crews, against all that the simulator lets them do."""

import functools
import itertools
import math

import numpy as np
import pytest

from adn_env import Simulation
from adn_env.core import records as r
from adn_env.planning import charge_unrepaired, new_workspace
from adn_env.sim.crews import drive_crews, repair_faults
from baselines.bound.crew_time import CrewTime
from baselines.bound.crews import Crews, members
from baselines.bound.orders import MET, MISSED, UNDECIDED, Orders, check_deadlines
from baselines.bound.schedules import Schedules
from tests.helpers import line, load, tiny, with_crews

N_BUSES = 5
AMPLE_NODES = 10**7


def crews_case(repairs_min, n_steps, depots, road_km=(1, 1, 1, 1), settings=()):
    """Steps of 15 minutes, and a road along the buses on which a km takes 10."""
    tables = with_crews(N_BUSES, repairs_min)
    tables["crews"] = [{"id": f"crew-{number}", "road_node": node} for number, node in enumerate(depots)]
    tables["roads"] = [road | {"length_km": km} for road, km in zip(tables["roads"], road_km, strict=True)]
    if "traffic.error" in settings:
        tables["roads"] = [road | {"flow_veh_h": 120} for road in tables["roads"]]
    times = {"time.step_min": 15, "time.horizon_min": 15 * n_steps}
    lines = [line(bus - 1, bus) for bus in range(1, N_BUSES)]
    return tiny(lines, settings=times | dict(settings), loads=[load(1, 100)], **tables)


def random_crews_case(seed, traffic=False):
    rng = np.random.default_rng(seed)
    damaged = rng.choice(["0-1", "1-2", "2-3", "3-4"], 3, replace=False).tolist()
    return crews_case(
        repairs_min={name: rng.uniform(3, 35) for name in damaged},
        n_steps=4,
        depots=rng.integers(N_BUSES, size=1 if seed % 4 == 0 else 2).tolist(),
        road_km=rng.uniform(0.1, 1.1, N_BUSES - 1).tolist(),
        settings={"costs.travel_per_h": 10} | ({"traffic.error": 0.5} if traffic else {}),
    )


def crews_of(simulation):
    view = simulation.view()
    return Crews(view, view.forecast(simulation.scenario), simulation.scenario.repair_min)


def every_outcome(start):
    """By brute force, for each schedule that any orders give, the least that travel and open faults then cost.

    Only the simulator's own stages for the crews are run, as whole steps would be slow.
    """
    view = start.view()
    world = start.world
    rules = world.rules[0]
    slots = view.repairable
    repair_min = start.scenario.repair_min
    state = r.copied(start.state)
    work = new_workspace(world)
    faults = state.faults.view(np.uint8)
    crews = state.crews.view(np.uint8)
    costs = {(faults.tobytes(), crews.tobytes(), (1,) * len(slots)): 0.0}
    for step, road_min in enumerate(view.forecast(start.scenario).road_min):
        state.road_min[:] = road_min
        reached = {}
        for (fault_bytes, crew_bytes, gone_steps), cost in costs.items():
            still_open = [slot for slot, gone in zip(slots, gone_steps, strict=True) if gone > step]
            for orders in itertools.product([r.NONE, *still_open], repeat=len(state.crews)):
                faults[:] = np.frombuffer(fault_bytes, np.uint8)
                crews[:] = np.frombuffer(crew_bytes, np.uint8)
                state.crews["fault"] = orders
                total = cost + drive_crews(world, state, work) / 60 * rules.travel_cost_per_h
                repair_faults(state.faults, state.crews, repair_min, (step + 1) * rules.step_min)
                if step + 1 == rules.n_steps:
                    total += charge_unrepaired(rules, state.faults, repair_min)
                state.crews["fault"] = r.NONE
                state.crews["on_site_min"] = 0
                later = tuple((gone_steps + state.faults["open"][slots]).tolist())
                key = (faults.tobytes(), crews.tobytes(), later)
                reached[key] = min(total, reached.get(key, math.inf))
        costs = reached
    least = {}
    for (_, _, gone_steps), cost in costs.items():
        least[gone_steps] = min(cost, least.get(gone_steps, math.inf))
    return least


@functools.cache
def random_crews_and_outcomes(seed, traffic):
    simulation = Simulation(random_crews_case(seed, traffic), seed)
    return crews_of(simulation), every_outcome(simulation)


def random_table(rng, n_steps, n_faults):
    """Each set of open faults has a cost of its own, which falls as any is repaired."""
    left = ~members(n_faults)
    groups = rng.random((6, n_faults)) < 0.5
    any_open = (left @ groups.T).astype(float)
    return rng.uniform(0, 50, (n_steps, len(groups))) @ any_open.T


def along(table, gone_steps):
    sets = [sum(1 << fault for fault, gone in enumerate(gone_steps) if gone <= step) for step in range(len(table))]
    return table[np.arange(len(table)), sets].sum()


def verdict(crews, deadlines, max_nodes=AMPLE_NODES):
    faults = np.flatnonzero(np.array(deadlines) <= crews.n_steps)
    if len(faults) == 0:
        return MET
    return check_deadlines(Orders.of(crews)._replace(max_nodes=max_nodes), faults, np.array(deadlines)[faults])[0]


@pytest.mark.parametrize("seed", range(4))
def test_in_steady_traffic_deadlines_are_met_just_when_the_simulator_can_meet_them(seed):
    crews, outcomes = random_crews_and_outcomes(seed, False)
    possible = np.array(list(outcomes))
    for deadlines in itertools.product(range(1, crews.n_steps + 2), repeat=len(crews.faults)):
        expected = MET if (possible <= deadlines).all(axis=1).any() else MISSED
        assert verdict(crews, deadlines) == expected


@pytest.mark.parametrize("traffic", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_no_orders_beat_either_bound_on_schedules(seed, traffic):
    crews, outcomes = random_crews_and_outcomes(seed, traffic)
    rng = np.random.default_rng(seed)
    for _ in range(5):
        tables = [random_table(rng, crews.n_steps, len(crews.faults)) for _ in range(2)]
        least = min(max(along(table, gone) for table in tables) + cost for gone, cost in outcomes.items())
        schedules = Schedules(crews, len(tables))
        crew_time = CrewTime(crews, [crews.faults])
        for table in tables:
            assert schedules.add(table, 0.0) <= least + 1e-9
            crew_time.add([table], 0.0)
            crew_time.improve(math.inf)
        rough = schedules.cheapest(math.inf, 0, math.inf).cost
        exact = schedules.cheapest(math.inf, AMPLE_NODES, math.inf).cost
        assert 0.8 * least < exact <= least
        assert rough <= exact * 1.001
        assert 0.5 * least < crew_time.bound <= least + 1e-9


def test_two_crews_share_three_repairs_by_handing_one_over():
    # Each takes 2 steps with its trip, so crews that finish what they begin would need 4 steps for all.
    case = crews_case({"0-1": 27, "1-2": 27, "2-3": 27}, n_steps=4, depots=[2, 2], road_km=[0.1] * 4)
    simulation = Simulation(case)
    crews = crews_of(simulation)
    assert (2, 3, 3) in every_outcome(simulation)
    assert verdict(crews, [2, 3, 3]) == MET
    assert verdict(crews, [2, 2, 3]) == MISSED
    assert verdict(crews, [2, 3, 3], max_nodes=1) == UNDECIDED


def test_a_search_that_runs_out_of_time_claims_nothing():
    crews = crews_of(Simulation(random_crews_case(1)))
    schedules = Schedules(crews, 1)
    schedules.add(random_table(np.random.default_rng(0), crews.n_steps, len(crews.faults)), 0.0)
    assert schedules.cheapest(math.inf, AMPLE_NODES, deadline=-math.inf) is None
