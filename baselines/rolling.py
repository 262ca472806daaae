"""The rolling-horizon MILP of Xin, Chen, Ma and Si (Energies 15, 3096, 2022).

This is the planner to copy when you write your own. In each step it

1. describes the coming periods, and which switches are free in them, as a `Frame`;
2. has the model built and solved, which gives a `Plan`;
3. turns the plan's first period into a `Command`.

`Planner` does the rest: it plays `greedy` if the solver fails, and reports on the plans.
"""

from adn_env import Command, Forecast, View
from adn_env.planning import Array
from baselines.model.frame import Frame, change_steps, neighbourhood, unrestricted
from baselines.model.solve import Solver
from baselines.planner import Planner, check_options, priced_plan
from baselines.search.routes import scheduled_repairs
from baselines.search.timeline import topologies_between_repairs


class Rolling(Planner):
    """Plan a window of steps, play the first, and plan again. Crews follow the priority rule.

    Args:
        window_steps: How many steps each plan covers.
        restricted: Whether switches are free only where two branch-exchange plans differ: one that spends stored
            energy at once and one that spreads it over the window. Otherwise all are free, which is slow.
        keep_restored: Whether a plan may not shed what it has served, as in Xin et al. (2022), (12). Otherwise the
            case's cost of dropping load applies.
        solver: "highs", "scip", or any other solver of `pyomo.contrib.solver`.
        node_limit: The most branch-and-bound nodes for one plan, or None for no limit.
        time_limit_s: The most time for one plan. With a limit, results may not repeat.
    """

    def __init__(
        self,
        window_steps: int = 5,
        restricted: bool = True,
        keep_restored: bool = False,
        solver: str = "highs",
        node_limit: int | None = 200,
        time_limit_s: float | None = None,
    ) -> None:
        check_options(window_steps=window_steps)
        super().__init__(Solver(name=solver, node_limit=node_limit, time_limit_s=time_limit_s))
        self.window_steps = window_steps
        self.restricted = restricted
        self.keep_restored = keep_restored

    @property
    def takes_phases(self) -> bool:
        """Only if restricted: a topology's limits are learnt by trying it, and there are too many."""
        return self.restricted

    def decide(self, view: View) -> Command:
        """Plan the window that starts with the step `view`, and return the command for that step."""
        if self.nothing_to_plan(view):
            return self.greedy(view)
        self.plan = priced_plan(self._frame(view), self.solver)
        if self.misses_lasting_change(view, self.plan):
            return self.greedy(view)
        command = self.plan.by_prices(view)
        return command._replace(crews=self.greedy.crews(view))

    def _frame(self, view: View) -> Frame:
        """The window, with a period for each step."""
        forecast = view.forecast()
        n_steps = min(self.window_steps, view.steps_left)
        edges = range(n_steps + 1)  # period k runs from step edges[k] to step edges[k + 1]
        repaired_steps = scheduled_repairs(view)  # the plan does not count on the crews' repairs

        if self.restricted:
            timelines = self._proposals(view, forecast, repaired_steps, n_steps)
            closed = neighbourhood(timelines, edges)  # fixed where they agree, and free where they do not
            switching_steps = {step for timeline in timelines for step in change_steps(timeline)}
            may_change = [step == 0 or step in switching_steps for step in range(n_steps)]
        else:
            timelines = []
            closed = unrestricted(view, edges)
            may_change = [True] * n_steps

        return Frame(
            view=view,
            forecast=forecast,
            edges=edges,
            closed=closed,
            may_change=may_change,
            repaired_steps=repaired_steps,
            keep_restored="all" if self.keep_restored else "none",
            whole_until=1,  # only the first step is played, so later ones may serve a part of a breaker's load
            proposals=timelines,
        )

    def _proposals(self, view: View, forecast: Forecast, repaired_steps: list[float], n_steps: int) -> list[Array]:
        """Topologies for each step, by branch exchange: with stored energy spent in one step, and over the window."""
        timelines = []
        for ration_steps in sorted({1, n_steps}):
            timeline = topologies_between_repairs(
                view=view,
                forecast=forecast,
                search=self.greedy.search_for(view),
                repaired_steps=repaired_steps,
                n_steps=n_steps,
                ration_h=ration_steps * view.world.rules[0].step_h,
            )
            timelines.append(timeline)
        return timelines
