"""Solving a Model. Limits are counts of nodes, so a result is the same on any machine, unless the user
adds a time limit."""

import math
import time
from dataclasses import dataclass
from typing import Any, Self

import pyomo.environ as pyo

from adn_env import InputError
from baselines.model.backends import AnySolver, Highs, Outcome
from baselines.model.core import Model, Term
from baselines.model.flow import cut_cones
from baselines.model.frame import Flow

MAX_CUT_ROUNDS = 12
PROVING_STATUSES = ("optimal", "node limit", "time limit")  # after any other, a solver's bound means nothing


class NoPlanError(RuntimeError):
    """The solver ended without a feasible solution."""


@dataclass(frozen=True)
class Solver:
    """`name` is "highs", "scip", or any other solver of `pyomo.contrib.solver`, such as "gurobi"."""

    name: str = "highs"
    node_limit: int | None = None
    gap: float = 1e-4
    time_limit_s: float | None = None
    lean: bool = False  # HiGHS branches, with few heuristics and cuts

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name.lower())  # the only way to set a frozen field
        for name in ("node_limit", "time_limit_s"):
            if getattr(self, name) is not None and not getattr(self, name) > 0:
                raise InputError(f"{name}: expected more than 0, got {getattr(self, name)}")
        if not self.gap >= 0:
            raise InputError(f"gap: expected 0 or more, got {self.gap}")

    @classmethod
    def for_flow(cls, flow: Flow, name: str | None, **limits: Any) -> Self:
        """The solver named, or the open one that suits the flow model."""
        return cls(name or ("scip" if flow == "cone" else "highs"), **limits)

    def interface(self) -> Highs | AnySolver:
        return Highs(self.lean) if self.name == "highs" else AnySolver(self.name)

    def deadline(self) -> float:
        return math.inf if self.time_limit_s is None else time.monotonic() + self.time_limit_s


def hold_at(binary: Term, value: float | None) -> None:
    whole = round(value or 0)
    binary.domain, binary.bounds, binary.value = pyo.Reals, (whole, whole), whole


class Session:
    """One Model on one solver, through changes of objective and added rows."""

    def __init__(self, model: Model, solver: Solver, deadline: float | None = None) -> None:
        self.model, self.solver, self.interface = model, solver, solver.interface()
        self.deadline = solver.deadline() if deadline is None else deadline
        self.integers = [var for var in model.pyomo.component_data_objects(pyo.Var) if var.is_binary()]
        self.objective: Term = None
        self.best_bound = -math.inf
        model.pyomo.zero = pyo.Var(bounds=(0, 0))  # keeps an objective with no variables a valid one

    def minimise(self, objective: Term) -> Outcome:
        """Solve and load the solution. Tangent planes are added until they stand for the cones."""
        if objective is not self.objective:
            self.model.pyomo.del_component("objective")
            self.model.pyomo.objective, self.objective = (
                pyo.Objective(expr=objective + self.model.pyomo.zero),
                objective,
            )
        if self.model.frame.flow != "polyhedral":
            return self._solve()
        tolerance_kva = 2e-6 * self.model.rules.load_kw
        whole = [var for var in self.integers if var.is_binary()]
        for domain, n_rounds in ((pyo.UnitInterval, MAX_CUT_ROUNDS), (pyo.Binary, 2 * bool(whole))):
            for var in whole:  # the relaxation is quick, and finds most of the planes
                var.domain = domain
            for _ in range(n_rounds):
                outcome = self._solve()
                if time.monotonic() > self.deadline or not cut_cones(self.model, tolerance_kva):
                    break
        return outcome

    def minimise_relaxed(self, objective: Term) -> Outcome:
        """`minimise`, with the binaries free between 0 and 1."""
        for var in self.integers:
            var.domain = pyo.UnitInterval
        try:
            return self.minimise(objective)
        finally:
            for var in self.integers:
                var.domain = pyo.Binary

    def bound(self, objective: Term) -> tuple[float, bool]:
        """The best bound proven in the time allowed, and whether more time would add nothing."""
        try:
            status = self.minimise(objective).status
        except NoPlanError:
            return self.best_bound, time.monotonic() < self.deadline
        return self.best_bound, status == "optimal"

    def _solve(self) -> Outcome:
        seconds, solver = max(self.deadline - time.monotonic(), 0.05), self.solver
        outcome = self.interface.solve(self.model.pyomo, self.integers, solver.gap, solver.node_limit, seconds)
        if outcome.status not in PROVING_STATUSES:
            outcome = outcome._replace(bound=-math.inf)
        self.best_bound = max(self.best_bound, outcome.bound)
        if outcome.objective == math.inf:
            raise NoPlanError(f"{solver.name} found no plan ({outcome.status})")
        return outcome

    def fix_integers(self) -> None:
        for var in self.integers:
            hold_at(var, var.value)

    def energy_values(self) -> list[dict[int, float]]:
        """For each period, what one more stored kWh in each unit would save: the duals of its energy rows.

        With the whole-number choices fixed, a lossless model is an LP. HiGHS prices it whichever solver made those
        choices, since some give no duals. No time limit applies, as a plan is of no use without its prices.
        """
        priced_already = isinstance(self.interface, Highs) and not any(var.is_binary() for var in self.integers)
        highs = self.interface if isinstance(self.interface, Highs) else Highs(self.solver.lean)
        if not priced_already:
            self.fix_integers()
            outcome = highs.solve(self.model.pyomo, self.integers, self.solver.gap, node_limit=None, seconds=math.inf)
            if outcome.status != "optimal":
                raise NoPlanError(f"highs could not price the plan ({outcome.status})")
        rows = [row for period in self.model.periods for row in period.energy_rows.values()]
        duals = iter(highs.duals(rows))
        base = self.model.base_kva
        return [{unit: max(-next(duals) / base, 0.0) for unit in period.energy_rows} for period in self.model.periods]
