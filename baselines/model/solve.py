"""Solving a Model.

Limits are counts of nodes, so a result is the same on any machine, unless the user adds a time limit.
"""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import pyomo.environ as pyo

from adn_env import InputError
from baselines.model.backends import AnySolver, Highs, Outcome
from baselines.model.core import Model, is_chosen, is_fixed
from baselines.model.flow import cut_cones
from baselines.model.frame import Flow
from baselines.model.parts import Term
from baselines.model.phases.limits import PhaseLimits

MAX_CUT_ROUNDS = 12  # of solving and adding tangent planes, with the binaries relaxed
MAX_WHOLE_CUT_ROUNDS = 2  # the same with the binaries whole, which is slow
CUT_TOLERANCE = 2e-6  # the losses that tangent planes may miss in a line, as a share of all nominal load
MAX_LIMIT_ROUNDS = 12  # with phases: of solving, and adding the limits that the AC flow breaks
MAX_LAYOUTS = 3  # with phases: that the solver may choose, each of which has its limits added
LEAST_SOLVE_S = 0.05  # a solve gets this long even after the deadline
PROVING_STATUSES = ("optimal", "node limit", "time limit")  # after any other, a solver's bound means nothing


class NoPlanError(RuntimeError):
    """The solver ended without a feasible solution."""


@dataclass(frozen=True)
class Solver:
    """Which solver to use, and when it stops."""

    name: str = "highs"  # "highs", "scip", or any other solver of `pyomo.contrib.solver`, such as "gurobi"
    node_limit: int | None = None  # of branch and bound, in each solve
    gap: float = 1e-4  # between plan and bound, as a share of the plan, at which it stops
    time_limit_s: float | None = None  # for all the solves of one Session
    lean: bool = False  # HiGHS branches, with few heuristics and cuts

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name.lower())  # the only way to set a frozen field
        for name, limit in (("node_limit", self.node_limit), ("time_limit_s", self.time_limit_s)):
            if limit is not None and not limit > 0:
                raise InputError(f"{name}: expected more than 0, got {limit}")
        if not self.gap >= 0:
            raise InputError(f"gap: expected 0 or more, got {self.gap}")

    @classmethod
    def for_flow(cls, flow: Flow, name: str | None, **limits: Any) -> Self:
        """The solver named, or the open one that suits the flow model.

        Args:
            flow: The flow model.
            name: A solver's name, or None.
            limits: The other fields.
        """
        if not name:
            name = "scip" if flow == "cone" else "highs"
        return cls(name=name, **limits)

    def interface(self) -> Highs | AnySolver:
        """A new link to the solver. It is an InputError if that is not installed."""
        return Highs(self.lean) if self.name == "highs" else AnySolver(self.name)

    def deadline(self) -> float:
        """When a time limit that starts now would end, by `time.monotonic`."""
        return math.inf if self.time_limit_s is None else time.monotonic() + self.time_limit_s


class Proof(NamedTuple):
    """What a solver has shown of an objective."""

    bound: float  # no solution is below this
    finished: bool  # whether more time would add nothing


class Decision(NamedTuple):
    """A part of an incumbent."""

    term: Term  # a binary of the model, or a plain number if the Frame leaves no choice
    chosen: bool  # whether the incumbent has it at 1


class _Layout(NamedTuple):
    """Switches, references and trucks' places, whose limits are in a model with phases."""

    decisions: list[Decision]
    objective: float  # with those limits


def hold_at(binary: Term, value: float | None) -> None:
    """Make a binary a continuous variable that has only one value.

    Args:
        binary: The variable.
        value: Rounded to 0 or 1. None counts as 0.
    """
    whole = round(value or 0)
    binary.domain = pyo.Reals
    binary.bounds = (whole, whole)
    binary.value = whole


def _as_solved(binaries: list[Term]) -> list[Decision]:
    return [Decision(term=binary, chosen=is_chosen(binary)) for binary in binaries]


def _set_domain(variables: list[Term], domain: Any) -> None:
    for variable in variables:
        variable.domain = domain


