"""What the planners share: a count of solver failures, and a safe command when one happens."""

import logging
import math
from abc import ABC, abstractmethod
from typing import Any

from pyomo.common.gc_manager import PauseGC

from adn_env import Case, Command, InputError, View
from adn_env.planning import records as r
from baselines.model.build import build
from baselines.model.frame import Frame
from baselines.model.interrupts import came_from_interrupt
from baselines.model.plan import Plan
from baselines.model.solve import Session, Solver
from baselines.rules import Greedy
from baselines.search.lasting import is_light
from baselines.search.topology import ALL_STEPS, COST_TOLERANCE, typical_state

logger = logging.getLogger(__name__)


class Planner(ABC):
    """A policy that solves a model. If the solver fails, the step is played as `greedy` would play it.

    A subclass writes `decide`, and keeps in `plan` the plan that it follows.

    Args:
        solver: The solver and its limits.

    Attributes:
        greedy: For the steps, or the parts of a command, that need no model.
        plan: The plan in force, if any.
        first_plan: The episode's first.
        fallbacks: How many steps `greedy` has played because the solver failed.
        predicted_unserved_cost: Summed over the steps so far, each by the plan then in force.
    """

    def __init__(self, solver: Solver) -> None:
        solver.interface()  # refuse a missing solver now, not in every step
        self.solver = solver
        self.greedy = Greedy()
        self.plan: Plan | None = None
        self.first_plan: Plan | None = None
        self.fallbacks = 0
        self.predicted_unserved_cost = 0.0

    @property
    def takes_mixed_work(self) -> bool:
        """Whether it can play a case with patrols, trees or kinds of crew."""
        return True

    @property
    def takes_phases(self) -> bool:
        """Whether it can play a case with phases."""
        return True

    def check_case(self, case: Case) -> None:
        """Raise an InputError if it cannot play `case`."""
        if case.mixed_work and not self.takes_mixed_work:
            raise InputError(
                f"{type(self).__name__.lower()} cannot play {case.name} with these options: its model has no "
                f"{' or '.join(case.mixed_work)}. greedy, rolling, rollout, mpc and oracle can"
            )
        if case.has_phases and not self.takes_phases:
            raise InputError(
                f"{type(self).__name__.lower()} cannot play {case.name} with these options: its model is of a balanced "
                "network, and the case has phases. greedy, rolling, rollout, mpc, mtss, stss and oracle can, without "
                "restricted=false or neighbourhood=true"
            )

    @abstractmethod
    def decide(self, view: View) -> Command:
        """The command for the step `view`. Any error but an InputError makes `greedy` play the step."""

    def __call__(self, view: View) -> Command:
        """The command for the step `view`: that of `decide`, or `greedy`'s if that fails."""
        self.check_case(view.case)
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

        if self.first_plan is None:
            self.first_plan = self.plan
        self.predicted_unserved_cost += self.expected_unserved_cost(view)
        return command

    def expected_unserved_cost(self, view: View) -> float:
        """What the plan in force says that lost load will cost in the step `view`, or 0 if there is none."""
        if self.plan is None:
            return 0.0
        return float(self.plan.unserved_cost[self.plan.period_of(view.step)])

    def facts(self) -> dict[str, Any]:
        """Columns for the episode's row. Those that start with `plan` are of the first plan."""
        facts: dict[str, Any] = {
            "fallbacks": self.fallbacks,
            "predicted_unserved_cost": self.predicted_unserved_cost,
        }
        plan = self.first_plan
        if plan is None:
            return facts
        facts["plan_cost"] = plan.cost
        facts["plan_status"] = plan.status
        if not math.isnan(plan.gap):
            facts["plan_gap"] = plan.gap
        facts["plan_fixed"] = "; ".join(plan.fixed) or "nothing"
        facts["plan_n_binaries"] = plan.n_binaries
        if plan.ac_gap is not None:
            for name, size in plan.ac_gap._asdict().items():
                facts[f"plan_ac_gap_{name}"] = size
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
        """Whether all is repaired, and the network as it stands serves the highest load to come at no cost.

        Args:
            view: The present step. The test takes the least sun and wind to come, and no generators.
        """
        if view.state.faults["open"].any() or view.state.clock[0].switching:
            return False
        forecast = view.forecast()
        hardest = typical_state(view, forecast, ALL_STEPS, ration_h=1.0)  # any ration: its powers are replaced
        hardest.loads["demand_kw"] = forecast.demand_kw.max(axis=0)
        hardest.units["available_kw"] = forecast.available_kw.min(axis=0)
        hardest.units["available_kw"][view.world.units["kind"] == r.GENERATOR] = 0
        return self.greedy.search_for(view).cost_as_is(hardest) < COST_TOLERANCE


def check_options(**options: float) -> None:
    """Raise an InputError that names the first of the `options` that is not above 0."""
    for name, given in options.items():
        if not given > 0:
            raise InputError(f"{name}: expected more than 0, got {given}")


def priced_plan(frame: Frame, solver: Solver) -> Plan:
    """The plan of least cost, with the value that it puts on stored energy.

    Args:
        frame: The periods, and what is free in them.
        solver: The solver and its limits.
    """
    return solved_with_prices(Session(build(frame), solver))


def solved_with_prices(session: Session) -> Plan:
    """`priced_plan`, for a model that is built already and is in `session`."""
    model = session.model
    outcome = session.minimise(sum(model.costs) + sum(model.penalties))
    values_by_period = session.energy_values()
    plan = Plan.of(model, outcome, len(session.integers))
    for period, values_by_unit in enumerate(values_by_period):
        for unit, value_per_kwh in values_by_unit.items():
            plan.energy_value_per_kwh[period, unit] = value_per_kwh
    return plan
