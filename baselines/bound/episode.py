"""The lower bound of an episode, from its Simulation."""

import numpy as np

from adn_env import Simulation
from adn_env.planning import Array
from baselines.bound.search import lower_bound
from baselines.model.frame import Frame, change_steps, neighbourhood, period_edges
from baselines.model.solve import NoPlanError, Solver
from baselines.planner import priced_plan
from baselines.search.routes import RATION_H
from baselines.search.timeline import topologies_between_repairs
from baselines.search.topology import TopologySearch

PERIOD_STEPS = 4  # the most in a period of the plan that prices stored energy


def bound_for(start: Simulation, plan_cost: float, seconds: float) -> float:
    """A cost that no play of an episode can get below.

    Args:
        start: The episode before its first step. It is not changed.
        plan_cost: That of a good play. It only sets how small a gain is still worth the work.
        seconds: The most time to spend. The bound is valid whenever it stops.
    """
    view = start.view()
    truth = view.forecast(start.scenario)
    search = TopologySearch(view.world)

    def prices_for(repaired_steps: list[float]) -> Array:
        """Step by unit: the value of a stored kWh in a plan for these repairs. Any prices give a valid bound."""
        timeline = topologies_between_repairs(
            view=view,
            forecast=truth,
            search=search,
            repaired_steps=repaired_steps,
            n_steps=view.steps_left,
            ration_h=RATION_H,
        )
        edges = period_edges(view.steps_left, [*change_steps(timeline), *repaired_steps], PERIOD_STEPS)
        closed = neighbourhood([timeline], edges)
        frame = Frame(
            view=view,
            forecast=truth,
            edges=edges,
            closed=closed,
            may_change=[True] * len(closed),
            repaired_steps=repaired_steps,
            whole_until=1,
        )
        try:
            plan = priced_plan(frame, Solver(lean=True))
        except NoPlanError:
            return np.zeros_like(truth.available_kw)
        return plan.energy_value_per_kwh.repeat(np.diff(plan.edges), axis=0)

    return lower_bound(view, truth, start.scenario.repair_min, prices_for, plan_cost, seconds)
