"""Solving a Model. Limits are counts of nodes, so a result is the same on any machine, unless the user
adds a time limit."""

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from adn_env import InputError
from baselines.model.core import Model, Term
from baselines.model.flow import cut_cones

ALIASES = {"scip": "scip_direct", "gurobi": "gurobi_direct", "xpress": "xpress_direct"}
NODE_LIMITS = {
    "highs": "mip_max_nodes",
    "scip": "limits/totalnodes",
    "gurobi": "NodeLimit",
    "xpress": "maxnode",
}
QUIET = {"highs": {"output_flag": False}, "scip": {"display/verblevel": 0, "nlp/disable": True}}
STATUSES = {
    TerminationCondition.convergenceCriteriaSatisfied: "optimal",
    TerminationCondition.iterationLimit: "node limit",
    TerminationCondition.maxTimeLimit: "time limit",
    TerminationCondition.provenInfeasible: "infeasible",
}
MAX_CUT_ROUNDS = 12


class NoPlanError(RuntimeError):
    """The solver ended without a feasible solution."""


@dataclass(frozen=True)
class Solver:
    """`name` is "highs", "scip", or any other solver of `pyomo.contrib.solver`, such as "gurobi"."""

    name: str = "highs"
    node_limit: int | None = None
    gap: float = 1e-4
    time_limit_s: float | None = None

    def interface(self) -> Any:
        name = ALIASES.get(self.name, self.name)
        if name not in SolverFactory:
            raise InputError(
                f"solver: {self.name!r} is not one of {', '.join(sorted({*SolverFactory, *ALIASES}))}"
            )
        interface = SolverFactory(name)
        if not interface.available():
            raise InputError(f"solver: {self.name!r} is not installed, or has no licence")
        return interface

    def deadline(self) -> float:
        return math.inf if self.time_limit_s is None else time.monotonic() + self.time_limit_s


class Outcome(NamedTuple):
    status: str
    objective: float
    bound: float

    @property
    def gap(self) -> float:
        return max(self.objective - self.bound, 0.0) / max(abs(self.objective), 1e-6)


class Session:
    """One Model on one solver, through changes of objective and added rows."""

    def __init__(self, model: Model, solver: Solver, deadline: float | None = None) -> None:
        self.model, self.solver, self.interface = model, solver, solver.interface()
        self.deadline = solver.deadline() if deadline is None else deadline
        self.integers = [var for var in model.pyomo.component_data_objects(pyo.Var) if var.is_binary()]
        self.objective: Term = None
        self.results: Any = None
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

    def _solve(self) -> Outcome:
        family = self.solver.name.split("_")[0]
        options: dict[str, Any] = dict(QUIET.get(family, {}))
        if self.solver.node_limit is not None and family in NODE_LIMITS:
            options[NODE_LIMITS[family]] = self.solver.node_limit
        settings: dict[str, Any] = {"solver_options": options, "rel_gap": self.solver.gap}
        if self.deadline < math.inf:
            settings["time_limit"] = max(self.deadline - time.monotonic(), 0.05)
        free = [var for var in self.integers if var.is_binary()]
        if (
            free
            and all(var.value is not None for var in free)
            and "warmstart_discrete_vars" in self.interface.config
        ):
            for var in free:
                var.value = round(var.value)
            settings["warmstart_discrete_vars"] = True
        self.results = results = self.interface.solve(
            self.model.pyomo, load_solutions=False, raise_exception_on_nonoptimal_result=False, **settings
        )
        if results.termination_condition == TerminationCondition.interrupted:
            raise KeyboardInterrupt
        status = STATUSES.get(results.termination_condition, results.termination_condition.name)
        if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
            raise NoPlanError(f"{self.solver.name} found no plan ({status})")
        results.solution_loader.load_vars()
        bound = results.objective_bound
        return Outcome(status, results.incumbent_objective, -math.inf if bound is None else bound)

    def fix_integers(self) -> None:
        for var in self.integers:
            whole = round(var.value or 0)
            var.domain, var.bounds = pyo.Reals, (whole, whole)

    def energy_values(self) -> list[dict[int, float]]:
        """For each period, what one more stored kWh in each unit would save: the duals of its energy rows."""
        if any(var.is_binary() for var in self.integers):
            self.fix_integers()
            self._solve()
        rows = [row for period in self.model.periods for row in period.energy_rows.values()]
        duals = self.results.solution_loader.get_duals(rows) if rows else {}
        base = self.model.base_kva
        return [
            {unit: max(-duals[row] / base, 0.0) for unit, row in period.energy_rows.items()}
            for period in self.model.periods
        ]
