"""An imported pandapower network against pandapower's own `runpp`."""

import copy
import re

import numpy as np
import openpyxl
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.converter.matpower import to_mpc

from adn_env import CaseError, import_case, nominal_flow
from tests.adn_env.formats.test_importers import assert_agrees

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
TRANSFORMER = "25 MVA 110/20 kV"
EMPTY = pp.create_empty_network()


def feeder():
    """Bus 0 at 110 kV, a transformer, and cables along buses 1 to 4 with a load on each of the last three."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 5, [110, 20, 20, 20, 20])
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_transformer(net, 0, 1, TRANSFORMER)
    pp.create_lines(net, [1, 2, 3], [2, 3, 4], 4, CABLE)
    pp.create_loads(net, [2, 3, 4], 1.0, 0.3)
    return net


def notes_of(imported):
    return "\n".join(imported.assumptions)


def random_network(seed):
    """A radial network with a random choice of what pandapower offers, and of its saved options."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    net = feeder()
    net.sn_mva = pick(1, 40)
    net.f_hz = pick(50, 60)
    net.trafo["tap_pos"] = pick(-3, 0, 2)
    net.trafo["tap_side"] = pick("hv", "lv")
    net.trafo["tap_changer_type"] = pick("Ratio", "Symmetrical", "Ideal", None)
    net.trafo["i0_percent"] = 1.5
    if pick(True, False):
        net.trafo["leakage_reactance_ratio_hv"] = 0.2
    pp.create_buses(net, 3, [20, 10, 20])  # 5 and 6 behind three windings, and 7 behind a switch
    pp.create_transformer3w(net, 0, 5, 6, "63/25/38 MVA 110/20/10 kV", tap_pos=pick(-2, 3))
    net.trafo3w["tap_side"] = pick("hv", "mv", "lv")
    net.trafo3w["shift_lv_degree"] = 150.0
    pp.create_switch(net, 4, 7, "b", z_ohm=pick(0, 0.8))
    pp.create_loads(net, [5, 6], 0.8, 0.2, const_z_p_percent=pick(0, 60), const_i_q_percent=pick(0, 50))
    pp.create_load(net, 7, 0.8, 0.2)
    pp.create_switch(net, pick(3, 5), pp.create_line(net, 3, 5, 6, CABLE), "l", closed=False)
    pp.create_line(net, 3, 2, 7, CABLE, in_service=pick(True, False))
    if pick(True, False):
        pp.create_switch(net, 6, 0, "t3", closed=False)
    net.bus.loc[pick(5, 6, 7), "in_service"] = pick(True, False)
    limits = {"min_q_mvar": -0.2, "max_q_mvar": 0.3, "max_p_mw": 0.4}
    pp.create_sgen(net, 2, 0.6, 0.5, scaling=pick(0.5, 1), **limits)
    for _ in range(pick(0, 1, 2)):
        pp.create_gen(net, 3, 0.5, 1.01, slack_weight=0.5, **limits)
    pp.create_storage(net, 2, pick(-0.3, 0.3), 2, q_mvar=0.1)
    net.line["temperature_degree_celsius"] = rng.uniform(20, 90, len(net.line))
    options = {
        "trafo_model": "pi",
        "switch_rx_ratio": 0.3,
        "voltage_depend_loads": False,
        "calculate_voltage_angles": False,
        "consider_line_temperature": True,
        "enforce_q_lims": True,
        "enforce_p_lims": True,
        "trafo3w_losses": pick("mv", "lv", "star"),
        "neglect_open_switch_branches": True,
        "distributed_slack": True,
    }
    chosen = {key: value for key, value in options.items() if rng.random() < 0.4}
    pp.set_user_pf_options(net, max_iteration=50, **chosen)
    return net


@pytest.mark.filterwarnings("ignore:'alpha' is assumed")
@pytest.mark.parametrize("seed", range(8))
def test_random_networks_and_options_give_pandapowers_flow(seed):
    net = random_network(seed)
    imported = import_case(net)
    assert_agrees(imported.case, net)
    assert "differs from the file's own power flow" not in notes_of(imported)


def test_resistance_that_follows_the_flow_is_taken_at_nominal_load():
    net = feeder()
    net.line["tdpf"] = True
    net.line["conductor_outer_diameter_m"] = 0.02
    pp.set_user_pf_options(net, tdpf=True)
    assert_agrees(import_case(net).case, net)


