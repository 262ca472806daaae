"""The rolling-horizon MILP of Xin, Chen, Ma and Si (Energies 15, 3096, 2022)."""

from adn_env import Command, View
from baselines.model.frame import Frame, change_steps, neighbourhood, unrestricted
from baselines.model.solve import Solver
from baselines.planner import Planner, check_options, priced_plan
from baselines.search.routes import scheduled_repairs
from baselines.search.timeline import topologies_between_repairs


class Rolling(Planner):
    """Plan a window of steps, play the first, and plan again. Crews follow the priority rule.

    With `restricted`, switches are free only where two branch-exchange plans differ: one that spends stored
    energy at once and one that spreads it over the window. `keep_restored` forbids shedding within a window
    what it has served, as the paper does; otherwise the case's cost for that applies.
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
        super().__init__(Solver(solver, node_limit, time_limit_s=time_limit_s))
        self.window_steps, self.restricted, self.keep_restored = window_steps, restricted, keep_restored

    def decide(self, view: View) -> Command:
        if self.nothing_to_plan(view):
            return self.greedy(view)
        forecast, edges = view.forecast(), range(min(self.window_steps, view.steps_left) + 1)
        repaired_steps, step_h = scheduled_repairs(view), view.world.rules[0].step_h
        closed, may_change = unrestricted(view, edges), [True] * edges[-1]
        if self.restricted:
            search = self.greedy.search_for(view)
            timelines = [
                topologies_between_repairs(view, forecast, search, repaired_steps, edges[-1], steps * step_h)
                for steps in {1, edges[-1]}
            ]
            changes = {0, *(step for timeline in timelines for step in change_steps(timeline))}
            closed, may_change = neighbourhood(timelines, edges), [step in changes for step in edges[:-1]]
        frame = Frame(
            view,
            forecast,
            edges,
            closed,
            may_change,
            repaired_steps,
            keep_restored="all" if self.keep_restored else "none",
            whole_until=1,
        )
        self.plan = priced_plan(frame, self.solver)
        if self.misses_lasting_change(view, self.plan):
            return self.greedy(view)
        return self.plan.by_prices(view)._replace(crews=self.greedy.crews(view))
