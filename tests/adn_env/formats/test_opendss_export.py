"""Exported scripts, solved by OpenDSS. Wild steps are in tests/experiments/test_replay.py."""

import sys

import pytest

from adn_env import Case, CaseError, InputError, Simulation, nominal_flow, to_opendss, to_pandapower
from adn_env.planning import opendss_script
from experiments.safety import SafetyCheck
from experiments.safety.replay import Replay, new_engine
from tests.helpers import line, load, store, tiny
from tests.phases import DELTA, PHASE_KV, PRIMARY_KV, WYE, random_feeder


def solved(text):
    pytest.importorskip("dss")
    engine = new_engine()
    engine.Text.Commands(text)
    assert engine.ActiveCircuit.Solution.Converged
    return engine


def assert_steps_agree(case, n_steps=1):
    """Returns the last snapshot."""
    pytest.importorskip("dss")
    simulation = Simulation(case)
    check = SafetyCheck(case, simulation.snapshot())
    for _ in range(n_steps):
        simulation.step(simulation.view().command())
        assert check.violations(simulation.snapshot()) == []
        assert Replay(case).judge(simulation.snapshot()).problems == []
    return simulation.snapshot()


@pytest.mark.parametrize("name", ["ieee33-storm", "tpc84-storm", "ieee123-storm"])
def test_the_nominal_case_loses_what_the_nominal_flow_does(name):
    loss_kw = solved(to_opendss(name)).ActiveCircuit.Losses[0] / 1000
    assert loss_kw == pytest.approx(nominal_flow(name).loss_kw, abs=1e-3)


def test_the_script_is_one_file_that_compiles(tmp_path):
    (tmp_path / "step.dss").write_text(to_opendss(random_feeder(0)), encoding="ascii")
    assert solved(f'compile "{tmp_path / "step.dss"}"').ActiveCircuit.NumBuses == len(random_feeder(0).buses)
    assert [path.name for path in tmp_path.iterdir()] == ["step.dss"]


def test_switched_on_opendss_regulators_are_at_rest_and_bring_a_moved_tap_back():
    engine = solved(to_opendss("ieee123-storm"))
    circuit = engine.ActiveCircuit
    at_rest_pu = circuit.AllBusVmagPu
    engine.Text.Commands("set controlmode=static\nsolve")
    assert circuit.AllBusVmagPu == pytest.approx(at_rest_pu, abs=1e-8)
    engine.Text.Commands("edit transformer.reg-9 wdg=2 tap=0.9\nsolve")
    assert circuit.AllBusVmagPu == pytest.approx(at_rest_pu, abs=0.02)


@pytest.mark.parametrize(
    ("control", "ends_on"),
    [
        ({"kind": "voltage", "on_at": 5.0, "off_at": 5.5}, False),
        ({"kind": "voltage", "on_at": 5.9, "off_at": 6.5}, True),
        ({"kind": "kvar", "on_at": 300, "off_at": -300, "line": "0-1"}, True),
        ({"kind": "current", "on_at": 100, "off_at": 80, "line": "0-1"}, False),
    ],
)
def test_switched_on_opendss_capacitor_controls_decide_as_ours(control, ends_on):
    case = tiny(
        [line(0, 1, ohm=1)],
        buses=[{"id": bus, "base_kv": 10, "phases": "abc"} for bus in (0, 1)],
        loads=[load(1, 500, q_kvar=400)],
        shunts=[{"id": "cap", "bus": 1, "q_kvar": 300}],
        capacitor_controls=[{"id": "control", "shunt": "cap", "bus": 0, "starts_on": not ends_on, **control}],
    )
    assert nominal_flow(case).shunts_on.tolist() == [ends_on]
    text = to_opendss(case).replace(f"states=[{int(ends_on)}]", f"states=[{int(not ends_on)}]")
    capacitors = solved(text.replace("controlmode=off", "controlmode=static")).ActiveCircuit.Capacitors
    capacitors.Name = "cap"
    assert capacitors.States.tolist() == [ends_on]


def test_any_id_stays_a_name():
    ids = ["Main", "main", "main_2", "a.1", "a 1", 'x"\nnew load.extra kw=9', "/* [", "@v ! //", "变电站", "source"]
    buses = [{"id": name, "base_kv": 10} for name in ["0", *ids]]
    lines = [line(0, 1) | {"id": name, "to_bus": number} for number, name in enumerate(ids, 1)]
    numbered = tiny(lines, loads=[load(number, 10) | {"id": name} for number, name in enumerate(ids, 1)])
    case = Case(
        numbered.settings.model_copy(update={"name": "x\nclear"}),
        buses=[numbered.buses[0].model_copy(update=bus) for bus in buses],
        lines=[row.model_copy(update={"to_bus": row.id}) for row in numbered.lines],
        loads=[row.model_copy(update={"bus": row.id}) for row in numbered.loads],
        substations=numbered.substations,
        load_classes=numbered.load_classes,
    )
    script = opendss_script(case)
    assert script.text.isascii()
    circuit = solved(script.text).ActiveCircuit
    assert sorted(circuit.AllBusNames) == sorted(script.buses.values())
    assert circuit.Loads.Count == circuit.Lines.Count == circuit.NumBuses - 1 == len(ids)
    assert -circuit.TotalPower[0] == pytest.approx(10 * len(ids), abs=0.01)
    assert '! a_1_2 is "a 1"' in script.text


