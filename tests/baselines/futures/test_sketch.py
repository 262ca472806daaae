"""The sketch against hand calculations, and against the simulator where no voltage or rating binds."""

import numpy as np
import pytest

from adn_env import Simulation
from adn_env.planning import records as r
from baselines import Greedy
from baselines.futures.congestion import Congestion
from baselines.futures.pilot import crew_orders
from baselines.futures.repair_times import RepairTimes, even_shares
from baselines.futures.sketch import Course, Sketch
from tests.helpers import cost_of, line, load, store, tiny, with_crews


def sketched(case, order=(), seed=0):
    """The first View, its sketch, a course, and the true future."""
    simulation = Simulation(case, seed)
    view = simulation.view()
    course = Course.idle(view.world)._replace(order=np.array(order, np.int64))
    sketch = Sketch(view, view.forecast(simulation.scenario))
    return view, sketch, course, simulation.scenario.repair_min[np.newaxis]


def sketched_cost(case, order=(), **options):
    view, sketch, course, truth = sketched(case, order)
    return sketch.costs_of(view.state, course, truth, **options)[0]


def random_feeder(rng):
    """Eight buses with a tie, some lines without a switch, four faults and strong lines."""
    lines = [line(int(rng.integers(bus)), bus, switch=rng.choice(["none", "remote"]).item()) for bus in range(1, 8)]
    lines.append(line(7, 0, normally_open=True) | {"id": "tie"})
    repairs = {row["id"]: int(rng.integers(20, 200)) for row in rng.choice(lines, 4, replace=False)}
    loads = [load(bus, int(rng.integers(10, 200)), rng.choice(["ordinary", "critical"]).item()) for bus in range(1, 8)]
    settings = {"forecast.load_error": 0.1, "costs.travel_per_h": 10, "costs.drop_per_kw": 0}
    return tiny(lines, int(rng.integers(3, 12)), settings, loads=loads, **with_crews(8, repairs, rng.integers(1, 4)))


@pytest.mark.parametrize("seed", range(25))
def test_with_no_local_units_the_sketch_costs_what_the_simulator_charges(seed):
    rng = np.random.default_rng(seed)
    case = random_feeder(rng)
    order = rng.permutation(4)
    greedy = Greedy()

    def policy(view):
        return greedy(view)._replace(crews=crew_orders(view.state, order))

    assert sketched_cost(case, order) == pytest.approx(cost_of(case, policy), rel=1e-4)


def island(kwh, repair_min=170, **tables):
    """100 kW of each class and a store, cut off for three hours."""
    loads = [load(1, 100), load(1, 100, "critical") | {"id": "critical"}]
    tables = {"storage": [store("s", 1, kwh)], **with_crews(2, {"0-1": repair_min}), **tables}
    return tiny([line(0, 1)], 8, loads=loads, **tables)


@pytest.mark.parametrize(("kwh", "cost", "value"), [(250, 300 + 500, 10), (450, 150, 1), (900, 0, 0)])
def test_stored_energy_goes_to_the_dearest_load_first(kwh, cost, value):
    view, sketch, course, truth = sketched(island(kwh), [0])
    assert sketch.costs_of(view.state, course, truth)[0] == pytest.approx(cost)
    assert sketch.energy_values(view.state, course, truth)[-1] == pytest.approx(value)


def test_the_value_of_stored_energy_is_its_mean_over_the_futures():
    view, sketch, course, _ = sketched(island(450), [0])
    on_time_thrice_and_late_once = np.array([[170.0], [170.0], [170.0], [350.0]])
    value = sketch.energy_values(view.state, course, on_time_thrice_and_late_once)[-1]
    assert value == pytest.approx(0.75 * 1 + 0.25 * 10)