def test_tables_of_taps_and_steps_are_read():
    net = feeder()
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [0, 1], "voltage_ratio": [1, 1.04], "angle_deg": 0.0}
        | {"vk_percent": [12, 15], "vkr_percent": [0.3, 0.9]}
    )
    net.trafo[["tap_pos", "id_characteristic_table", "tap_dependency_table"]] = [1, 0, True]
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.2, -0.9], "p_mw": 0.01}
    )
    pp.create_shunt(net, 3, -0.1, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)
    case = import_case(net).case
    assert case.shunts[0].q_kvar == pytest.approx(900)
    assert_agrees(case, net)


def test_a_flow_that_differs_from_pandapowers_is_noted():
    net = feeder()
    pp.create_load(net, 4, 0.01, const_z_p_percent=100)  # pandapower makes half of the bus's load an impedance
    net.ext_grid["vm_pu"] = 1.08
    notes = notes_of(import_case(net))
    assert "its own ZIP shares" in notes and "differs from the file's own power flow, most at bus 4" in notes


def test_controllers_are_named_and_not_run():
    net = feeder()
    pp.control.DiscreteTapControl(net, 0, 1.04, 1.06)
    imported = import_case(net)
    assert "Controllers are not run" in notes_of(imported)
    assert_agrees(imported.case, net)


@pytest.mark.parametrize("open_at", [None, 3, 4])
def test_a_cable_towards_a_bus_out_of_service_stays_charged(open_at):
    net = feeder()
    net.bus.loc[4, "in_service"] = False
    if open_at:
        pp.create_switch(net, open_at, 2, "l", closed=False)
    assert_agrees(import_case(net).case, net)


def test_parallel_transformers_on_other_taps_are_merged_exactly():
    net = feeder()
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", tap_pos=3)
    assert_agrees(import_case(net).case, net)


def test_parallel_transformers_that_face_each_other_are_merged_exactly():
    net = feeder()
    net.line = net.line.drop(1)
    pp.create_transformer_from_parameters(net, 2, 3, 10, 21, 20, 0.5, 6, 9, 0.4, shift_degree=30)
    pp.create_transformer_from_parameters(net, 3, 2, 5, 20, 21, 0.9, 5, 7, 0.3, shift_degree=-30)
    assert_agrees(import_case(net).case, net)


def test_parallel_transformers_with_other_shifts_are_refused_unless_angles_are_off():
    net = feeder()
    pp.create_transformer(net, 0, 1, TRANSFORMER)
    net.trafo.loc[1, "shift_degree"] += 5
    with pytest.raises(CaseError, match=r"differ in phase shift.*trafo-0 and trafo-1"):
        import_case(net)
    pp.set_user_pf_options(net, calculate_voltage_angles=False)
    assert_agrees(import_case(net).case, net)


def lines_to_open(net, open_lines=()):
    with pytest.raises(CaseError, match="meshed") as caught:
        import_case(net, open_lines=open_lines)
    return re.search('--open "(.*)"', str(caught.value))[1].split(",")


def test_the_list_to_open_is_complete():
    """More loops than fit a short message, each closed by two lines in parallel or by two switches."""
    net = feeder()
    for number, bus in enumerate(pp.create_buses(net, 45, 20)):
        pp.create_lines(net, [1, bus, bus], [bus, 4, 4], [1, 30, 30], CABLE)
        if number < 2:
            pp.create_switches(net, [bus, bus], [1, 1], "b")
    first = lines_to_open(net)
    assert len(first) >= 90
    assert nominal_flow(import_case(net, open_lines=first).case).v_pu.all()
    second = lines_to_open(net, first[:3])
    assert nominal_flow(import_case(net, open_lines=second).case).v_pu.all()


@pytest.mark.parametrize(
    ("cells", "p_max_kw"),
    [
        ({"sn_mva": 0.5}, 500),
        ({"sn_mva": 0.5, "min_p_mw": -0.3, "max_p_mw": 0.4}, 300),
        ({"min_p_mw": -0.3, "max_p_mw": 0.0}, 300),
        ({"min_p_mw": -0.3, "p_mw": 0.6}, 300),
        ({"p_mw": -0.2, "scaling": 0.0}, 200),
        ({}, 1000),
    ],
)
def test_a_stores_size(cells, p_max_kw):
    net = feeder()
    pp.create_storage(net, 3, **{"p_mw": 0.0, "max_e_mwh": 2, "min_e_mwh": 0.4, "soc_percent": 80} | cells)
    store = import_case(net).case.storage[0]
    assert (store.p_max_kw, store.capacity_kwh) == pytest.approx((p_max_kw, 2000))
    assert (store.soc_min, store.soc_initial) == pytest.approx((0.2, 0.8))


