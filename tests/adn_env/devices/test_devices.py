"""Each device against a hand calculation."""

import math

import pytest

from adn_env import Simulation
from tests.helpers import by_id, line, load, store, tiny, with_crews

CUT = [{"element": "0-1"}]


def series(case, table, name, key, *orders):
    """A value in each step, under the orders given and then under `hold`."""
    simulation, values = Simulation(case), []
    while not simulation.done:
        simulation.step(simulation.view().command(**(orders[len(values)] if len(values) < len(orders) else {})))
        values.append(by_id(simulation.snapshot(), table)[name][key])
    return values


def generator(**more):
    return {"id": "g", "bus": 1, "p_max_kw": 100, "q_max_kvar": 50, "grid_forming": True, **more}


def test_a_fault_with_no_switch_darkens_its_zone():
    lines = [line(0, 1), line(1, 2, switch="none"), line(2, 3), line(0, 3, normally_open=True)]
    simulation = Simulation(tiny(lines, faults=[{"element": "1-2"}]))
    simulation.step(simulation.view().command(close=["0-1", "2-3", "0-3"]))
    assert [bus["energized"] for bus in simulation.snapshot()["buses"]] == [True, False, False, True]


@pytest.mark.parametrize("fault", [{"kind": "bus", "element": 1}, {"kind": "substation", "element": "grid"}, *CUT])
def test_hold_puts_back_what_a_schedule_repairs(fault):
    case = tiny([line(0, 1)], faults=[fault | {"repaired_at_min": 120}])
    assert series(case, "buses", "1", "energized") == [False, False, True, True]


def test_storage_loses_energy_both_ways():
    case = tiny(
        [line(0, 1)], storage=[store("s", 1, 200, soc_initial=0.5, charge_efficiency=0.9, discharge_efficiency=0.8)]
    )
    orders = [{"p_kw": {"s": p_kw}} for p_kw in (-100, 80, 200, 200)]
    assert series(case, "units", "s", "energy_kwh", *orders) == pytest.approx([190, 90, 0, 0])


@pytest.mark.parametrize(
    ("limit", "p_kw"), [({"max_throughput_kwh": 70}, [30, -30, 10, 0]), ({"max_mode_changes": 1}, [30, -30, 0, -30])]
)
def test_storage_wear_limits(limit, p_kw):
    case = tiny([line(0, 1)], storage=[store("s", 1, 500, soc_initial=0.5, **limit)])
    assert series(case, "units", "s", "p_kw", *({"p_kw": {"s": size}} for size in (30, -30, 30, -30))) == pytest.approx(
        p_kw
    )


@pytest.mark.parametrize(
    ("unit", "served_kw"),
    [
        (generator(ramp_kw_per_min=0.5), [30, 60, 80, 80]),
        (generator(startup_min=120), [0, 0, 80, 80]),
        (generator(fuel_kwh=200), [80, 80, 40, 0]),
        (generator(grid_forming=False), [0, 0, 0, 0]),
    ],
)
def test_generators_in_an_island(unit, served_kw):
    case = tiny([line(0, 1)], loads=[load(1, 80)], faults=CUT, generators=[unit])
    assert series(case, "buses", "1", "served_kw") == pytest.approx(served_kw, abs=0.01)


def test_a_grid_feeding_generator_starts_once_its_bus_is_live():
    case = tiny(
        [line(0, 1)],
        faults=[CUT[0] | {"repaired_at_min": 60}],
        generators=[generator(grid_forming=False, startup_min=60)],
    )
    assert series(case, "units", "g", "p_kw", *[{"p_kw": {"g": 50}}] * 4) == pytest.approx([0, 0, 50, 50])


@pytest.mark.parametrize(("limit", "q_kvar"), [({"min_power_factor": 0.8}, 45), ({"rating_kva": 100}, 80)])
def test_inverter_limits(limit, q_kvar):
    unit = {"id": "pv", "bus": 1, "p_max_kw": 60, "q_max_kvar": 90, **limit}
    order = {"p_kw": {"pv": 60}, "q_kvar": {"pv": 90}}
    p_kw, given_kvar = (
        series(tiny([line(0, 1)], renewables=[unit]), "units", "pv", key, order)[0] for key in ("p_kw", "q_kvar")
    )
    assert given_kvar <= max(q_kvar, math.sqrt(100**2 - p_kw**2) if "rating_kva" in limit else 0) + 1e-3
    assert p_kw + given_kvar == pytest.approx(60 + q_kvar, rel=0.01)