def test_a_generator_starts_on_a_live_bus_and_climbs_its_ramp():
    generator = {"id": "g", "bus": 1, "p_max_kw": 200, "startup_min": 60, "ramp_kw_per_min": 1, "cost_per_kwh": 0.5}
    case = island(1e-9, generators=[generator])
    assert sketched_cost(case, [0]) == pytest.approx(3 * 1100 - 60 * 9.5 - (100 * 9.5 + 20 * 0.5))


def test_slow_switches_close_one_at_a_time_and_not_when_they_would_hold_up_more():
    ties = [line(3, bus, switch="manual", normally_open=True) for bus in (1, 2)]
    lines = [line(0, 1), line(0, 2), line(0, 3), line(0, 4), *ties]
    lasting = [{"element": "0-1"}, {"element": "0-2"}]

    def cost_with(p_kw):
        """Each tie takes two steps. The load at bus 4 is back after one, unless a tie has been ordered."""
        tables = with_crews(5, {"0-4": 10})
        tables["faults"] += lasting
        loads = [load(1, 100), load(2, 300), load(4, p_kw)]
        return sketched_cost(tiny(lines, 12, {"switching.manual_min": 120}, loads=loads, **tables), [0])

    assert cost_with(p_kw=10) == pytest.approx(2 * 300 + 5 * 100 + 5 * 10)
    assert cost_with(p_kw=1000) == pytest.approx(1000 + 4 * 300 + 7 * 100)


def test_a_truck_serves_from_its_arrival():
    tables = {"stations": [{"bus": 0}, {"bus": 1}], "distances": [{"from_bus": 0, "to_bus": 1, "distance_km": 60}]}
    trucks = [store("t", 0, 400, soc_initial=0.25)]
    case = tiny([line(0, 1)], 8, loads=[load(1, 100)], trucks=trucks, faults=[{"element": "0-1"}], **tables)
    view, sketch, course, truth = sketched(case)
    trip = course.trips[-1]
    trip.station = 1
    trip.area = sketch.areas.area_of_bus[1]
    costs = []
    for leave_step in (0, 1, 2, 5):  # it charges at 200 kW until then
        trip.leave_step = leave_step
        trip.ready_step = leave_step + 1
        costs.append(sketch.costs_of(view.state, course, truth)[0])
    assert costs == pytest.approx([800 - 100, 800 - 300, 800 - 400, 800 - 200])


def test_a_failed_substation_and_a_scheduled_repair():
    faults = [{"kind": "substation", "element": "grid", "repaired_at_min": 150}]
    assert sketched_cost(tiny([line(0, 1)], 8, loads=[load(1, 100)], faults=faults)) == pytest.approx(300)


def test_congestion_is_what_a_weak_tie_cannot_carry():
    lines = [line(0, 1), line(0, 2), line(2, 1, rating_kva=60, normally_open=True)]
    view, sketch, course, truth = sketched(tiny(lines, 8, loads=[load(1, 100)], **with_crews(3, {"0-1": 170})), [0])
    assert sketch.costs_of(view.state, course, truth)[0] == 0
    times = sketch.times(view.state, course.order, truth)
    congested = Congestion(view, view.forecast()).costs(sketch.areas, view.state, times)
    assert congested == pytest.approx([3 * 40], abs=1)


def test_futures_are_spread_evenly_over_the_work_that_is_still_possible():
    evidence = [{"name": "0-1", "assessor": "a", "low_min": 100, "high_min": 200, "mass": 1}]
    view = Simulation(island(100, evidence=evidence)).view()
    repair_times = RepairTimes(view.repair_draws_min(4000))
    shares = even_shares(np.random.default_rng(0), 10, 1)
    state = r.copied(view.state)
    for worked_min, low_min in ((0, 100), (150, 150)):
        state.faults["worked_min"] = worked_min
        drawn_min = repair_times.at(shares, state)
        assert drawn_min == pytest.approx(low_min + shares * (200 - low_min), abs=2.5)
    assert sorted((shares[:, 0] * 10).astype(int)) == list(range(10))
    state.faults["worked_min"] = 200
    assert (repair_times.at(shares, state) > 200).all()
