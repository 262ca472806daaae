from dataclasses import replace

import numpy as np
import pytest

from adn_env import InputError, Simulation
from baselines import Greedy
from baselines.model.build import build
from baselines.model.frame import FREE, Frame, single_step
from baselines.model.solve import Session, Solver
from baselines.planner import priced_plan
from tests.baselines.random_cases import random_case
from tests.helpers import line, load, store, tiny


@pytest.mark.parametrize(
    "mistake",
    [
        {"edges": [0, 2, 5]},
        {"edges": [1, 2, 3]},
        {"closed": np.ones((1, 1))},
        {"may_change": [True]},
        {"repaired_steps": [3]},
    ],
)
def test_a_frame_that_does_not_fit_is_refused(mistake):
    view = Simulation(tiny([line(0, 1)], steps=4)).view()
    fitting = {"edges": [0, 2, 4], "closed": np.ones((2, 1)), "may_change": [True, True], "repaired_steps": []}
    Frame(view, view.forecast(), **fitting)
    with pytest.raises(InputError, match=f"Frame.{next(iter(mistake))}: expected"):
        Frame(view, view.forecast(), **fitting | mistake)


@pytest.mark.parametrize("switches", [[0, 1, 1], [FREE, FREE, FREE]])
def test_a_plan_knows_the_units_in_an_island_that_storage_holds_up(switches):
    generators = [{"id": name, "bus": bus, "p_max_kw": 50} for name, bus in (("islanded", 2), ("on grid", 3))]
    case = tiny(
        [line(0, 1), line(1, 2), line(0, 3)],
        loads=[load(2, 100), load(3, 100)],
        storage=[store("s", 1, 400)],
        generators=generators,
        faults=[{"element": "0-1"}],
    )
    view = Simulation(case).view()
    frame = replace(single_step(view, view.forecast()), closed=np.array([switches]))
    plan = priced_plan(frame, Solver())
    assert set(np.flatnonzero(plan.off_grid[0])) == {case.position("units", name) for name in ("s", "islanded")}


@pytest.mark.parametrize("seed", range(8))
def test_a_relaxed_step_costs_no_more_than_any_real_one(seed):
    view = Simulation(random_case(seed), seed).view()
    frame = replace(single_step(view, view.forecast()), flow="polyhedral", relaxed=True)
    model = build(replace(frame, energy_values=np.zeros((1, len(view.world.units)))))
    proof = Session(model, Solver()).bound(sum(model.costs))
    assert proof.finished
    assert 0 <= proof.bound + 1e-6 <= view.simulate(Greedy()(view))[1]["cost"] + 0.01