def test_a_truck_gives_nothing_on_the_road_and_holds_an_island():
    tables = {"stations": [{"bus": 0}, {"bus": 1}], "distances": [{"from_bus": 0, "to_bus": 1, "distance_km": 90}]}
    truck = store("t", 0, 500, install_min=30, max_trips=1)
    case = tiny([line(0, 1)], loads=[load(1, 50)], faults=CUT, trucks=[truck], **tables)
    orders = [{"trucks": {"t": bus}, "energy_value_per_kwh": {"t": 0.1}} for bus in (1, 1, 1, 0)]
    assert series(case, "buses", "1", "served_kw", *orders) == pytest.approx([0, 0, 50, 50])


def test_demand_response_keeps_its_durations_and_calls():
    response = {"id": "dr", "load": 1, "p_kw": 30, "min_duration_min": 120, "max_duration_min": 180, "max_calls": 2}
    case = tiny([line(0, 1)], 9, loads=[load(1, 100)], demand_response=[response])
    orders = [{"call": ["dr"] * wanted} for wanted in (1, 0, 0, 1, 1, 1, 1, 1, 1)]
    assert series(case, "loads", "1", "drawn_kw", *orders) == pytest.approx([70, 70, 100, 70, 70, 70, 100, 100, 100])


def test_switching_times_add_up_and_operations_run_out():
    lines = [line(0, 1, switch="manual"), line(1, 2, switch="manual", max_operations=1)]
    case = tiny(lines, settings={"switching.manual_min": 40})
    assert series(case, "lines", "1-2", "closed", {"open": ["0-1", "1-2"]}, {}, {"close": ["1-2"]}) == [
        True,
        False,
        False,
        False,
    ]
    assert series(case, "lines", "1-2", "closed", {"open": ["1-2"]})[0] is False


def test_a_breaker_serves_all_or_nothing():
    case = tiny(
        [line(0, 1, rating_kva=150), line(1, 2)], loads=[load(1, 100, "critical"), load(2, 100, all_or_nothing=True)]
    )
    assert [series(case, "loads", bus, "share")[0] for bus in "12"] == [1, 0]


def test_an_impedance_load_is_a_voltage_divider():
    case = tiny([line(0, 1, 5) | {"x_ohm": 0}], loads=[load(1, 1000, p_impedance_share=1)])
    assert series(case, "buses", "1", "v_pu")[0] == pytest.approx(100 / 105)


def test_a_capacitor_and_an_svc_raise_the_voltage():
    shunt, svc = {"id": "c", "bus": 1, "q_kvar": 500, "switchable": True}, {"id": "v", "bus": 1, "q_max_kvar": 500}
    case = tiny([line(0, 1, 4) | {"r_ohm": 0}], 3, shunts=[shunt], svcs=[svc])
    v_pu = series(case, "buses", "1", "v_pu", {}, {"shunts": {"c": False}}, {"q_kvar": {"v": 500}})
    assert v_pu == pytest.approx([1 / 0.98, 1, 0.5 + math.sqrt(0.25 + 0.02)])


def test_cold_load_builds_and_fades():
    settings = {"cold_load.peak_factor": 2, "cold_load.build_min": 60, "cold_load.decay_min": 60}
    case = tiny([line(0, 1)], 3, settings, loads=[load(1, 100)], faults=[CUT[0] | {"repaired_at_min": 60}])
    extra_kw = 100 * (1 - 1 / math.e)
    assert series(case, "loads", "1", "drawn_kw") == pytest.approx([0, 100 + extra_kw, 100 + extra_kw / math.e])


def test_crews_travel_repair_and_can_be_redirected():
    case = tiny([line(0, 1), line(1, 2), line(2, 3)], **with_crews(4, {"0-1": 100, "2-3": 30}))
    assert series(case, "faults", "line 0-1", "open") == [True, False, False, False]
    orders = {}, {"crews": {"crew-0": "line 2-3"}}
    assert series(case, "faults", "line 2-3", "open", *orders) == [True, False, False, False]
    assert series(case, "faults", "line 0-1", "worked_min", *orders)[:3] == pytest.approx([50, 50, 90])


def test_costs_by_part():
    settings = {"costs.per_switch_operation": 3, "costs.drop_per_kw": 0.5, "costs.travel_per_h": 6}
    case = tiny(
        [line(0, 1), line(1, 2)],
        1,
        settings,
        loads=[load(1, 100), load(2, 20, "critical")],
        **with_crews(3, {"1-2": 160}),
    )
    simulation = Simulation(case)
    report = simulation.step(simulation.view().command(open=["0-1"]))
    # 120 minutes of work are left, and one step more, at a tenth of all load's cost.
    parts = {"unserved": 300, "dropped": 50, "switching": 3, "travel": 2, "unrepaired": 90}
    assert {name: report[name] for name in parts} == pytest.approx(parts)
    assert report["cost"] == pytest.approx(sum(parts.values()))
