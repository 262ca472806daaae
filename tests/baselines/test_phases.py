"""The planners and the bound on cases with phases. Each phase has 5,774 V, and lost load costs 1 a kWh."""

import math
from dataclasses import replace

import pytest

from adn_env import InputError, Simulation, load_case
from baselines import Greedy, make_planner, reconfigure
from baselines.bound.episode import bound_for
from baselines.model.build import build
from baselines.model.core import Model
from baselines.model.frame import single_step
from baselines.model.solve import Solver
from baselines.planner import priced_plan
from tests.helpers import cost_of, line, load, store, tiny, with_crews
from tests.phases import random_feeder

PHASE_V = 10_000 / math.sqrt(3)


def feeder(lines, steps=1, settings=(), **tables):
    ends = sorted({end for row in lines for end in (row["from_bus"], row["to_bus"])})
    buses = [{"id": bus, "base_kv": 10, "phases": "abc", "x_km": bus, "y_km": bus % 2} for bus in ends]
    settings = {"limits.v_min_pu": 0.95, "limits.v_max_pu": 1.05, "forecast.load_error": 0, **dict(settings)}
    return tiny(lines, steps, settings, buses=buses, **tables)


def on(bus, connection, p_kw, load_class="ordinary", **more):
    return load(bus, p_kw, load_class, id=f"{bus} {connection}", connection=connection, **more)


def first_plan(case):
    """With every switch free."""
    view = Simulation(case).view()
    return priced_plan(single_step(view, view.forecast()), Solver())


def resistor(start, end, ohm, **more):
    return line(start, end, r_ohm=ohm, x_ohm=0, **more)


def kw_at_lowest_voltage(ohm, source_pu=1.0):
    """On one phase: P = v (e - v) / r."""
    return 0.95 * (source_pu - 0.95) * PHASE_V**2 / ohm / 1000


def overloaded_phase():
    """450 kW would fit the line if they were balanced."""
    loads = [on(1, "a", 350), on(1, "b", 50), on(1, "c", 50)]
    return feeder([line(0, 1, rating_kva=600)], loads=loads)


def weak_phase():
    return feeder([resistor(0, 1, 10)], loads=[on(1, "a", 300), on(1, "b", 100)])


def weak_substation():
    return feeder([line(0, 1)], loads=[on(1, "b", 250)], substations=[{"id": "grid", "bus": 0, "rating_kva": 300}])


def delta_load():
    """Between two phases, the current of 200 kVA on each carries sqrt(3) times that."""
    return feeder([line(0, 1, rating_kva=600)], loads=[on(1, "a-b", 500)])


def regulated(front=0, back=1, tap=1.0):
    """A regulator that holds about 1.04 pu, and then a weak line."""
    winding = {"transformer": "t", "connection": "a b c", "leg_kv": PHASE_V / 1000, "x_percent": 1e-3}
    return feeder(
        [line(0, 1, 0), resistor(1, 2, 10)],
        loads=[on(2, "a", 400)],
        transformers=[{"id": "t", "line": "0-1", "kva": 5000}],
        windings=[winding | {"bus": front}, winding | {"bus": back, "tap": tap}],
        regulators=[
            {"id": "r", "transformer": "t", "target_volts": 104, "band_volts": 0.1, "pt_ratio": PHASE_V / 100}
            | {"tap_step": 0.001}
        ],
    )


def regulator_from_behind():
    return regulated(front=1, back=0, tap=1.02)


def one_phase_tie():
    """Of the two ties to bus 2, the one with three phases is too weak, and the other has only phase b."""
    ties = [line(0, 2, 0, normally_open=True), line(1, 2, rating_kva=90, normally_open=True)]
    return feeder(
        [line(0, 1, switch="none"), *ties, line(0, 3), line(3, 2, switch="none")],
        loads=[on(2, "a", 100), on(2, "b", 200), on(2, "a b c", 60)],
        line_codes=[{"name": "wire", "wire": 1, "other_wire": 1, "r_ohm_per_km": 0.01}],
        segments=[{"line": "0-2", "code": "wire", "length_km": 1, "phases": "b"}],
        faults=[{"element": "0-3", "repaired_at_min": 600}],
    )


def breakers():
    """The phase has room for 200 kW. The dispatch alone may take the small load first, and then the large one not."""
    loads = [load(1, p_kw, id=str(p_kw), connection="a", all_or_nothing=True) for p_kw in (50, 190)]
    return feeder([line(0, 1, rating_kva=600)], loads=loads)