def test_idle_generators_keep_their_size():
    net = feeder()
    pp.create_sgen(net, 2, 0.0, sn_mva=0.4)
    pp.create_sgen(net, 2, 0.3, scaling=0.0)
    pp.create_sgen(net, 2, 0.0, sn_mva=0.4, max_p_mw=0.35)
    pp.create_gen(net, 3, 0.0, sn_mva=9)
    case = import_case(net).case
    assert [unit.p_max_kw for unit in case.renewables + case.generators] == pytest.approx([400, 300, 350, 9000])


def test_each_widened_limit_is_noted():
    net = feeder()
    net.bus[["min_vm_pu", "max_vm_pu"]] = [0.95, 1.01]
    net.bus.loc[4, "min_vm_pu"] = 0.92
    pp.create_sgen(net, 2, 0.5, max_p_mw=0.3)
    pp.create_gen(net, 4, 0.2, 1.02, min_q_mvar=0.0, max_q_mvar=0.01, min_p_mw=0.1)
    pp.create_storage(net, 3, 0.0, 1, min_e_mwh=0.3, soc_percent=10, min_p_mw=-0.4, max_p_mw=0.1)
    notes = notes_of(import_case(net))
    for widened in (
        "v_min_pu from up to 0.95 to 0.92",
        "v_max_pu from 1.01 to 1.02",
        "sgen-0 p_max_kw from 300 to 500",
        "gen-0 least kW from 100 to 0",
        "gen-0 least kvar from 0 to -10",
        "gen-0 q_max_kvar from 10 to",
        "storage-0 soc_min from 0.3 to 0.1",
        "storage-0 charging kW from 100 to 400",
    ):
        assert widened in notes


def test_a_mat_file_from_pandapower_gives_its_flow(tmp_path):
    net = feeder()
    pp.create_line(net, 1, 4, 1, CABLE, in_service=False)  # it is in `branch_g`, but not in `branch`
    net.line["g_us_per_km"] = 2.0
    net.trafo["leakage_resistance_ratio_hv"] = 0.1
    net.load["const_z_p_percent"] = 70.0
    to_mpc(net, str(tmp_path / "net.mat"), init="flat", voltage_depend_loads=True)
    case = import_case(tmp_path / "net.mat").case
    pp.runpp(net, numba=False)
    flow = nominal_flow(case)
    assert flow.loss_kw == pytest.approx(1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()), rel=1e-5)
    assert flow.v_pu[:5] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert all(line.rating_kva != 100_000 for line in case.lines)


def test_a_mat_file_with_a_facts_device_is_refused(tmp_path):
    net = feeder()
    pp.create_svc(net, 3, 1, -10, 1.0, 130)
    to_mpc(net, str(tmp_path / "net.mat"), init="flat")
    with pytest.raises(CaseError, match=r"FACTS devices \(svc\)"):
        import_case(tmp_path / "net.mat")


def write_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def hand_filled():
    """`feeder()`, with no more than a person would type."""
    return {
        "Bus": [[None, "vn_kv"], [0, 110], [1, 20], [], [2, 20], [3, 20], [4, "20"]],
        "ext_grid": [["bus", "vm_pu"], [0, 1.02]],
        "trafo": [["id", "hv_bus", "lv_bus", "std_type"], [0, 0, 1, TRANSFORMER]],
        "line": [["from_bus", "to_bus", "Length_km ", "std_type"]] + [[bus, bus + 1, 4, CABLE] for bus in (1, 2, 3)],
        "load": [
            [None, "bus", "p_mw", "q_mvar", "in_service"],
            [0, 2, 1, 0.3, None],
            [1, 3, 1, 0.3, "yes"],
            [2, 4, 1, 0.3, 1],
            [3, 4, 9, 9, "False"],
        ],
    }


def test_a_hand_filled_workbook_is_read(tmp_path):
    imported = import_case(write_workbook(tmp_path / "net.xlsx", hand_filled()))
    assert_agrees(imported.case, feeder())
    assert "take pandapower's defaults" in notes_of(imported)


@pytest.mark.parametrize("parameters", [{}, {"parameters": [[None, "parameter"], ["f_hz", 50], ["version", 1.6]]}])
def test_an_old_workbook_in_kw_is_read(tmp_path, parameters):
    sheets = hand_filled() | parameters
    sheets["load"] = [[None, "bus", "p_kw", "q_kvar"]] + [[bus, bus, 1000, 300] for bus in (2, 3, 4)]
    sheets["sgen"] = [[None, "bus", "p_kw", "q_kvar"], [0, 3, -400, 0]]  # generation was negative
    net = feeder()
    pp.create_sgen(net, 3, 0.4)
    assert_agrees(import_case(write_workbook(tmp_path / "net.xlsx", sheets)).case, net)


