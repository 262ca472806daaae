import numpy as np
import pytest

from adn_env import Simulation
from baselines.bound.schedules import Schedules
from tests.helpers import line, load, store, tiny, with_crews


def random_case(seed):
    rng = np.random.default_rng(seed)
    lines = [
        line(0, 1, 3),
        line(1, 2, 3, switch=rng.choice(["none", "remote"]).item()),
        line(2, 3, 3),
        line(0, 4, 3),
        line(3, 4, 8, normally_open=True),
    ]
    repairs = {row["id"]: int(rng.integers(20, 150)) for row in rng.choice(lines[:4], 3, replace=False)}
    return tiny(
        lines,
        6,
        {"forecast.load_error": 0.1, "traffic.error": 0.2, "costs.per_switch_operation": 2},
        loads=[
            load(
                bus, int(rng.integers(100, 400)), "critical" if bus == 2 else "ordinary", q_kvar=50, p_current_share=0.2
            )
            for bus in range(1, 5)
        ],
        storage=[store("s", int(rng.integers(1, 5)), 300, soc_initial=0.7, discharge_efficiency=0.9)],
        generators=[{"id": "g", "bus": 3, "p_max_kw": 80, "q_max_kvar": 60, "cost_per_kwh": 0.2, "ramp_kw_per_min": 1}],
        **with_crews(5, repairs, 1 + seed % 2),
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_crew_orders_finish_repairs_before_their_earliest_step(seed):
    simulation = Simulation(random_case(seed), seed)
    rng = np.random.default_rng(seed)
    view = simulation.view()
    hold = view.command()
    schedules = Schedules(view, view.forecast(simulation.scenario), simulation.scenario.repair_min)
    cells = schedules.cells()
    for _ in range(100):
        twin = simulation.copy()
        possible = np.ones(len(cells), bool)
        while not twin.done:
            twin.step_unchecked(hold._replace(crews=rng.integers(-1, 3, len(view.case.crews))))
            done = sum(1 << fault for fault, slot in enumerate(schedules.slots) if not twin.state.faults[slot].open)
            step = twin.state.clock[0].step
            possible &= [cell[done] <= step for cell in cells]
        assert possible.any()
