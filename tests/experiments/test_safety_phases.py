"""Each rule of the safety check for cases with phases fails on a snapshot that is doctored to break it."""

import copy
from dataclasses import replace
from functools import cache

import pytest

from adn_env import Simulation, load_case
from experiments.safety import SafetyCheck
from tests.helpers import by_id


@cache
def played(name):
    """The case, and its snapshots before and after a step."""
    faults, command = {
        "whole": ([], {}),
        "one phase": (["76-86"], {"close": ["sw8"]}),  # bus 93 and those near it have phase a alone
        "dark": (["9r-14"], {}),
        "from behind": ([], {"open": ["sw4"], "close": ["sw7"]}),
    }[name]
    simulation = Simulation("ieee123-storm", faults=faults)
    before = simulation.snapshot()
    simulation.step(simulation.view().command(**command))
    return simulation.case, before, simulation.snapshot()


def complaints(case, before, now):
    return "\n".join(SafetyCheck(case, before).violations(now))


def changed(case, table, element, **values):
    """The case with other values in the rows that have `element` as their id or their line."""
    rows = [
        row.model_copy(update=values) if element in (getattr(row, "id", None), getattr(row, "line", None)) else row
        for row in getattr(case, table)
    ]
    return replace(case, **{table: rows})


def phase_row(snapshot, bus, phase):
    return next(row for row in snapshot["phases"] if (row["bus"], row["phase"]) == (bus, phase))


@pytest.mark.parametrize("name", ["whole", "one phase", "dark", "from behind"])
def test_a_true_step_passes(name):
    assert complaints(*played(name)) == ""


@pytest.mark.parametrize(
    ("name", "table", "element", "change", "complaint"),
    [
        ("whole", "lines", "sw8", {"closed": True}, "closes a loop"),
        ("whole", "lines", "1-2", {"closed": False}, "conductor b of bus 2 is live and not fed"),
        ("whole", "lines", "149-1", {"loading": 0.01}, "the loading of line 149-1 is not"),
        ("whole", "units", "dg-48", {"reference": True}, "has two references"),
        ("whole", "units", "grid", {"reference": False}, "conductor a of bus 150 is live and not fed"),
        ("whole", "units", "grid", {"q_kvar": 0.5}, "the island of grid is out of balance"),
        ("whole", "units", "bess-28", {"q_kvar": 0.1}, "the currents at conductor c of bus 28 miss"),
        ("whole", "buses", "2", {"energized": False}, "bus 2 is wrong about being energized"),
        ("whole", "buses", "2", {"reference": True}, "bus 2 is wrong about being reference"),
        ("whole", "buses", "1", {"v_pu": 1.0}, "the v_pu of bus 1 is not"),
        ("whole", "buses", "1", {"high_v_pu": 1.0}, "the high_v_pu of bus 1 is not"),
        ("whole", "buses", "1", {"p_kw": 0.0}, "the devices at bus 1 do not add up"),
        ("whole", "loads", "1a", {"share": 0.99}, "the currents at conductor a of bus 1 miss"),
        ("whole", "loads", "1a", {"share": 1.01}, "load 1a is served at a share of 1.01"),
        ("whole", "loads", "1a", {"drawn_kw": 1.0}, "load 1a draws 1.0 kW"),
        ("whole", "loads", "1a", {"demand_kw": 100.0}, "load 1a asks for"),
        ("whole", "shunts", "cap-88", {"on": False}, "the currents at conductor a of bus 88 miss"),
        ("whole", "regulators", "reg-9", {"tap": 1.10625}, "regulator reg-9 is outside its range"),
        ("whole", "regulators", "reg-9", {"tap": 1.001}, "regulator reg-9 is between two steps"),
        ("whole", "regulators", "reg-9", {"tap": 0.95}, "the currents at conductor a of bus 9r miss"),
        ("one phase", "loads", "95b", {"share": 0.5}, "load 95b is served at a share of 0.5"),
        ("one phase", "units", "pv-95", {"q_kvar": 1.0}, "pv-95 exchanges power without all its phases"),
        ("dark", "regulators", "reg-9", {"tap": 0.95}, "reg-9 moved while it was dark"),
    ],
)
def test_a_doctored_row_is_caught(name, table, element, change, complaint):
    case, before, now = copy.deepcopy(played(name))
    by_id(now, table)[element].update(change)
    assert complaint in complaints(case, before, now)


