"""The candidates that `mpc` puts on trial in one step."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from adn_env import Command, Policy, View
from adn_env.planning import Array
from baselines.futures.pilot import Memory, Pilot
from baselines.futures.sketch import Course
from baselines.futures.trial import Candidate
from baselines.model.plan import Plan
from baselines.search.routes import Routes
from baselines.strategies import route_orders

STAND_IN_FUTURES = 6  # inside a sampled future, a pilot hedges against only so many


class Modelled(NamedTuple):
    """A plan of the model, with the repairs that it counts on."""

    plan: Plan
    routes: Routes
    repaired_steps: Array  # by fault slot, the first step of the episode in which it is gone

    def holds(self, view: View) -> bool:
        """Whether the faults that are open in `view` are those that the plan expects."""
        return bool((view.state.faults["open"] == (self.repaired_steps > view.step)).all())

    def order(self) -> list[int]:
        """The routes as one list, by the step in which each fault's crew leaves for it."""
        starts = {}
        for route in self.routes:
            start = 0
            for slot in route:
                starts[slot] = start
                start = self.repaired_steps[slot]
        return sorted(starts, key=starts.__getitem__)


@dataclass(frozen=True)
class _Follower:
    """Follows a plan in the steps in which it holds, and another policy in the rest."""

    modelled: Modelled
    otherwise: Policy

    def __call__(self, view: View) -> Command:
        if not self.modelled.holds(view):
            return self.otherwise(view)
        command = self.modelled.plan.by_prices(view)
        return command._replace(crews=route_orders(self.modelled.routes, view.repairable))


class Candidates:
    """Makes the candidates of one step.

    Args:
        view: That step.
        pilot: Of the best course. The other candidates' pilots are changed copies of it.
        tried_min: Future by slot: the work in the futures of the trial.

    Attributes:
        best: The candidate that is `pilot`'s own play.
    """

    def __init__(self, view: View, pilot: Pilot, tried_min: Array) -> None:
        self.view = view
        self.pilot = pilot
        self.tried_min = tried_min
        self._stand_in = replace(pilot, shares=pilot.shares[:STAND_IN_FUTURES], memory=Memory())
        self.best = self.of_course(pilot.course)

    def of_course(self, course: Course, priced_by: Plan | None = None) -> Candidate:
        """A pilot's play of `course`. It values stored energy at least as highly as the plan `priced_by` does."""
        pilot = replace(self.pilot, course=course, priced_by=priced_by)
        state = self.view.state
        all_min = pilot.repair_times.at(pilot.shares, state)
        mean_cost = pilot.sketch.costs_of(state, course, all_min).mean()
        return Candidate(
            source="course" if priced_by is None else "prices",
            course=course,
            sketch=pilot.sketch,
            first=pilot(self.view),
            policy=pilot,
            stand_in=replace(self._stand_in, course=course, priced_by=priced_by),
            luck=pilot.sketch.costs_of(state, course, self.tried_min) - mean_cost,
        )

    def of_other_switching(self) -> list[Candidate]:
        """The best course, begun with each of the other ways to switch now."""
        return [
            replace(self.best, source="switching", first=command)
            for command in self.pilot.other_commands(self.view)
            if (command.switches != self.best.first.switches).any()
        ]

    def of_plan(self, modelled: Modelled, course: Course) -> Candidate:
        """The plan of `modelled` for as long as the repairs keep to it, and a pilot's play of `course` otherwise."""
        piloted = self.of_course(course)
        follower = _Follower(modelled, otherwise=piloted.policy)
        return replace(
            piloted,
            source="model",
            first=follower(self.view),
            policy=follower,
            stand_in=_Follower(modelled, otherwise=piloted.stand_in),
        )

    def of_greedy(self, greedy: Policy) -> Candidate:
        """The play of `greedy` itself. The sketch cannot play it, so it shares the luck of the best course."""
        return replace(
            self.best, source="greedy", first=greedy(self.view), policy=greedy, stand_in=greedy, is_slow=True
        )