class Session:
    """One Model on one solver, through changes of objective and added rows.

    Args:
        model: A built model that no other Session has had.
        solver: The solver and its limits.
        deadline: By `time.monotonic`, in place of the solver's own time limit.
    """

    def __init__(self, model: Model, solver: Solver, deadline: float | None = None) -> None:
        self.model = model
        self.solver = solver
        self.interface = solver.interface()
        self.deadline = solver.deadline() if deadline is None else deadline
        # The binaries as built, even while they are relaxed or fixed.
        self.integers = [var for var in model.pyomo.component_data_objects(pyo.Var) if var.is_binary()]
        self.objective: Term = None  # the latest
        self.best_bound = -math.inf  # of all solves so far
        self.start: list[Decision] = []  # from which the next search over whole numbers begins
        model.pyomo.zero = pyo.Var(bounds=(0, 0))  # keeps an objective with no variables a valid one

    def minimise(self, objective: Term) -> Outcome:
        """Solve and load the solution, or raise NoPlanError. Tangent planes are added until they stand for the cones.

        Args:
            objective: A linear expression of the model's variables.
        """
        self._set_objective(objective)
        if self.model.phases is not None:
            return self._solve_with_phases(self.model.phases)
        if any(decision.term.is_binary() for decision in self.start):
            return self._solve_from_start()
        if self.model.frame.flow != "polyhedral":
            return self._solve()
        outcome = self._add_planes()
        if not any(var.is_binary() for var in self.integers):
            return outcome
        return self._solve_and_cut(MAX_WHOLE_CUT_ROUNDS)

    def start_from(self, objective: Term, incumbent: Iterable[Decision]) -> Outcome:
        """Complete an incumbent, load it, and have the next `minimise` begin its search there.

        That search then does no worse, however few nodes it is allowed. It adds no tangent planes, which could rule
        its start out: they are added here. It is a NoPlanError if the incumbent has no completion. The outcome's
        status and bound hold only for plans that share the incumbent's decisions.

        Args:
            objective: As for `minimise`.
            incumbent: Any of the binaries. They are held for this solve alone, which chooses all else.
        """
        self._set_objective(objective)
        has_planes = self.model.frame.flow == "polyhedral"
        if has_planes:
            self._add_planes()
        with self._holding(incumbent):
            if has_planes:
                self._add_planes()
            outcome = self._solve()
        self.start = [Decision(term=var, chosen=is_chosen(var)) for var in self.integers if var.is_binary()]
        return outcome

    @contextmanager
    def _holding(self, decisions: Iterable[Decision]) -> Iterator[None]:
        """Hold some binaries. A bound that is proven meanwhile does not count."""
        held = []
        for decision in decisions:
            if not is_fixed(decision.term) and decision.term.is_binary():
                hold_at(decision.term, decision.chosen)
                held.append(decision.term)
        bound_before = self.best_bound
        try:
            yield
        finally:
            self.best_bound = bound_before
            for binary in held:
                binary.domain = pyo.Binary
                binary.bounds = (0, 1)

    def _solve_from_start(self) -> Outcome:
        """Solvers start from the binaries' values, which a relaxation since `start_from` will have changed."""
        for decision in self.start:
            if decision.term.is_binary():
                decision.term.value = int(decision.chosen)
        self.start = []
        return self._solve()

    def _set_objective(self, objective: Term) -> None:
        if objective is not self.objective:
            self.model.pyomo.del_component("objective")
            self.model.pyomo.objective = pyo.Objective(expr=objective + self.model.pyomo.zero)
            self.objective = objective

    def _add_planes(self) -> Outcome:
        """Solve and cut with the binaries relaxed, which is quick and finds most of the tangent planes."""
        binaries = [var for var in self.integers if var.is_binary()]
        _set_domain(binaries, pyo.UnitInterval)
        try:
            return self._solve_and_cut(MAX_CUT_ROUNDS)
        finally:
            _set_domain(binaries, pyo.Binary)

    def minimise_relaxed(self, objective: Term) -> Outcome:
        """`minimise` of `objective`, with the binaries free between 0 and 1."""
        _set_domain(self.integers, pyo.UnitInterval)
        try:
            return self.minimise(objective)
        finally:
            _set_domain(self.integers, pyo.Binary)

    def bound(self, objective: Term) -> Proof:
        """The best bound on `objective` that can be proven in the time allowed."""
        try:
            finished = self.minimise(objective).status == "optimal"
        except NoPlanError:
            finished = time.monotonic() < self.deadline
        return Proof(bound=self.best_bound, finished=finished)

    def _solve_and_cut(self, max_rounds: int) -> Outcome:
        tolerance_kva = CUT_TOLERANCE * self.model.rules.load_kw
        for _ in range(max_rounds):
            outcome = self._solve()
            if time.monotonic() > self.deadline:
                break
            if not cut_cones(self.model, tolerance_kva):
                break
        return outcome

    def _solve_with_phases(self, phases: PhaseLimits) -> Outcome:
        """A row holds for one layout of its island, so the solver gains by choosing one that has no rows yet.

        Each layout that it chooses is therefore held while its rows are added, until it chooses one that needs no more.
        If that does not happen, the best of those that were held is taken.
        """
        binaries = [term for term in phases.layout_terms() if not is_fixed(term) and term.is_binary()]
        if not binaries:
            return self._solve_within_limits(phases)
        tried = []
        for proposal in phases.proposals():
            with suppress(NoPlanError):
                tried.append(self._tried_layout(phases, [Decision(*pair) for pair in proposal], binaries))
        for _ in range(MAX_LAYOUTS):
            free = self._solve()
            if not phases.add_broken():
                return free
            tried.append(self._tried_layout(phases, _as_solved(binaries), binaries))
        best = min(tried, key=lambda layout: layout.objective)
        with self._holding(best.decisions):
            held = self._solve_within_limits(phases)
        outcome = held._replace(bound=min(free.bound, held.objective))
        return outcome if outcome.gap <= self.solver.gap else outcome._replace(status="round limit")

    def _tried_layout(self, phases: PhaseLimits, decisions: list[Decision], binaries: list[Term]) -> _Layout:
        """Add the rows that are needed with these `decisions`, which are some or all of the `binaries`."""
        with self._holding(decisions):
            outcome = self._solve_within_limits(phases)
        return _Layout(decisions=_as_solved(binaries), objective=outcome.objective)

    def _solve_within_limits(self, phases: PhaseLimits) -> Outcome:
        """Solve, and add the rows that the solution breaks, until it breaks none. Most are found on the quick LP."""
        in_layout = set(map(id, phases.layout_terms()))
        binaries = [var for var in self.integers if var.is_binary() and id(var) not in in_layout]
        if binaries:
            _set_domain(binaries, pyo.UnitInterval)
            try:
                self._solve_within_limits(phases)
            finally:
                _set_domain(binaries, pyo.Binary)
        outcome = self._solve()
        for _ in range(MAX_LIMIT_ROUNDS):
            if not phases.add_broken():
                return outcome
            outcome = self._solve()
            if time.monotonic() > self.deadline:
                return outcome._replace(status="time limit")
        return outcome._replace(status="round limit")

    def _solve(self) -> Outcome:
        outcome = self.interface.solve(
            self.model.pyomo,
            self.integers,
            gap=self.solver.gap,
            node_limit=self.solver.node_limit,
            seconds=max(self.deadline - time.monotonic(), LEAST_SOLVE_S),
        )
        if outcome.status not in PROVING_STATUSES:
            outcome = outcome._replace(bound=-math.inf)
        self.best_bound = max(self.best_bound, outcome.bound)
        if outcome.objective == math.inf:
            raise NoPlanError(f"{self.solver.name} found no plan ({outcome.status})")
        return outcome

    def fix_integers(self) -> None:
        """Hold every binary where the last solution has it."""
        for var in self.integers:
            hold_at(var, var.value)

    def energy_values(self) -> list[dict[int, float]]:
        """For each period, what one more stored kWh in each unit would save: the duals of its energy rows."""
        highs = self._solved_as_lp()
        rows = [row for period in self.model.periods for row in period.energy_rows.values()]
        duals = iter(highs.duals(rows))
        return [
            {unit: max(-next(duals) / self.model.base_kva, 0.0) for unit in period.energy_rows}
            for period in self.model.periods
        ]

    def _solved_as_lp(self) -> Highs:
        """With the whole-number choices fixed, a lossless model is an LP.

        HiGHS solves it whichever solver made those choices, since some give no duals. No time limit applies, as a plan
        is of no use without its prices.
        """
        if isinstance(self.interface, Highs):
            highs = self.interface
            if not any(var.is_binary() for var in self.integers):
                return highs
        else:
            highs = Highs(self.solver.lean)
        self.fix_integers()
        outcome = highs.solve(self.model.pyomo, self.integers, self.solver.gap, node_limit=None, seconds=math.inf)
        if outcome.status != "optimal":
            raise NoPlanError(f"highs could not price the plan ({outcome.status})")
        return highs
