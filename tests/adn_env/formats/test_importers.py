import copy
import math
import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from adn_env import CaseError, Simulation, import_case, load_case, nominal_flow
from adn_env.formats.matpower.matlab import read_variables
from adn_env.roads.routes import bpr_min
from baselines import Greedy, Mpc
from experiments.episode import play


def awkward_network():
    """Ids with gaps, taps, charging, parallel lines, switches of each kind, and most kinds of injection."""
    net = pp.create_empty_network(sn_mva=7)
    for index, kv in {101: 110, 105: 20, 106: 20, 110: 20, 120: 20, 130: 0.4, 140: 20, 150: 10, 160: 20}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 101, 1.02)
    pp.create_transformer(net, 101, 105, "25 MVA 110/20 kV", tap_pos=-2)
    pp.create_transformer(net, 120, 130, "0.63 MVA 20/0.4 kV", tap_pos=1)
    pp.create_transformer3w(net, 101, 140, 150, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, 105, 106, "b")
    pp.create_switch(net, 106, 105, "b")
    cable = "NA2XS2Y 1x185 RM/25 12/20 kV"
    pp.create_line(net, 106, 110, 4, cable, parallel=2)
    pp.create_line(net, 110, 120, 3, cable)
    pp.create_line(net, 120, 110, 5, cable)
    pp.create_switch(net, 140, pp.create_line(net, 120, 140, 9, cable), "l", closed=False)
    pp.create_line(net, 105, 140, 2, cable, in_service=False)
    pp.create_impedance(net, 110, 160, 0.01, 0.02, 5)
    pp.create_load(net, 110, 3, 1, scaling=0.8)
    pp.create_load(net, 130, 0.3, 0.1, const_z_p_percent=40, const_i_q_percent=30)
    pp.create_load(net, 150, 2, 0.5)
    pp.create_load(net, 150, 9, 9, in_service=False)
    pp.create_motor(net, 120, 0.5, 0.85, efficiency_percent=90, loading_percent=70)
    pp.create_sgen(net, 120, 1, 0.1, scaling=0.5, type="WT")
    pp.create_gen(net, 160, 0.7, 1.045)
    pp.create_storage(net, 140, 0.2, 1, soc_percent=60)
    pp.create_shunt(net, 120, -0.4, vn_kv=21, step=2, max_step=2)
    pp.create_ward(net, 140, 0.3, 0.1, 0.2, 0.05)
    return net


def assert_agrees(case, net):
    net, flow = copy.deepcopy(net), nominal_flow(case)
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10)
    loss_kw = 1000 * sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w", "impedance"))
    with_impedance = net.res_switch[net.switch.z_ohm > 0]
    loss_kw += 1000 * (with_impedance.p_from_mw + with_impedance.p_to_mw).sum()
    assert flow.loss_kw == pytest.approx(loss_kw, rel=1e-5)
    expected_pu = net.res_bus.vm_pu[net.bus.in_service].fillna(0)
    positions = [case.position("buses", bus) for bus in expected_pu.index]
    np.testing.assert_allclose(flow.v_pu[positions], expected_pu, atol=1e-6)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "make", [awkward_network, networks.mv_oberrhein, lambda: networks.create_cigre_network_mv("all")]
)
def test_the_flow_is_pandapowers(make):
    assert_agrees(import_case(net := make()).case, net)


@pytest.mark.parametrize(("suffix", "save"), [("json", pp.to_json), ("xlsx", pp.to_excel)])
def test_files_give_an_editable_case(tmp_path, suffix, save):
    save(awkward_network(), str(tmp_path / f"net.{suffix}"))
    import_case(tmp_path / f"net.{suffix}").save(tmp_path / "case")
    assert_agrees(load_case(tmp_path / "case"), awkward_network())
    assert "load-3" in (tmp_path / "case" / "ASSUMPTIONS.md").read_text()


@pytest.mark.parametrize("planner", [Greedy, Mpc])
def test_planners_run_safely_on_an_import(planner):
    row = play(load_case(import_case(awkward_network()).case, {"time.horizon_min": 180}), planner(), 0).row
    assert (row["violations"], row["fallbacks"]) == (0, 0)


def test_what_cannot_be_modelled_is_named():
    net = awkward_network()
    pp.create_dcline(net, 110, 140, 1, 1, 0, 1, 1, index=7)
    with pytest.raises(CaseError, match="dcline 7 cannot be modelled"):
        import_case(net)


def test_a_meshed_network_is_told_what_to_open():
    net = networks.case33bw()
    net.line["in_service"] = True
    with pytest.raises(CaseError, match="meshed, with 5 loops") as caught:
        import_case(net)
    assert nominal_flow(
        import_case(net, open_lines=re.search('--open "(.*)"', str(caught.value))[1].split(",")).case
    ).v_pu.all()


