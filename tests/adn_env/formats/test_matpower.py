"""MATPOWER files, against a hand calculation."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from adn_env import CaseError, import_case, nominal_flow
from adn_env.formats.matpower.matlab import read_variables

SOURCE = "1 0 0 10 -10 1 10 1 10 0"
THREE_BUSES = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3 0   0   0 0 1 1 0 10 1 1.1 0.9;
    2 1 0   0   0 0 1 1 0 10 1 1.1 0.9;
    3 1 1.2 0.5 0 0 1 1 0 10 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1 10 1 10 0];
mpc.branch = [
    1 2 0.02 0.03 0 0 0 0 0 0 1;
    2 3 0.01 0.04 0 0 0 0 0 0 1;
];
"""


def loss_kw(p_mw=1.2, q_mvar=0.5, source_pu=1.0):
    """Of THREE_BUSES, from the biquadratic in the far voltage."""
    r_pu, x_pu = 0.03, 0.07
    p_pu, q_pu = p_mw / 10, q_mvar / 10
    half = source_pu**2 / 2 - (r_pu * p_pu + x_pu * q_pu)
    v_sq = half + math.sqrt(half**2 - (r_pu**2 + x_pu**2) * (p_pu**2 + q_pu**2))
    return 10_000 * r_pu * (p_pu**2 + q_pu**2) / v_sq


@pytest.fixture
def imported(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "three.m").write_bytes(text.encode(encoding))
        return import_case(tmp_path / "three.m")

    return read


def with_gens(*rows):
    return THREE_BUSES + f"mpc.gen = [{'; '.join(rows)}];\n"


def notes_of(result):
    return "\n".join(result.assumptions)


@pytest.mark.parametrize("limits", ["0 -2", "0 -3", "-2 -2"])
def test_a_dispatchable_load_is_a_load(imported, limits):
    case = imported(with_gens(SOURCE, f"3 -2 -0.4 0 -0.4 1 10 1 {limits}")).case
    flow = nominal_flow(case)
    assert not case.generators
    assert (flow.load_kw, flow.loss_kw) == pytest.approx((3200, loss_kw(3.2, 0.9)))


def test_a_generator_that_draws_power_is_no_larger_for_it(imported):
    case = imported(with_gens(SOURCE, "3 -2 0 1 -1 1 10 1 0.5 -2")).case
    assert case.generators[0].p_max_kw == 500
    assert nominal_flow(case).loss_kw == pytest.approx(loss_kw(3.2))


def test_the_last_generator_at_a_bus_sets_its_voltage(imported):
    result = imported(with_gens(SOURCE, "1 0 0 1 -1 1.04 10 1 1 0"))
    assert nominal_flow(result.case).loss_kw == pytest.approx(loss_kw(source_pu=1.04))
    assert "differ in VG" in notes_of(result)


def test_generators_at_a_pv_bus_share_its_kvar(imported):
    text = with_gens(SOURCE, "3 0.1 0 3 -3 1 10 1 1 0", "3 0.1 0 1 -1 1.005 10 1 1 0") + "mpc.bus(3, 2) = 2;"
    case = imported(text).case
    assert nominal_flow(case).v_pu[2] == pytest.approx(1.005)
    assert case.generators[0].nominal_q_kvar == pytest.approx(3 * case.generators[1].nominal_q_kvar)


def test_a_load_that_needs_its_generators_support_is_solved(imported):
    text = with_gens(SOURCE, "3 0 0 99 -99 1 10 1 1 0") + "mpc.bus(3, 2:3) = [2 55];"
    assert nominal_flow(imported(text).case).v_pu[2] == pytest.approx(1)


def test_the_first_pv_bus_stands_in_for_a_reference(imported):
    assert nominal_flow(imported(THREE_BUSES + "mpc.bus(1, 2) = 2;").case).loss_kw == pytest.approx(loss_kw())