@pytest.mark.parametrize(
    ("sheet", "rows", "message"),
    [
        ("load", [[None, "bus", "power"], [0, 2, 1]], "sheet 'load': the column p_mw is missing"),
        ("load", [[None, "bus", "p_mw"], [7, 2, "1 MW"]], "sheet 'load', index 7, column p_mw: expected a number"),
        ("load", [[None, "bus", "p_mw"], [7, 2, None]], "sheet 'load', index 7, column p_mw: a number is needed"),
        ("load", [[None, "bus", "p_mw"], [7, 9, 1]], "sheet 'load', index 7, column bus: no bus 9"),
        ("load", [[None, "bus", "p_mw"], [7, 2, 1], [None, 3, 1]], "sheet 'load', row 3, first column"),
        ("line", [["from_bus", "to_bus", "length_km"], [1, 2, 4]], "sheet 'line': the column r_ohm_per_km"),
        ("switch", [["bus", "element", "et", "closed"], [1, 0, "l", "ajar"]], "column closed: expected TRUE or FALSE"),
    ],
)
def test_a_workbooks_faults_are_placed(tmp_path, sheet, rows, message):
    with pytest.raises(CaseError, match=message):
        import_case(write_workbook(tmp_path / "net.xlsx", hand_filled() | {sheet: rows}))


def test_the_network_is_not_changed():
    net = networks.simple_four_bus_system()
    before = pp.to_json(net)
    import_case(net)
    assert pp.to_json(net) == before


def test_a_json_file_as_editors_leave_it(tmp_path):
    net = feeder()
    path = tmp_path / "net.json"
    text = pp.to_json(net).replace("\n", "\r\n")
    path.write_bytes(re.sub(r'"f_hz": ([\d.]+)', r'"f_hz": "\1"', text).encode("utf-16"))
    assert_agrees(import_case(path).case, net)
    path.write_text(re.sub(r'"f_hz": [\d.]+', '"f_hz": null', text))
    with pytest.raises(CaseError, match="f_hz must be a number above 0"):
        import_case(path)
    path.write_text("// mine\n" + text)
    with pytest.raises(CaseError, match="line 1, column 1: not valid JSON"):
        import_case(path)


def test_a_static_generators_kind_is_not_taken_from_its_street():
    net = feeder()
    types = ["PV", "wye", "WP", "wye", "CHP_MV"]
    pp.create_sgens(net, [2] * 5, 0.1, type=types, name=["Windmill Lane", "Hauptgasse", "", "Biogas 2", ""])
    case = import_case(net).case
    assert [unit.kind for unit in case.renewables] == ["pv", "pv", "wind"]
    assert [unit.id for unit in case.generators] == ["sgen-3", "sgen-4"]


def test_capability_curves_limit_kvar_where_limits_are_enforced():
    net = feeder()
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0.0, 1.0], "q_min_mvar": [-0.4, -0.2], "q_max_mvar": [0.4, 0.2]}
    )
    curve = {"id_q_capability_characteristic": 0, "reactive_capability_curve": True}
    pp.create_sgen(net, 2, 0.5, 0.9, curve_style="straightLineYValues", **curve)
    pp.create_gen(net, 4, 0.5, 1.08, curve_style="straightLineYValues", **curve)
    create_q_capability_characteristics_object(net)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    case = import_case(net).case
    assert [unit.nominal_q_kvar for unit in case.renewables + case.generators] == pytest.approx([300, 300])
    assert_agrees(case, net)


@pytest.mark.parametrize("vkr_percent", [(0.2, 0.2, 0.9), (0.2, 0.9, 0.2), (0.9, 0.2, 0.2)])
@pytest.mark.parametrize("loaded_bus", [1, 2])
def test_a_star_with_a_negative_resistance_is_exact_with_one_side_loaded(vkr_percent, loaded_bus):
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w_from_parameters(net, 0, 1, 2, 110, 21, 9.8, 40, 40, 40, 10, 11, 12, *vkr_percent, 0, 0)
    pp.create_load(net, loaded_bus, 15, 4)
    imported = import_case(net)
    pp.runpp(net, numba=False)
    flow = nominal_flow(imported.case)
    assert flow.loss_kw == pytest.approx(1000 * net.res_trafo3w.pl_mw[0], rel=1e-5)
    assert flow.v_pu[loaded_bus] == pytest.approx(net.res_bus.vm_pu[loaded_bus], abs=1e-7)
    assert "negative resistance" in notes_of(imported)