TWO_BUSES = """function mpc = two
%{
mpc.baseMVA = 1;
%}
mpc.version = '2';  % it's the usual
mpc.baseMVA = 10;
mpc.bus = [
    1 3 0      0 0 0 1 1 0 10 1 1   1;
    2 1 2500/2 0 0 0 1 1 0 10 1 1.1 0.99;   %% kVA
];
mpc.gen = [1, 0, 0, 10, -10, 1, 100, 1, 10, 0];
mpc.branch = [1 2 2 (1 + 2) 0 0 0 0 0 0 1 -360 360];
mpc.bus_name = {'a;b'; 'c'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(0.8)) / 1e3;
mpc.bus(:, PD) = mpc.bus(:, PD) * 0.8 / 1e3;
"""


@pytest.mark.parametrize("suffix", ["m", "mat"])
def test_matpower_against_a_hand_calculation(tmp_path, suffix):
    path = tmp_path / f"two.{suffix}"
    if suffix == "m":
        path.write_text(TWO_BUSES)
    else:
        savemat(path, {"mpc": read_variables(TWO_BUSES, path)})
    imported = import_case(path)
    half = 50 - (2 * 1.0 + 3 * 0.75)  # kV^2, from the biquadratic in the far voltage
    v_sq = half + math.sqrt(half**2 - 13 * 1.25**2)
    flow = nominal_flow(imported.case)
    assert (flow.load_kw, flow.v_min_pu, flow.loss_kw) == pytest.approx(
        (1000, math.sqrt(v_sq) / 10, 2000 * 1.25**2 / v_sq)
    )
    assert "outside the voltage limit" in imported.warnings[0]


@pytest.mark.parametrize(
    ("cells", "values"),
    [("1 -2", [1, -2]), ("1 - 2", [-1]), ("1-2 3", [-1, 3]), ("-2^2 2^-1", [-4, 0.5]), ("1.5e1./3, 1:2", [5, 1, 2])],
)
def test_matlab_spacing_and_precedence(cells, values):
    assert read_variables(f"a = [{cells}];", Path("a.m"))["a"].tolist() == [values]


@pytest.mark.parametrize(
    "statement",
    [
        "system('ls');",
        "mpc = scale_load(2, mpc);",
        "if 1, mpc.baseMVA = 2; end",
        "mpc.bus(3, 3) = 1;",
        "mpc.bus = mpc.bus';",
        "a = mpc.bus * mpc.bus;",
    ],
)
def test_other_statements_are_refused(statement):
    with pytest.raises(CaseError, match="line 21"):
        read_variables(TWO_BUSES + statement, Path("two.m"))


LINKS = """<NUMBER OF LINKS> 3
<END OF METADATA>
~ init term capacity length time b power speed toll type ;
1 2 1000 1 10 0.15 4 0 0 1 ;
2 3 500 1 4 0.15 4 0 0 1 ;
3 1 500 1 6 1 2 0 0 1 ;
"""


def test_tntp_times_follow_the_flow_file(tmp_path):
    (tmp_path / "Town_net.tntp").write_text(LINKS)
    (tmp_path / "Town_node.tntp").write_text("Node X Y ;\n1 0 0 ;\n2 5 0 ;\n3 5 5 ;\n")
    (tmp_path / "Town_flow.tntp").write_text("From To Volume Cost\n1 2 2000 34\n2 3 0 4\n3 1 250 7.5\n")
    world = Simulation(import_case("ieee33-storm", roads=tmp_path / "Town_net.tntp").case).world
    assert list(map(bpr_min, world.roads, world.flow_veh_h[0])) == pytest.approx([34, 4, 7.5])


def test_a_fault_list_replaces_the_storm(tmp_path):
    (tmp_path / "faults.csv").write_text("element,evidence\n7,pole\n12,\n")
    case = import_case("ieee33-storm", faults=tmp_path / "faults.csv").case
    assert Simulation(case, 1).view().fault_names == Simulation(case, 2).view().fault_names == ["line 7", "line 12"]
    (tmp_path / "faults.csv").write_text("element\n7\n77\n")
    with pytest.raises(CaseError, match=r"faults\.csv, row 3, column element"):
        import_case("ieee33-storm", faults=tmp_path / "faults.csv")


@pytest.mark.parametrize("kind", ["two.m", "Town_net.tntp"])
@given(data=st.data())
def test_damaged_files_give_a_case_or_a_clear_error(tmp_path_factory, kind, data):
    content, path = TWO_BUSES if kind == "two.m" else LINKS, tmp_path_factory.mktemp("fuzz") / kind
    at, noise = data.draw(st.integers(0, len(content))), data.draw(st.text("[]();,:'%-*/^.e019 \n{}=", max_size=3))
    path.write_text(content[:at] + noise + content[at + data.draw(st.integers(0, 3)) :])
    try:
        imported = import_case(path) if kind == "two.m" else import_case("ieee33-crews", roads=path)
        assert len(imported.case.buses) >= 2
    except CaseError as error:
        assert path.stem in str(error)
