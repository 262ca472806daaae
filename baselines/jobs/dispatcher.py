"""`mpc` on a case with patrols, trees or kinds of crew."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from adn_env import Command, Forecast, View
from adn_env.planning import Array, must_wait
from adn_env.planning import records as r
from baselines.futures.courses import with_trips
from baselines.futures.effort import Effort
from baselines.futures.pilot import Pilot, crew_orders
from baselines.futures.repair_times import RepairTimes, even_shares
from baselines.futures.sketch import Sketch
from baselines.futures.switching import Switching
from baselines.jobs.backfeed import Backfeed
from baselines.jobs.chains import ChainRule
from baselines.jobs.search import Dispatch, JobSearch
from baselines.search.topology import NO_PLAN_YET, open_bits

FIRST_SEARCHES = 5  # one after another in the episode's first step, which has no earlier plan to go on from
COOLING = 0.5  # of the heat, from one search to the next
LEAST_HEAT_SHARE = 0.03  # of the first


class Foresight(Protocol):
    """Where a planner gets its idea of the future."""

    def forecast(self, view: View) -> Forecast: ...

    def repair_times(self, view: View) -> RepairTimes: ...


@dataclass(frozen=True)
class JobEffort:
    """How hard a Dispatcher searches. The limits are counts, so that results repeat."""

    search_futures: int  # in which a move must gain
    hedge_futures: int  # on the sketch, which value stored energy and weigh slow switching and trucks' trips
    moves_per_job: int  # in each search, on a network of a size that gets full effort
    first_moves_per_job: int  # likewise, in each of the first step's
    heat: float = 0.0  # of the first of those, as for `JobSearch.improved`
    keeps_asking_rule: bool = True  # False takes `greedy`'s orders as a start only in the first step


class Dispatcher:
    """Searches for the crews' jobs whenever one ends, and leaves the network to a pilot.

    Each search draws new futures, and starts from the last one's result or from `greedy`'s orders, whichever is
    cheaper in them.

    Args:
        foresight: Gives the forecasts and the beliefs.
        effort: The limits.
        replan_steps: The most steps between searches.
        rng: For the futures and the moves.
    """

    def __init__(self, foresight: Foresight, effort: JobEffort, replan_steps: int, rng: np.random.Generator) -> None:
        self.foresight = foresight
        self.effort = effort
        self.replan_steps = replan_steps
        self.rng = rng
        self._rule = ChainRule()
        self._backfeed: Backfeed | None = None
        self._heat = effort.heat / COOLING
        self._pilot: Pilot | None = None
        self._last: Dispatch | None = None
        self._planned_for = NO_PLAN_YET  # the jobs that were open then
        self._planned_until = 0

    def __call__(self, view: View) -> Command:
        """The command for the step `view`."""
        if self.is_due(view) or self._pilot is None or self._last is None:
            sketch = Sketch(view, self.foresight.forecast(view))
            repair_times = self.foresight.repair_times(view)
            _, best = self._searched(view, sketch, repair_times)
            self._last = self._adopted(view, best)
            self._pilot = self._pilot_for(view, sketch, repair_times, self._last.order)
        return self._pilot(view)._replace(crews=self._last.jobs)

    def is_due(self, view: View) -> bool:
        """Whether the step `view` needs a new search."""
        return open_bits(view) != self._planned_for or view.step >= self._planned_until

    def crew_jobs(self, view: View, proposals: Sequence[Array]) -> Array:
        """`Command.crews` by a search in the step `view`, which may start from any of the `proposals` for them."""
        sketch = Sketch(view, self.foresight.forecast(view))
        _, best = self._searched(view, sketch, self.foresight.repair_times(view), proposals)
        self._last = self._adopted(view, best)
        return self._last.jobs

    def _adopted(self, view: View, best: Dispatch) -> Dispatch:
        self._planned_for = open_bits(view)
        self._planned_until = view.step + self.replan_steps
        return _spelt_out(view.state, best)

    def search(self, view: View) -> tuple[JobSearch, Dispatch]:
        """The search of the step `view` and its result, for another who gives the orders."""
        sketch = Sketch(view, self.foresight.forecast(view))
        search, self._last = self._searched(view, sketch, self.foresight.repair_times(view))
        return search, self._last

    def _searched(
        self, view: View, sketch: Sketch, repair_times: RepairTimes, proposals: Sequence[Array] = ()
    ) -> tuple[JobSearch, Dispatch]:
        shares = even_shares(self.rng, self.effort.search_futures, len(view.state.faults))
        search = JobSearch(view, sketch.areas, repair_times.at(shares, view.state), self.rng)
        if self._backfeed is None:
            self._backfeed = Backfeed(view, self.foresight.forecast(view))
        search.lost_share[:] = self._backfeed.lost_shares(sketch.areas)
        starts = self._starts(view, search)
        starts += [Dispatch(jobs=jobs, order=starts[0].order) for jobs in proposals]
        best = min(starts, key=lambda dispatch: search.costs(dispatch).mean())

        is_first = self._last is None
        moves_per_job = self.effort.first_moves_per_job if is_first else self.effort.moves_per_job
        n_moves = math.ceil(moves_per_job * len(search.slots) * Effort.share_for(view.world))
        n_searches = FIRST_SEARCHES if is_first else 1
        for turn in range(n_searches):
            future = turn % self.effort.search_futures
            self._backfeed.measure(sketch.areas, view.step, search.timing(best, future))
            search.lost_share[:] = self._backfeed.lost_shares(sketch.areas)
            self._heat = max(self._heat * COOLING, self.effort.heat * LEAST_HEAT_SHARE)
            best = search.improved(best, n_moves, self._heat)
        return search, best

    def _starts(self, view: View, search: JobSearch) -> list[Dispatch]:
        """The last result, with its waiting crews free or still waiting, and `greedy`'s orders."""
        under_way = view.state.crews["fault"].copy()
        starts = []
        if self._last is not None:
            order = search.completed(self._last.order)
            starts.append(Dispatch(jobs=under_way, order=order))
            starts.append(Dispatch(jobs=np.where(self._last.jobs == r.WAIT, r.WAIT, under_way), order=order))
        if starts and not self.effort.keeps_asking_rule:
            return starts
        by_rule = np.where(under_way == r.NONE, self._rule(view), under_way)
        starts.append(Dispatch(jobs=by_rule, order=search.completed(self._rule.order(view))))
        return starts

    def _pilot_for(self, view: View, sketch: Sketch, repair_times: RepairTimes, order: Array) -> Pilot:
        if self._pilot is None:
            shares = even_shares(self.rng, self.effort.hedge_futures, len(view.state.faults))
            switching = Switching(view.world)
        else:
            shares = self._pilot.shares  # kept, so that chance does not change its mind
            switching = self._pilot.switching
        return Pilot(
            course=with_trips(view, sketch, order, repair_times.at(shares, view.state)),
            sketch=sketch,
            repair_times=repair_times,
            shares=shares,
            switching=switching,
        )


def _spelt_out(state: r.State, dispatch: Dispatch) -> Dispatch:
    """`dispatch` with the job that each crew begins in the step `state`, as the sketch deals them, or else WAIT."""
    crews = state.crews.copy()
    crews["fault"] = dispatch.jobs
    for crew in crews:
        has_job = crew.fault not in (r.NONE, r.WAIT)
        if has_job and must_wait(state.faults, crew.fault) and state.faults[crew.fault].after not in dispatch.jobs:
            crew.fault = r.NONE  # nobody is on its tree
    jobs = crew_orders(state._replace(crews=crews), dispatch.order)
    return dispatch._replace(jobs=np.where(jobs == r.NONE, r.WAIT, jobs))
