"""What the planners share: a count of solver failures, and a safe command when one happens."""

import logging
import math
from abc import ABC, abstractmethod
from typing import Any

from pyomo.common.gc_manager import PauseGC

from adn_env import Command, InputError, View
from adn_env.planning import records as r
from baselines.model.build import build
from baselines.model.frame import Frame
from baselines.model.interrupts import came_from_interrupt
from baselines.model.plan import Plan
from baselines.model.solve import Session, Solver
from baselines.rules import Greedy
from baselines.search.lasting import is_light
from baselines.search.topology import typical_state

logger = logging.getLogger(__name__)


class Planner(ABC):
    """A policy that solves a model. If the solver fails, the step is played as `greedy` would play it."""

    def __init__(self, solver: Solver) -> None:
        solver.interface()  # refuse a missing solver now, not in every step
        self.solver, self.greedy = solver, Greedy()
        self.plan: Plan | None = None  # the latest
        self.first_plan: Plan | None = None
        self.fallbacks = 0
        self.predicted_unserved_cost = 0.0  # each step's, by the plan then in force

    @abstractmethod
    def decide(self, view: View) -> Command: ...

    def __call__(self, view: View) -> Command:
        try:
            with PauseGC():  # building a model makes many objects and frees none
                command = self.decide(view)
        except InputError:
            raise
        except Exception as error:  # solvers fail in more ways than they declare
            if came_from_interrupt(error):
                raise KeyboardInterrupt from error
            logger.warning("step %d falls back on greedy: %s: %s", view.step, type(error).__name__, error)
            self.fallbacks += 1
            return self.greedy(view)
        self.first_plan = self.first_plan or self.plan
        if self.plan:
            self.predicted_unserved_cost += float(self.plan.unserved_cost[self.plan.period_of(view.step)])
        return command

    def facts(self) -> dict[str, Any]:
        """Columns for the episode's row. Those that start with `plan` are of the first plan."""
        facts: dict[str, Any] = {"fallbacks": self.fallbacks, "predicted_unserved_cost": self.predicted_unserved_cost}
        if plan := self.first_plan:
            facts |= {f"plan_{name}": getattr(plan, name) for name in ("cost", "status", "gap", "n_binaries")}
            if math.isnan(plan.gap):
                del facts["plan_gap"]
            facts |= {
                f"plan_ac_gap_{name}": size for name, size in (plan.ac_gap._asdict() if plan.ac_gap else {}).items()
            }
        return facts

    def misses_lasting_change(self, view: View, plan: Plan) -> bool:
        """Whether, on a light feeder, a plan is too short for switching that `greedy` would order now.

        Args:
            view: The present step.
            plan: One that ends before the horizon, so that an operation may not pay or take effect within it.
        """
        present = view.state.lines["closed"]
        plan_switches = (plan.closed != present)[:, view.world.lines["switchable"]].any()
        if plan_switches or not is_light(view.world):
            return False
        return bool((self.greedy.topology(view) != present).any())

    def nothing_to_plan(self, view: View) -> bool:
        """All is repaired, and the network as it stands serves the highest load to come at no cost."""
        if view.state.faults["open"].any() or view.state.clock[0].switching:
            return False
        forecast = view.forecast()
        state = typical_state(view, forecast, slice(None), 1.0)
        state.loads["demand_kw"], state.units["available_kw"] = (
            forecast.demand_kw.max(axis=0),
            forecast.available_kw.min(axis=0),
        )
        state.units["available_kw"][view.world.units["kind"] == r.GENERATOR] = 0
        return self.greedy.search_for(view).cost_as_is(state) < 1e-6


def check_options(**options: float) -> None:
    for name, given in options.items():
        if not given > 0:
            raise InputError(f"{name}: expected more than 0, got {given}")


def priced_plan(frame: Frame, solver: Solver) -> Plan:
    return solved_with_prices(Session(build(frame), solver))


def solved_with_prices(session: Session) -> Plan:
    """Solve for least cost, and find the value that the plan puts on stored energy."""
    model = session.model
    outcome = session.minimise(sum(model.costs) + sum(model.penalties))
    values = session.energy_values()
    plan = Plan.of(model, outcome, len(session.integers))
    for row, by_unit in zip(plan.energy_value_per_kwh, values, strict=True):
        row[list(by_unit)] = list(by_unit.values())
    return plan