def collapsing():
    return feeder([resistor(0, 1, 50)], loads=[on(1, "c", 1000)])


LOST_KW = {
    overloaded_phase: 350 - 200,
    weak_phase: 300 - kw_at_lowest_voltage(10),
    weak_substation: 250 - 100,
    delta_load: 500 - 200 * math.sqrt(3),
    regulated: 400 - kw_at_lowest_voltage(10, source_pu=1.04),
    regulator_from_behind: 400 - kw_at_lowest_voltage(10, source_pu=1 / 1.02),
    one_phase_tie: 100 + 60,
    breakers: 50,
    collapsing: 1000 - kw_at_lowest_voltage(50),
}


@pytest.mark.parametrize("make", LOST_KW)
def test_a_plan_loses_what_a_hand_calculation_does(make):
    plan = first_plan(make())
    assert plan.status == "optimal"
    assert plan.cost == pytest.approx(LOST_KW[make], abs=2)


@pytest.mark.parametrize("make", LOST_KW)
def test_rolling_plays_what_it_plans_and_no_less_than_the_bound(make):
    case = make()
    planner = make_planner("rolling", case)
    cost = cost_of(case, planner)
    assert cost == pytest.approx(LOST_KW[make], abs=3)
    assert planner.facts()["plan_cost"] == pytest.approx(cost, abs=3)
    assert bound_for(Simulation(case), cost, seconds=60) <= cost


def test_a_plan_has_the_lines_and_voltages_of_the_whole_network():
    plan = first_plan(one_phase_tie())
    assert plan.closed.tolist() == [[True, True, False, False, True]]
    assert plan.load_share.tolist() == [[0, 1, 0]]
    assert first_plan(weak_phase()).v_pu[0] == pytest.approx([1, 0.95], abs=5e-4)


def test_a_load_that_its_own_line_holds_back_does_not_hold_back_its_zone():
    lines = [line(0, 1), line(1, 2, switch="none"), line(1, 3, switch="none", rating_kva=90), line(1, 4, switch="none")]
    view = Simulation(feeder(lines, loads=[on(2, "a", 100), on(3, "a", 100), on(4, "a", 100)])).view()
    frame = single_step(view, view.forecast())
    assert len(build(frame).loads) == 2
    assert priced_plan(frame, Solver()).load_share[0] == pytest.approx([1, 0.3, 1], abs=1e-3)


def test_a_unit_that_lacks_a_phase_gives_nothing():
    case = one_phase_tie()
    lines = tuple(row for row in case.lines if row.id != "1-2")
    dear_grid = (case.substations[0].model_copy(update={"cost_per_kwh": 0.5}),)
    generators = feeder([line(0, 2)], generators=[{"id": "g", "bus": 2, "p_max_kw": 500}]).generators
    plan = first_plan(replace(case, lines=lines, substations=dear_grid, generators=generators))
    assert plan.p_kw[0] == pytest.approx([200, 0], abs=1e-3)


def test_demand_response_relieves_its_own_phase_in_a_network_with_no_switch():
    contracts = [{"id": phase, "load": f"1 {phase}", "p_kw": 100, "cost_per_kwh": 0.1} for phase in "ab"]
    loads = [on(1, "a", 350), on(1, "b", 150)]
    plan = first_plan(feeder([line(0, 1, rating_kva=600, switch="none")], loads=loads, demand_response=contracts))
    assert plan.responses.tolist() == [[True, False]]
    assert plan.cost == pytest.approx(0.2 * 350 + 0.8 * 100 * 0.1, abs=0.5)  # 200 of the 250 kW that are left


def rationed():
    """The line is back after three hours, and the battery has just what the critical load takes in them."""
    return feeder(
        [line(0, 1), line(1, 2)],
        steps=4,
        loads=[on(2, "a", 40, "critical"), on(2, "b", 100)],
        storage=[store("battery", 2, kwh=120.1, soc_initial=1, soc_min=0)],
        **with_crews(3, {"0-1": 160}),
    )


@pytest.mark.parametrize("policy", ["mpc", "mpc(futures=0)", "mtss", "oracle"])
def test_stored_energy_is_kept_for_the_critical_phase_until_the_repair(policy):
    planner = make_planner(policy, rationed())
    assert cost_of(rationed(), planner) == pytest.approx(300, abs=1)
    predicted = planner.lower_bound if policy == "oracle" else planner.facts()["plan_cost"]
    assert predicted == pytest.approx(300, abs=1)


