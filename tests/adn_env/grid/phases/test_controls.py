import math
from dataclasses import replace

import pytest

from adn_env import Simulation, nominal_flow
from adn_env.planning import tables
from tests.helpers import line, load, store, tiny

PHASE_KV = 10 / math.sqrt(3)
PT_RATIO = 1000 * PHASE_KV / 120  # so that 1 pu is 120 V
TAP_STEP = 0.00625
THREE_BUSES = [{"id": bus, "base_kv": 10, "phases": "abc"} for bus in range(3)]


def regulated(tap=1.0, settings=(), control=(), **tables):
    """The grid, a regulator from bus 0 to bus 1, and 5 ohms to a load at bus 2."""
    winding = {"transformer": "t", "connection": "a b c", "leg_kv": PHASE_KV, "x_percent": 1e-3}
    regulator = {"id": "r", "transformer": "t", "target_volts": 124, "band_volts": 1, "pt_ratio": PT_RATIO}
    return tiny(
        [line(0, 1, 0), {**line(1, 2), "r_ohm": 5, "x_ohm": 0}],
        settings=settings,
        buses=THREE_BUSES,
        transformers=[{"id": "t", "line": "0-1", "kva": 5000}],
        windings=[{**winding, "bus": 0}, {**winding, "bus": 1, "tap": tap}],
        regulators=[regulator | dict(control)],
        **{"loads": [load(2, 1000)], **tables},
    )


def stepped(case, **orders):
    simulation = Simulation(case)
    simulation.step(simulation.view().command(**orders))
    return simulation.operation


@pytest.mark.parametrize("tap", [0.9, 1.0, 1.1])
def test_a_regulator_comes_into_its_band_by_whole_steps(tap):
    flow = nominal_flow(regulated(tap))
    assert flow.v_pu[1] * 120 == pytest.approx(124, abs=0.5)
    assert flow.taps[0] == pytest.approx(1 + (6 if tap > 1 else 5) * TAP_STEP)  # the first step within the band


def test_a_compensator_or_a_sensed_bus_holds_the_far_end():
    for control in ({"ct_primary_a": 100, "r_volts": 5 * 100 / PT_RATIO}, {"sensed_bus": 2}):
        assert nominal_flow(regulated(control=control)).v_pu[2] * 120 == pytest.approx(124, abs=0.5)


def test_a_tap_on_the_other_winding_goes_the_other_way():
    flow = nominal_flow(regulated(control={"tapped_winding": 1}))
    assert flow.taps[0] < 1
    assert flow.v_pu[1] * 120 == pytest.approx(124, abs=0.5)


def test_a_regulator_saves_load_that_frozen_taps_would_shed():
    tight = {"limits.v_min_pu": 0.97}
    assert stepped(regulated(settings=tight)).loads["share"][0] == 1
    assert stepped(regulated(settings=tight, control={"max_tap": 1})).loads["share"][0] < 0.6


def test_a_regulator_keeps_below_its_own_limit_and_the_cases():
    by_case = stepped(regulated(1.1, settings={"limits.v_max_pu": 1.02}))
    by_control = stepped(regulated(1.1, control={"limit_volts": 122.4}))
    for operation in (by_case, by_control):
        assert 1.02 - 2 * TAP_STEP < operation.buses["high_v_pu"][1] <= 1.02
        assert operation.loads["share"][0] == 1


def test_a_regulator_runs_back_rather_than_lose_the_feeder():
    case = regulated(
        settings={"limits.v_max_pu": 1.04},
        loads=[load(2, 1)],
        shunts=[{"id": "s", "bus": 2, "q_kvar": 0, "p_kw": -400}],
    )
    operation = stepped(case)
    assert operation.loads["share"][0] == 1
    assert 1.03 < operation.buses["high_v_pu"][2] <= 1.04


def test_only_the_regulator_of_the_phase_that_is_too_high_runs_back():
    ganged = regulated(settings={"limits.v_max_pu": 1.04}, loads=[load(2, 1)])
    source = tables.Shunt(id="s", bus="2", connection="b", q_kvar=0, p_kw=-130)
    single = replace(
        ganged,
        shunts=[source],
        transformers=[ganged.transformers[0].model_copy(update={"id": phase}) for phase in "abc"],
        windings=[
            winding.model_copy(update={"transformer": phase, "connection": phase})
            for phase in "abc"
            for winding in ganged.windings
        ],
        regulators=[ganged.regulators[0].model_copy(update={"id": phase, "transformer": phase}) for phase in "abc"],
    )
    taps = stepped(single).taps
    assert taps[1] < taps[0] == taps[2] == pytest.approx(1 + 5 * TAP_STEP)


def test_a_regulator_that_is_fed_from_behind_stays_where_it_is():
    case = regulated(
        storage=[store("battery", 2, 1000)],
        loads=[load(0, 50)],
        faults=[{"kind": "substation", "element": "grid"}],
        tap=1.05,
    )
    operation = stepped(case, energy_value_per_kwh={"battery": 0})
    assert operation.taps[0] == 1.05
    assert operation.buses["v_pu"][0] == pytest.approx(operation.buses["v_pu"][1] / 1.05, abs=1e-6)
    assert operation.loads["share"][0] == 1


def controlled(q_kvar, **control):
    return tiny(
        [line(0, 1, 3), line(1, 2)],
        buses=THREE_BUSES,
        loads=[load(2, 500, q_kvar=q_kvar)],
        shunts=[{"id": "bank", "bus": 2, "q_kvar": 300, "switchable": True}],
        capacitor_controls=[{"id": "c", "shunt": "bank", "bus": 1, "line": "1-2", **control}],
    )


BY_KVAR = {"kind": "kvar", "on_at": 200, "off_at": -150}


@pytest.mark.parametrize(
    ("control", "q_kvar", "starts_on", "ends_on"),
    [
        (BY_KVAR, 250, False, True),
        (BY_KVAR, 180, False, False),
        (BY_KVAR, 180, True, True),
        (BY_KVAR, 100, True, False),
        ({**BY_KVAR, "min_kv": 0.99 * PHASE_KV}, 180, False, True),
        ({**BY_KVAR, "max_kv": 0.9 * PHASE_KV}, 250, True, False),
        ({"kind": "voltage", "on_at": 0.98 * PHASE_KV, "off_at": PHASE_KV}, 250, False, True),  # 0.977 pu without it
        ({"kind": "voltage", "on_at": 0.98 * PHASE_KV, "off_at": PHASE_KV}, 50, False, False),
        ({"kind": "current", "on_at": 32, "off_at": 20}, 250, False, True),  # 33 A without it
        ({"kind": "current", "on_at": 32, "off_at": 20}, 100, False, False),
    ],
)
def test_a_capacitor_follows_its_control(control, q_kvar, starts_on, ends_on):
    assert nominal_flow(controlled(q_kvar, starts_on=starts_on, **control)).shunts_on[0] == ends_on


def test_an_order_overrides_a_control_for_its_step():
    simulation = Simulation(controlled(250, **BY_KVAR))
    states = []
    for orders in ({"bank": False}, {}):
        assert simulation.step(simulation.view().command(shunts=orders))["correction_size"] == 0
        states.append(bool(simulation.state.shunts_on[0]))
    assert states == [False, True]


def test_a_control_that_hunts_comes_to_rest():
    assert stepped(controlled(250, kind="kvar", on_at=100, off_at=0)).loads["share"][0] == 1