def test_a_balanced_step_with_ratios_shunts_cold_loads_and_two_islands():
    case = tiny(
        [
            line(0, 1, ohm=0.002, ratio=0.98, g_us=500, b_us=-900, rating_kva=900),
            line(1, 2, ohm=0),
            line(0, 3, ohm=2, g_us=3, b_us=40),
            line(3, 4, ohm=1, x_ohm=0, ratio=1.01),
            line(4, 5, ohm=1),
        ],
        settings={"cold_load.peak_factor": 2},
        buses=[{"id": bus, "base_kv": 0.4 if bus in (1, 2) else 10} for bus in range(6)],
        loads=[
            load(2, 200, q_kvar=80, p_impedance_share=0.5, q_current_share=1),
            load(3, 0, q_kvar=100),
            load(3, 50, q_kvar=20, id="3b"),
            load(5, 60),
        ],
        shunts=[{"id": "cap", "bus": 3, "q_kvar": 50, "p_kw": 1}, {"id": "coil", "bus": 2, "q_kvar": -20}],
        storage=[store("source", 5, kwh=500, v_pu=1.02)],
        faults=[{"element": "4-5"}, {"element": "0-3", "repaired_at_min": 60}],
    )
    simulation = Simulation(case)
    pytest.importorskip("dss")
    for _ in range(3):
        simulation.step(simulation.view().command(close=["0-3"], p_kw={"source": float("nan")}))
        assert Replay(case).judge(simulation.snapshot()).problems == []
    snapshot = simulation.snapshot()
    assert all(bus["energized"] for bus in snapshot["buses"])
    assert [unit["reference"] for unit in snapshot["units"]] == [True, True]
    assert snapshot["loads"][2]["drawn_kw"] > 1.05 * snapshot["loads"][2]["demand_kw"]  # it is still cold


@pytest.mark.parametrize(
    ("high", "low"),
    [
        (WYE, "a-c b-a c-b"),
        ("a-c b-a c-b", "a-c b-a c-b"),
        (DELTA, "a-c b-a c-b"),
        ("b c a", "g-a g-b g-c"),
        ("a b", "a-b b-c"),  # an open wye to an open delta
        ("a-b c-b", "a-b c-b"),
    ],
)
def test_transformers_that_are_wound_in_unusual_ways(high, low):
    is_delta = "g" not in low
    windings = [
        {"bus": 0, "connection": high, "leg_kv": PRIMARY_KV if "-" in high else PHASE_KV, "tap": 1.01},
        {"bus": 1, "connection": low, "leg_kv": 0.48 if is_delta else 0.277},
    ]
    case = tiny(
        [line(0, 1, ohm=0)],
        buses=[
            {"id": 0, "base_kv": PRIMARY_KV, "phases": "abc"},
            {"id": 1, "base_kv": 0.48, "line_to_line": is_delta},
        ],
        transformers=[{"id": "t", "line": "0-1", "kva": 300}],
        windings=[{"transformer": "t", "r_percent": 0.5, "x_percent": 1, **winding} for winding in windings],
        loads=[load(1, 100, q_kvar=30), load(1, 40, id="one", connection="c-a")],
    )
    assert [row["share"] for row in assert_steps_agree(case)["loads"]] == [1, 1]


@pytest.mark.parametrize("connection", [DELTA, "a-b"])
def test_an_island_with_no_way_to_the_ground(connection):
    case = tiny(
        [line(0, 1)],
        buses=[{"id": bus, "base_kv": 0.48, "phases": "abc", "line_to_line": True} for bus in (0, 1)],
        loads=[load(1, 60, q_kvar=20, connection="a-b")],
        generators=[
            {"id": "dg", "bus": 1, "p_max_kw": 99, "q_max_kvar": 50, "grid_forming": True, "connection": connection}
        ],
        faults=[{"element": "0-1"}],
    )
    assert assert_steps_agree(case)["units"][1]["p_kw"] == pytest.approx(60)


def test_a_step_that_is_all_dark_still_solves():
    case = tiny([line(0, 1)], loads=[load(1, 10)], faults=[{"kind": "substation", "element": "grid"}])
    assert not any(bus["energized"] for bus in assert_steps_agree(case)["buses"])


def test_exporting_takes_no_dss_python(monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    assert to_opendss("ieee33-storm").count("New Line.") == 37


def test_a_snapshot_of_another_case_is_refused():
    with pytest.raises(InputError, match="snapshot: its buses are not those of ieee123-storm"):
        to_opendss("ieee123-storm", Simulation("ieee33-storm").snapshot())


def test_pandapower_refuses_a_case_with_phases():
    with pytest.raises(CaseError, match=r"ieee123-storm: to_pandapower takes only a balanced case.*to_opendss"):
        to_pandapower("ieee123-storm", Simulation("ieee123-storm").snapshot())