@pytest.mark.parametrize(
    ("bus", "field", "shift", "complaint"),
    [
        ("47", "v_pu", 1e-6, "the currents at conductor a of bus 47 miss"),
        ("47", "angle_deg", 1e-4, "the currents at conductor a of bus 47 miss"),
        ("152", "v_pu", 1e-10, "the currents at conductor a of bus 152 miss"),  # behind a switch
        ("47", "v_pu", float("nan"), "a phase of bus 47 is at nan pu"),
        ("47", "v_pu", 0.1, "a phase of bus 47 is at 1.09"),
        ("47", "v_pu", -0.1, "a phase of bus 47 is at 0.89"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_doctored_phasor_is_caught(bus, field, shift, complaint):
    case, before, now = copy.deepcopy(played("whole"))
    phase_row(now, bus, "a")[field] += shift
    assert complaint in complaints(case, before, now)


def test_just_the_phases_that_are_carried_are_live():
    case, before, now = copy.deepcopy(played("one phase"))
    now["phases"].append(phase_row(now, "93", "a") | {"phase": "b"})
    now["phases"].remove(phase_row(now, "2", "b"))
    found = complaints(case, before, now)
    assert "conductor b of bus 93 is live and not fed" in found
    assert "conductor b of bus 2 is fed and not live" in found


@pytest.mark.parametrize(
    ("table", "element", "values", "complaint"),
    [
        ("segments", "1-2", {"rating_a": 1}, "line 1-2 is overloaded"),
        ("transformers", "reg-9", {"rating_kva": 10}, "line reg-9 is overloaded"),
        ("substations", "grid", {"v_pu": 1.00001}, "grid does not hold its voltage"),
        ("substations", "grid", {"x0_ohm": 0.01}, "grid does not hold its voltage"),
        ("regulators", "reg-9", {"target_volts": 116}, "reg-9 is not at rest"),
        ("regulators", "reg-9", {"target_volts": 124}, "reg-9 is not at rest"),
        ("regulators", "reg-9", {"limit_volts": 118}, "reg-9 is not at rest"),
        ("regulators", "reg-9", {"r_volts": 30}, "reg-9 is not at rest"),
    ],
)
def test_a_step_that_does_not_fit_its_case_is_caught(table, element, values, complaint):
    case, before, now = played("whole")
    assert complaint in complaints(changed(case, table, element, **values), before, now)


def test_a_regulator_may_rest_outside_its_band_at_the_end_of_its_range_or_at_a_limit():
    case, before, now = played("whole")
    tap = by_id(now, "regulators")["reg-9"]["tap"]
    assert complaints(changed(case, "regulators", "reg-9", target_volts=116, min_tap=tap), before, now) == ""
    wants_more = changed(case, "regulators", "reg-150", target_volts=130)
    assert "reg-150 is not at rest" in complaints(wants_more.with_overrides({"limits.v_max_pu": 1.1}), before, now)
    highest_pu = max(bus["high_v_pu"] for bus in now["buses"])
    assert complaints(wants_more.with_overrides({"limits.v_max_pu": highest_pu}), before, now) == ""


def test_one_phase_of_a_reference_can_be_overloaded_while_its_total_is_not():
    case, before, now = played("whole")
    grid = by_id(now, "units")["grid"]
    smaller = changed(case, "substations", "grid", rating_kva=1.001 * abs(complex(grid["p_kw"], grid["q_kvar"])))
    assert complaints(smaller, before, now) == "step 1: a phase of grid is overloaded"


def test_a_regulator_that_is_fed_from_behind_must_not_move():
    case, before, now = copy.deepcopy(played("from behind"))
    buses = by_id(now, "buses")
    assert buses["160"]["energized"]
    assert not by_id(now, "lines")["sw4"]["closed"]
    by_id(before, "regulators")["reg-160a"]["tap"] += 0.00625
    assert complaints(case, before, now) == "step 1: regulator reg-160a moved while it was dark or fed from behind"


def test_a_shunt_with_no_switch_stays_on():
    case = load_case("ieee123-storm")
    simulation = Simulation(case, faults=[])
    before = simulation.snapshot()
    simulation.step(simulation.view().command(shunts={"cap-88": False}))
    fixed = changed(case, "shunts", "cap-88", switchable=False)
    assert complaints(fixed, before, simulation.snapshot()) == "step 1: shunt cap-88 has no switch and is off"
