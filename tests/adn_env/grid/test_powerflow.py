import numpy as np
import pandapower as pp
import pytest

from adn_env import Simulation, import_case, load_case, nominal_flow, to_pandapower
from adn_env.envs.coding import Coding
from experiments.safety import stress_action
from tests.adn_env.formats.test_importers import awkward_network

MOSTLY_WHOLE = 3  # the style of wild action that leaves most of the network in one piece
KW_PER_MW = 1000


@pytest.mark.parametrize(
    ("name", "load_kw", "loss_kw", "v_min_pu"),
    [
        ("ieee33", 3715, 202.677, 0.91309),
        ("tpc84", 28350, 531.994, 0.92852),
    ],
)
def test_published_base_cases(name, load_kw, loss_kw, v_min_pu):
    flow = nominal_flow(name)
    assert flow.load_kw == pytest.approx(load_kw, abs=2e-3)
    assert flow.loss_kw == pytest.approx(loss_kw, abs=2e-3)
    assert flow.v_min_pu == pytest.approx(v_min_pu, abs=1e-5)


@pytest.mark.parametrize("name", ["ieee33-storm", "tpc84-storm", "awkward"])
def test_damaged_networks_agree_with_pandapower(name):
    case = import_case(awkward_network()).case if name == "awkward" else load_case(name)
    coding = Coding(case)
    rng = np.random.default_rng(0)
    n_islands = 0
    for seed in range(8):
        simulation = Simulation(case, seed)
        for _ in range(4):
            action = stress_action(rng, coding, MOSTLY_WHOLE)
            simulation.step(coding.command(simulation.state, action))
        snapshot = simulation.snapshot()
        net = to_pandapower(case, snapshot)
        pp.runpp(net, numba=False, tolerance_mva=1e-10, init="flat")

        v_pu = [bus["v_pu"] for bus in snapshot["buses"]]
        np.testing.assert_allclose(v_pu, net.res_bus.vm_pu.fillna(0), atol=1e-6)
        references = [unit for unit in snapshot["units"] if unit["reference"]]
        supplied_kw = [unit["p_kw"] for unit in references]
        np.testing.assert_allclose(supplied_kw, KW_PER_MW * net.res_ext_grid.p_mw, atol=1e-3)
        if name != "awkward":
            loss_kw = sum(line["loss_kw"] for line in snapshot["lines"])
            assert loss_kw == pytest.approx(KW_PER_MW * net.res_line.pl_mw.sum(), abs=1e-3)
        n_islands += len([unit for unit in references if unit["kind"] != "substation"])
    assert n_islands > 0
