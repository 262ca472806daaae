"""The flow with phases against hand calculations and the balanced flow."""

import cmath
import math
import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pytest

from adn_env import CaseError, Simulation, load_case, nominal_flow
from adn_env.planning import records as r
from tests.helpers import line, load, store, tiny
from tests.phases import line_code, random_feeder

PHASE_V = 10_000 / math.sqrt(3)


def with_phases(case):
    return replace(case, buses=[bus.model_copy(update={"phases": "abc"}) for bus in case.buses])


def buses(**phases):
    return [{"id": name[1:], "base_kv": 10, "phases": own} for name, own in phases.items()]


def step(case, **orders):
    simulation = Simulation(case)
    simulation.step(simulation.view().command(**orders))
    return simulation.operation


@pytest.mark.parametrize("name", ["ieee33", "tpc84"])
def test_a_balanced_feeder_has_the_same_flow_phase_by_phase(name):
    balanced = nominal_flow(name)
    flow = nominal_flow(with_phases(load_case(name)))
    assert flow.loss_kw == pytest.approx(balanced.loss_kw, abs=1e-3)
    assert flow.v_pu == pytest.approx(balanced.v_pu, abs=1e-7)
    assert flow.high_v_pu == pytest.approx(balanced.v_pu, abs=1e-7)
    assert flow.s_kva == pytest.approx(balanced.s_kva, abs=1e-2)


def test_a_plain_line_keeps_its_ratio_and_its_charging():
    case = tiny([line(0, 1, 2, ratio=0.97, b_us=300, g_us=20), line(2, 1, 3, ratio=1.02)], loads=[load(2, 900)])
    assert nominal_flow(with_phases(case)).v_pu == pytest.approx(nominal_flow(case).v_pu, abs=1e-7)


def test_a_load_on_one_phase_moves_the_others_by_the_mutual_impedance():
    own_ohm = 2 + 4j
    mutual_ohm = 0.5 + 2j
    code = [
        {"name": "k", "wire": wire, "other_wire": other, "r_ohm_per_km": z.real, "x_ohm_per_km": z.imag}
        for wire, other, z in [(1, 1, own_ohm), (2, 2, own_ohm), (2, 1, mutual_ohm)]
    ]
    case = tiny(
        [line(0, 1, 0)],
        buses=buses(b0="abc", b1="ab"),
        line_codes=code,
        segments=[{"line": "0-1", "code": "k", "length_km": 1, "phases": "ab", "rating_a": 100}],
        loads=[load(1, 400, connection="a", p_impedance_share=1)],
    )
    current_a = PHASE_V / (PHASE_V**2 / 400e3 + own_ohm)
    expected_v = [PHASE_V - own_ohm * current_a, cmath.rect(PHASE_V, -2 * math.pi / 3) - mutual_ohm * current_a]
    flow = nominal_flow(case)
    assert flow.phase_v_pu[1, :2] * PHASE_V == pytest.approx(expected_v, abs=1e-3)
    assert flow.loss_kw == pytest.approx(own_ohm.real * abs(current_a) ** 2 / 1000, abs=1e-4)
    assert flow.loading[0] == pytest.approx(abs(current_a) / 100)


def test_the_built_in_feeder_has_the_figures_of_the_published_model():
    case = load_case("ieee123-storm")
    flow = nominal_flow(case)
    assert (sum(row.p_kw for row in case.loads), sum(row.q_kvar for row in case.loads)) == (3490, 1920)
    assert sum(len(bus.phases) for bus in case.buses) == 274
    assert flow.loss_kw == pytest.approx(95.98, rel=0.002)  # by OpenDSS
    assert (flow.v_min_pu, flow.v_max_pu) == pytest.approx((0.9792, 1.0500), abs=1e-4)
    assert flow.warnings == ()


def test_a_load_with_no_way_back_through_the_ground_is_not_solved():
    delta = {"transformer": "t", "connection": "a-b b-c c-a", "leg_kv": 10, "x_percent": 2}
    case = tiny(
        [line(0, 1, 0)],
        buses=buses(b0="abc", b1="abc"),
        transformers=[{"id": "t", "line": "0-1", "kva": 500}],
        windings=[{**delta, "bus": 0}, {**delta, "bus": 1}],
        loads=[load(1, 100, connection="a")],
    )
    with pytest.raises(CaseError, match="way back through the ground"):
        nominal_flow(case)
    assert step(case).loads["share"][0] < 1e-3


def test_a_load_whose_current_falls_steeply_is_solved():
    """Between 0.8 and 0.85 pu its current rises from 0.8 to 1 / 0.85, which makes a plain iteration swing."""
    z_pu = 0.2  # on the load's own base
    model = {"model_min_pu": 0.85, "impedance_below_pu": 0.8}
    steep_pu = (1 / 0.85 - 0.8) / 0.05
    case = tiny(
        [{**line(0, 1), "r_ohm": 20, "x_ohm": 0}], buses=buses(b0="abc", b1="abc"), loads=[load(1, 1000, **model)]
    )
    expected_pu = (1 - z_pu * (0.8 - steep_pu * 0.8)) / (1 + z_pu * steep_pu)
    assert nominal_flow(case).v_pu[1] == pytest.approx(expected_pu, abs=1e-6)


# Lost phases.


def one_phase_tie(**more):
    return tiny(
        [line(0, 1), line(1, 2), line(0, 3), line(3, 2, normally_open=True)],
        buses=buses(b0="abc", b1="abc", b2="abc", b3="b"),
        loads=[load(1, 10, id=legs, connection=legs) for legs in ("a", "b", "a-b", "a b c")],
        faults=[{"element": "0-1"}],
        **more,
    )


