"""Hand a Pyomo model to a solver, and load its solution."""

import math
import warnings
from typing import Any, NamedTuple

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.repn import generate_standard_repn

from adn_env import InputError
from adn_env.planning import suggestion
from baselines.model.interrupts import InterruptibleScip, run_interruptibly

ALIASES = {"scip": "scip_direct", "gurobi": "gurobi_direct", "xpress": "xpress_direct"}
NODE_LIMITS = {"scip": "limits/totalnodes", "gurobi": "NodeLimit", "xpress": "maxnode"}
OPTIONS = {"scip": {"display/verblevel": 0, "nlp/disable": True}}
LEAN = {  # on small models, plain branching closes the gap sooner than HiGHS's heuristics and cuts
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
    **{"mip_heuristic_effort": 0.0, "mip_pscost_minreliable": 0},
    **{"mip_allow_restart": False, "mip_allow_cut_separation_at_nodes": False},
}
NEGLIGIBLE = 1e-3  # of cost, minutes or kWh; without it a gap on an objective near 0 never closes
SOLVER_NOISE = 1e-4  # the share of an objective by which tolerances may lift a bound above it
STATUSES = {
    TerminationCondition.convergenceCriteriaSatisfied: "optimal",
    TerminationCondition.iterationLimit: "node limit",
    TerminationCondition.maxTimeLimit: "time limit",
    TerminationCondition.provenInfeasible: "infeasible",
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kSolutionLimit: "node limit",
    highspy.HighsModelStatus.kTimeLimit: "time limit",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
}


class Outcome(NamedTuple):
    status: str
    objective: float  # infinite if there is no solution
    bound: float

    @property
    def gap(self) -> float:
        """As a share of the objective. It is NaN, with a warning, if the bound is above the objective."""
        if self.bound - self.objective > NEGLIGIBLE + SOLVER_NOISE * abs(self.objective):
            warnings.warn(
                f"the gap is withheld: the solver's bound, {self.bound:.7g}, is above its plan, {self.objective:.7g}",
                stacklevel=2,
            )
            return math.nan
        return max(self.objective - self.bound, 0.0) / max(abs(self.objective), 1e-6)


class AnySolver:
    """A solver of `pyomo.contrib.solver`."""

    def __init__(self, name: str) -> None:
        if ALIASES.get(name, name) not in SolverFactory:
            raise InputError(f"solver: no solver {name!r}{suggestion(name, sorted({*SolverFactory, *ALIASES}))}")
        pyomo_name = ALIASES.get(name, name)
        self.family = name.split("_")[0]
        self.interface = InterruptibleScip() if pyomo_name == ALIASES["scip"] else SolverFactory(pyomo_name)
        if not self.interface.available():
            raise InputError(f"solver: {name!r} is not installed, or has no licence")

    def solve(self, model: Any, integers: list[Any], gap: float, node_limit: int | None, seconds: float) -> Outcome:
        options: dict[str, Any] = dict(OPTIONS.get(self.family, {}))
        if node_limit is not None and self.family in NODE_LIMITS:
            options[NODE_LIMITS[self.family]] = node_limit
        settings: dict[str, Any] = {"solver_options": options, "rel_gap": gap, "abs_gap": NEGLIGIBLE}
        if seconds < math.inf:
            settings["time_limit"] = seconds
        integers = [var for var in integers if var.is_binary()]
        started = integers and all(var.value is not None for var in integers)
        if started and "warmstart_discrete_vars" in self.interface.config:
            for var in integers:
                var.value = round(var.value)
            settings["warmstart_discrete_vars"] = True
        results = self.interface.solve(
            model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **settings
        )
        if results.termination_condition == TerminationCondition.interrupted:
            raise KeyboardInterrupt
        status = STATUSES.get(results.termination_condition, results.termination_condition.name)
        bound = -math.inf if results.objective_bound is None else results.objective_bound
        if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
            return Outcome(status, math.inf, bound)
        results.solution_loader.load_vars()
        return Outcome(status, results.incumbent_objective, bound)