@pytest.mark.parametrize(
    ("statement", "name"),
    [
        ("mpc.gencost = [2*ones(1,1) zeros(1,2) 3 0 20 0];", "gencost"),
        ("n = size(mpc.gen, 1);\nmpc.gencost = repmat([2 0 0 2 1 0], n, 1);\nmpc.gencost(:, 5) = 3;", "gencost"),
        ("mpc.gencost = [\n2 0 0 3 0 20 0; % it's ragged ]\n2 0 0 2 20 0\n];", "gencost"),
        ("mpc.caps = [3 0.3]';", "caps"),
        ("mpc.bus_name = {'50% ]'; 'O''Hare'; \"c\"}';", "bus_name"),
        ("mpc.bus_name = ['ab'; 'c]'];\nmpc.bus_name{2} = 'x';", "bus_name"),
        ("mpc.reserves.zones = [1 1];\nmpc.reserves.req(1).mw = 5;", "reserves"),
        ("mpc.dcline = [1 3 0 10 8.9 0 0 1 1 1 10 -10 10 -10 10 1 0.01];", "dcline"),
    ],
)
def test_unused_tables_are_named_and_left_out(imported, statement, name):
    result = imported(f"{THREE_BUSES}{statement}\nmpc.bus(3, 3) = 2;")
    assert f"left out: {name}." in notes_of(result)
    assert nominal_flow(result.case).loss_kw == pytest.approx(loss_kw(2))


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.caps = rand(1, 1);\nmpc.bus(3, 6) = mpc.caps;", "line 15: 'mpc.caps' is not a number"),
        ("mpc.branch_g = rand(2, 1);", "line 14"),
        ("mpc.branch_g = [1 2 3];", "each of the 2 branches"),
        ("mpc.branch_x_asym = [0 0.01];", "branch 2 differs between its two ends"),
        ("mpc.gencost = [2 0 0\nmpc.bus(3, 3) = 2;", "line 14: the brackets"),
        ("mpc.dcline = [1 3 1 10 8.9];", "DC lines"),
        ("mpc.bus3p = [1 3 12.47 1 1 1 0 -120 120];", "three-phase"),
        ("mpc.branch = [mpc.branch; 3 2 0.01 0.04 0 0 0 0 1 5 1];", "differ in phase shift"),
    ],
)
def test_what_would_change_the_flow_is_refused(imported, statement, message):
    with pytest.raises(CaseError, match=message):
        imported(THREE_BUSES + statement)


@pytest.mark.parametrize(
    "text",
    [
        THREE_BUSES.replace("function mpc", "function [mpc]").replace("three", "three()") + "return;\nend\n",
        THREE_BUSES.replace("function mpc = three", "clear all; clc").replace("mpc", "feeder"),
        THREE_BUSES.replace("mpc = three", "[base, bus, gen, branch, areas, gencost] = three")
        .replace("mpc.baseMVA", "base")
        .replace("mpc.", "")
        + "gencost = eye(3);",
        THREE_BUSES + "%{\n%{\n%}\nmpc.baseMVA = 1;\n%}\n",
        THREE_BUSES + "mpc.branch = [mpc.branch; mpc.branch(1, :)];\nmpc.branch(end, :) = [];",
    ],
    ids=["brackets", "script", "version 1", "nested comments", "removed row"],
)
def test_other_ways_to_write_a_case(imported, text):
    assert nominal_flow(imported(text).case).loss_kw == pytest.approx(loss_kw())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_files_as_editors_save_them(imported, encoding, line_end):
    text = THREE_BUSES.replace("'2';", "\u20182\u2019; % Gr\u00f6\u00dfe").replace("    ", "\t\u00a0")
    case = imported(text.replace("\n", " " + line_end).rstrip(), encoding).case
    assert nominal_flow(case).loss_kw == pytest.approx(loss_kw())


def test_a_complex_susceptance_holds_a_conductance(tmp_path):
    """As pandapower 2 wrote iron losses."""
    fields = read_variables(THREE_BUSES, Path("three.m"))
    savemat(tmp_path / "real.mat", {"mpc": fields | {"branch_g": np.array([0.002, 0])}})
    fields["branch"] = fields["branch"].astype(complex)
    fields["branch"][0, 4] = -0.002j
    savemat(tmp_path / "complex.mat", {"mpc": fields})
    for name in ("real.mat", "complex.mat"):
        assert nominal_flow(import_case(tmp_path / name).case).loss_kw == pytest.approx(loss_kw() + 20, rel=0.01)


def test_a_voltage_limit_of_one_is_kept(imported):
    limits = imported(THREE_BUSES + "mpc.bus(:, 13) = 1;").case.settings.limits
    assert (limits.v_min_pu, limits.v_max_pu) == (1, 1.1)