def test_a_one_phase_tie_restores_one_phase_and_only_what_needs_no_other():
    case = one_phase_tie(
        shunts=[{"id": "bank", "bus": 1, "q_kvar": 300}],
        renewables=[{"id": legs, "bus": 2, "p_max_kw": 3, "connection": legs} for legs in ("a b c", "b", "c")],
    )
    operation = step(case, close=["3-2"])
    assert operation.phases["live"][1].tolist() == [False, True, False, False]
    assert operation.loads["share"].tolist() == [0, 1, 0, 0]
    assert operation.units["available"].tolist() == [True, False, True, False]
    assert operation.units["p_kw"] == pytest.approx([7, 0, 3, 0], abs=0.01)
    assert operation.units["q_kvar"][0] == pytest.approx(0, abs=0.01)  # the bank is out too


def test_a_source_that_a_tie_reaches_on_one_phase_holds_no_island_of_its_own():
    case = one_phase_tie(storage=[store("battery", 2, 1000)])
    alone = step(case, energy_value_per_kwh={"battery": 0})
    tied = step(case, energy_value_per_kwh={"battery": 0}, close=["3-2"])
    assert alone.loads["share"].tolist() == [1, 1, 1, 1]
    assert tied.loads["share"].tolist() == [0, 1, 0, 0]
    assert tied.units["reference"].tolist() == [True, False]


# Limits.


def test_a_rating_holds_on_the_fullest_phase_though_the_line_has_room_in_all():
    case = tiny(
        [line(0, 1, rating_kva=300)],
        buses=buses(b0="abc", b1="abc"),
        loads=[load(1, 200, id="a", connection="a"), load(1, 50, id="b", connection="b")],
    )
    operation = step(case)
    assert operation.loads["share"] == pytest.approx([0.5, 1], rel=0.006)  # the polygon gives up 0.5% at most
    assert 0.994 < operation.lines["loading"][0] <= 1


def test_a_reference_carries_a_third_of_its_rating_on_each_phase():
    case = tiny(
        [line(0, 1)],
        buses=buses(b0="abc", b1="abc"),
        storage=[store("battery", 1, 1000, rating_kva=150)],
        faults=[{"element": "0-1"}],
        loads=[load(1, 100, connection="c")],
    )
    operation = step(case, energy_value_per_kwh={"battery": 0})
    assert operation.loads["share"][0] == pytest.approx(0.5, rel=0.006)


def test_a_voltage_limit_sheds_just_enough_on_its_own_phase():
    case = tiny(
        [{**line(0, 1), "r_ohm": 10, "x_ohm": 0}],
        buses=buses(b0="abc", b1="abc"),
        loads=[load(1, 500, id="a", connection="a"), load(1, 100, id="b", connection="b")],
    )
    most_kw = 0.9 * PHASE_V * (0.1 * PHASE_V / 10) / 1000
    assert step(case).loads["share"] == pytest.approx([most_kw / 500, 1], rel=1e-3)


def test_a_balanced_case_costs_the_same_with_phases_where_limits_bind():
    balanced = load_case("ieee33", {"limits.v_min_pu": 0.95})
    unserved_kwh = [step(case).report[0].unserved_kwh for case in (balanced, with_phases(balanced))]
    assert unserved_kwh[0] > 100
    assert unserved_kwh[1] == pytest.approx(unserved_kwh[0], rel=0.005)


def test_a_voltage_that_only_load_holds_down_does_not_cost_the_island():
    """The capacitor lifts phase b above the limit unless load on phase a, which pushes b up too, is shed."""
    case = tiny(
        [line(0, 1, 0)],
        settings={"limits.v_max_pu": 1.04},
        buses=buses(b0="abc", b1="abc"),
        line_codes=line_code("k", 3),
        segments=[{"line": "0-1", "code": "k", "length_km": 10, "phases": "abc"}],
        shunts=[{"id": "bank", "bus": 1, "q_kvar": 300, "connection": "b"}],
        loads=[load(1, 500, id="a", connection="a"), load(1, 320, id="b", connection="b", load_class="critical")],
    )
    operation = step(case)
    assert operation.report[0].islands_given_up == 0
    assert operation.buses["high_v_pu"][1] == pytest.approx(1.04, abs=1e-4)
    assert 0 < operation.loads["share"][0] < 1 == operation.loads["share"][1]


# The same episode by every way in.


def test_a_batch_a_copy_and_a_pickle_play_as_one_environment_does():
    case = random_feeder(3)
    envs = gymnasium.make_vec("adn_env:ADNRestoration-v0", 2, case=case)
    env = gymnasium.make("adn_env:ADNRestoration-v0", case=case).unwrapped
    envs.reset(seed=10_000)
    env.reset(seed=10_001)
    rng = np.random.default_rng(0)
    for _ in range(case.settings.time.n_steps):
        actions = (0.6 * rng.uniform(-1, 1, envs.action_space.shape)).astype(np.float32)
        command = env.coding.command(env.simulation.state, actions[1])
        twins = [env.simulation.copy(), pickle.loads(pickle.dumps(env.simulation))]
        observation, _, _, _, info = env.step(actions[1])
        observations, _, _, _, infos = envs.step(actions)
        assert (observations[1] == observation).all()
        assert [infos["cost"][1], *(twin.step(command)["cost"] for twin in twins)] == [info["cost"]] * 3
    assert not any(table.flags.writeable for table in twins[1].world.circuit)


def test_a_reset_puts_the_taps_back():
    simulation = Simulation("ieee123-storm", seed=1)
    first_taps = simulation.state.taps.copy()
    while not simulation.done:
        simulation.step(r.hold_command(simulation.world))
    assert (simulation.state.taps != first_taps).any()
    simulation.reset(1)
    assert (simulation.state.taps == first_taps).all()