class Highs:
    """HiGHS, given a whole model in one call. Pyomo's own interface tracks every kind of later change, which
    takes longer than solving these models does. This one follows added rows, the objective and the integers."""

    def __init__(self, lean: bool) -> None:
        self.highs = highspy.Highs()
        for option, setting in {"output_flag": False, **(LEAN if lean else {})}.items():
            self.highs.setOptionValue(option, setting)
        self.variables: list[Any] = []
        self.columns: dict[int, int] = {}
        self.rows: dict[int, int] = {}

    def _linear(self, expression: Any) -> tuple[list[int], tuple[float, ...], float]:
        form = generate_standard_repn(expression, quadratic=False)
        if form.nonlinear_expr is not None:
            raise InputError("solver: HiGHS has no cones; use solver='scip', or flow='polyhedral'")
        return [self.columns[id(var)] for var in form.linear_vars], form.linear_coefs, form.constant

    def _catch_up(self, model: Any) -> None:
        new = [var for var in model.component_data_objects(pyo.Var) if id(var) not in self.columns]
        self.columns |= {id(var): column for column, var in enumerate(new, len(self.variables))}
        self.variables += new
        self.highs.addVars(len(new), *_bounds(new))
        starts, columns, values, lower, upper = [], list[int](), list[float](), [], []
        for row in model.component_data_objects(pyo.Constraint):
            if id(row) not in self.rows:
                self.rows[id(row)], (low, body, high) = len(self.rows), row.to_bounded_expression(True)
                own_columns, coefficients, constant = self._linear(body)
                starts.append(len(columns))
                columns += own_columns
                values += coefficients
                lower.append(-math.inf if low is None else low - constant)
                upper.append(math.inf if high is None else high - constant)
        self.highs.addRows(len(starts), lower, upper, len(columns), starts, columns, values)
        costs = np.zeros(len(self.variables))
        own_columns, coefficients, constant = self._linear(model.objective.expr)
        costs[own_columns] = coefficients
        self.highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        self.highs.changeObjectiveOffset(constant)

    def solve(self, model: Any, integers: list[Any], gap: float, node_limit: int | None, seconds: float) -> Outcome:
        highs = self.highs
        self._catch_up(model)
        columns, whole = [self.columns[id(var)] for var in integers], [var.is_binary() for var in integers]
        highs.changeColsBounds(len(columns), columns, *_bounds(integers))
        highs.changeColsIntegrality(len(columns), columns, np.array(whole, np.uint8))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_max_nodes", highspy.kHighsIInf if node_limit is None else node_limit)
        highs.setOptionValue("time_limit", seconds if any(whole) else highs.getRunTime() + seconds)
        if any(whole) and all(var.value is not None for var in integers):
            highs.setSolution(len(columns), np.array(columns), np.round([float(var.value) for var in integers]))
        run_interruptibly(highs)
        if highs.getModelStatus() == highspy.HighsModelStatus.kSolutionLimit and not highs.getSolution().value_valid:
            highs.resetOptions()  # branching alone found nothing, so let the heuristics try
            highs.setOptionValue("output_flag", False)
            highs.setOptionValue("mip_max_nodes", 4 * (node_limit or 1))
            highs.setOptionValue("time_limit", seconds)
            run_interruptibly(highs)
        info, status = highs.getInfo(), STATUSES.get(highs.getModelStatus(), highs.getModelStatus().name)
        solved = info.primal_solution_status == highspy.kSolutionStatusFeasible
        objective = info.objective_function_value if solved else math.inf
        for var, value in zip(self.variables, highs.getSolution().col_value if solved else (), strict=False):
            var.set_value(value, skip_validation=True)
        return Outcome(
            status, objective, info.mip_dual_bound if any(whole) else objective if status == "optimal" else -math.inf
        )

    def duals(self, rows: list[Any]) -> list[float]:
        found = self.highs.getSolution().row_dual
        return [found[self.rows[id(row)]] for row in rows]


def _bounds(variables: list[Any]) -> tuple[list[float], list[float]]:
    pairs = [var.bounds for var in variables]
    return [-math.inf if low is None else low for low, _ in pairs], [
        math.inf if high is None else high for _, high in pairs
    ]