@pytest.mark.parametrize("policy", ["rolling", "stss"])
def test_far_from_any_limit_phases_change_no_cost(policy):
    case = rationed()
    balanced = replace(
        case,
        buses=tuple(bus.model_copy(update={"phases": None}) for bus in case.buses),
        loads=tuple(row.model_copy(update={"connection": None}) for row in case.loads),
    )
    assert not balanced.has_phases
    expected = cost_of(balanced, make_planner(policy, balanced))
    assert cost_of(case, make_planner(policy, case)) == pytest.approx(expected, abs=1)


@pytest.mark.parametrize("seed", range(4))
def test_random_feeders_need_no_fallback_and_no_play_beats_the_bound(monkeypatch, seed):
    case = random_feeder(seed, steps=4)
    names = ("hold", "random", "greedy", "rolling", "mpc(futures=0)")
    least = min(cost_of(case, make_planner(name, case, seed), seed) for name in names)
    bound = bound_for(Simulation(case, seed), math.inf, seconds=60)
    assert bound <= least
    monkeypatch.setattr("baselines.bound.phases.MAX_BUSES", 0)
    assert bound_for(Simulation(case, seed), math.inf, seconds=60) <= least


@pytest.mark.parametrize(
    "model",
    [
        {"p_impedance_share": 1},
        {"p_exponent": 3},
        {"p_exponent": -2},
        {"model_min_pu": 0.99, "impedance_below_pu": 0.5},
        {"p_impedance_share": 1, "leg_kv": 7},
    ],
)
def test_the_bound_allows_for_a_load_that_takes_less_at_its_voltage(model):
    held_pu = 1.049 if model.get("p_exponent", 0) < 0 else 0.951
    battery = store("battery", 1, kwh=50, soc_initial=1, soc_min=0, v_pu=held_pu)
    faults = [{"element": "0-1", "repaired_at_min": 600}]
    case = feeder([line(0, 1)], loads=[on(1, "a", 100, **model)], storage=[battery], faults=faults)
    cost = cost_of(case, Greedy())
    assert cost < 48  # at its nominal power, half would be lost
    assert cost - 0.5 < bound_for(Simulation(case), cost, seconds=60) <= cost


def test_the_bound_holds_where_a_line_makes_power():
    faults = [{"element": "0-1", "repaired_at_min": 600}]
    battery = store("battery", 1, kwh=10, soc_initial=1, soc_min=0)
    case = feeder([line(0, 1), line(1, 2, g_us=-500)], loads=[on(2, "a b c", 100)], storage=[battery], faults=faults)
    cost = cost_of(case, Greedy())
    assert cost == pytest.approx(40, abs=0.1)
    assert bound_for(Simulation(case), math.inf, seconds=60) <= cost


def test_drawing_zones_together_keeps_the_bound_of_a_storm(monkeypatch):
    case = load_case("ieee123-storm", {"time.horizon_min": 120, "storm.min_faults": 4, "storm.max_faults": 4})
    cost = cost_of(case, Greedy(), seed=100)
    bound = bound_for(Simulation(case, 100), cost, seconds=60)
    assert 0.5 * cost < bound <= cost
    monkeypatch.setattr("baselines.bound.phases.MAX_BUSES", 0)
    assert bound_for(Simulation(case, 100), cost, seconds=60) == pytest.approx(bound, rel=0.01)


@pytest.mark.parametrize(
    "policy",
    [
        "static",
        "static(flow=linear)",
        "multistep",
        "dynamic",
        "robust",
        "rolling(restricted=false)",
        "mpc(restricted=false)",
        "mpc(neighbourhood=true)",
        "mtss(restricted=false)",
    ],
)
def test_balanced_planners_refuse_by_name_before_they_play(policy):
    name = policy.partition("(")[0]
    with pytest.raises(InputError, match=rf"{name} cannot play tiny.* has phases.*rolling.* can"):
        make_planner(policy, weak_phase())


def test_no_model_is_made_of_the_balanced_equivalent():
    view = Simulation(weak_phase()).view()
    frame = single_step(view, view.forecast())
    with pytest.raises(InputError, match=r"reconfigure cannot take tiny.* has phases"):
        reconfigure(weak_phase())
    with pytest.raises(InputError, match="has phases"):
        Model(frame)
    for option in ({"flow": "cone"}, {"error_radius": 1.0}, {"relaxed": True}, {"all_live": True}):
        with pytest.raises(InputError, match=rf"Frame\.{next(iter(option))}.* has phases"):
            build(replace(frame, **option))
