"""Hand a Pyomo model to a solver, and load its solution."""

import math
import time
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

ALIASES = {"scip": "scip_direct", "gurobi": "gurobi_direct", "xpress": "xpress_direct"}  # to Pyomo's names
NODE_LIMITS = {"scip": "limits/totalnodes", "gurobi": "NodeLimit", "xpress": "maxnode"}  # each one's name for it
OPTIONS = {  # set in every solve
    "scip": {
        "display/verblevel": 0,
        "nlp/disable": True,
        # A start gives only the binaries, and by default SCIP ignores one that leaves out 85% of the variables.
        "heuristics/completesol/maxunknownrate": 1.0,
    },
}
LEAN = {  # on small models, plain branching closes the gap sooner than HiGHS's heuristics and cuts
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_effort": 0.0,
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
}
RETRY_NODES = 4  # times the node limit, for a second try after HiGHS found nothing
NEGLIGIBLE = 1e-3  # of cost, minutes or kWh; without it a gap on an objective near 0 never closes
SOLVER_NOISE = 1e-4  # the share of an objective by which tolerances may lift a bound above it
LEAST_OBJECTIVE = 1e-6  # stands for 0 where a gap is divided by the objective
STATUSES = {  # any other keeps the solver's own name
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
    """How a solve ended."""

    status: str  # see STATUSES
    objective: float  # infinite if there is no solution
    bound: float  # the solver's claim that no solution is below this

    @property
    def gap(self) -> float:
        """As a share of the objective. It is NaN, with a warning, if the bound is above the objective."""
        if self.bound - self.objective > NEGLIGIBLE + SOLVER_NOISE * abs(self.objective):
            warnings.warn(
                f"the gap is withheld: the solver's bound, {self.bound:.7g}, is above its plan, {self.objective:.7g}",
                stacklevel=2,
            )
            return math.nan
        return max(self.objective - self.bound, 0.0) / max(abs(self.objective), LEAST_OBJECTIVE)


class AnySolver:
    """A solver of `pyomo.contrib.solver`.

    Args:
        name: Its name there, or one of ALIASES.
    """

    def __init__(self, name: str) -> None:
        pyomo_name = ALIASES.get(name, name)
        if pyomo_name not in SolverFactory:
            known = sorted({*SolverFactory, *ALIASES})
            raise InputError(f"solver: no solver {name!r}{suggestion(name, known)}")
        self.family = name.split("_")[0]  # "gurobi" for "gurobi_direct" and "gurobi_persistent" alike
        self.interface = InterruptibleScip() if pyomo_name == ALIASES["scip"] else SolverFactory(pyomo_name)
        if not self.interface.available():
            raise InputError(f"solver: {name!r} is not installed, or has no licence")

    def solve(self, model: Any, integers: list[Any], gap: float, node_limit: int | None, seconds: float) -> Outcome:
        """Minimise, and load the solution if there is one.

        Args:
            model: A Pyomo model with an `objective`.
            integers: The variables that were built as binaries. If all have values, the search starts from those.
            gap: The relative gap at which to stop.
            node_limit: Of branch and bound, or None.
            seconds: The time limit, which may be infinite.
        """
        settings = self._limits(gap, node_limit, seconds)
        binaries = [var for var in integers if var.is_binary()]
        if binaries and _all_have_values(binaries) and "warmstart_discrete_vars" in self.interface.config:
            for var in binaries:
                var.value = round(var.value)
            settings["warmstart_discrete_vars"] = True
        results = self.interface.solve(
            model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            **settings,
        )
        if results.termination_condition == TerminationCondition.interrupted:
            raise KeyboardInterrupt
        status = STATUSES.get(results.termination_condition, results.termination_condition.name)
        bound = -math.inf if results.objective_bound is None else results.objective_bound
        if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
            return Outcome(status=status, objective=math.inf, bound=bound)
        results.solution_loader.load_vars()
        return Outcome(status=status, objective=results.incumbent_objective, bound=bound)

    def _limits(self, gap: float, node_limit: int | None, seconds: float) -> dict[str, Any]:
        """These limits as arguments of Pyomo's `solve`."""
        options: dict[str, Any] = dict(OPTIONS.get(self.family, {}))
        if node_limit is not None and self.family in NODE_LIMITS:
            options[NODE_LIMITS[self.family]] = node_limit
        elif node_limit is not None:
            warnings.warn(f"node_limit cannot be passed to {self.family}; give time_limit_s to stop it", stacklevel=2)
        settings: dict[str, Any] = {"solver_options": options, "rel_gap": gap, "abs_gap": NEGLIGIBLE}
        if seconds < math.inf:
            settings["time_limit"] = seconds
        return settings


class Highs:
    """HiGHS, given a whole model in one call.

    Pyomo's own interface tracks every kind of later change, which takes longer than solving these models does. This one
    follows only added variables and rows, the objective, and the bounds and domains of the integers.

    Args:
        lean: Whether to use the options in LEAN.
    """

    def __init__(self, lean: bool) -> None:
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.usual_options = {option: self._option(option) for option in LEAN}  # HiGHS's own values of those
        self.options = LEAN if lean else self.usual_options  # in every first try
        self.variables: list[Any] = []  # Pyomo's, by column
        self.columns: dict[int, int] = {}  # by the `id` of a variable
        self.rows: dict[int, int] = {}  # by the `id` of a constraint

    def solve(self, model: Any, integers: list[Any], gap: float, node_limit: int | None, seconds: float) -> Outcome:
        """Minimise, and load the solution if there is one.

        Args:
            model: A linear Pyomo model with an `objective`, and the same one in every call.
            integers: The variables that were built as binaries. If all have values, the search starts from those.
            gap: The relative gap at which to stop.
            node_limit: Of branch and bound, or None.
            seconds: The time limit, which may be infinite.
        """
        highs = self.highs
        self._add_new_variables(model)
        self._add_new_rows(model)
        self._set_objective(model)
        self._update_integers(integers)
        is_mip = any(var.is_binary() for var in integers)

        deadline = time.monotonic() + seconds
        self._set_options(self.options)
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_max_nodes", highspy.kHighsIInf if node_limit is None else node_limit)
        # For an LP, HiGHS counts the time of its earlier runs too.
        highs.setOptionValue("time_limit", seconds if is_mip else highs.getRunTime() + seconds)
        if is_mip and _all_have_values(integers):
            start = np.round([float(var.value) for var in integers])
            highs.setSolution(len(integers), np.array(self._columns_of(integers)), start)
        run_interruptibly(highs)
        if highs.getModelStatus() == highspy.HighsModelStatus.kSolutionLimit and not highs.getSolution().value_valid:
            self._retry_with_heuristics(node_limit, seconds=max(deadline - time.monotonic(), 0.0))
        return self._load_outcome(is_mip)

    def duals(self, rows: list[Any]) -> list[float]:
        """The dual value of each of these Pyomo `rows`, in the LP that was solved last."""
        row_duals = self.highs.getSolution().row_dual
        return [row_duals[self.rows[id(row)]] for row in rows]

    def _option(self, name: str) -> Any:
        _, setting = self.highs.getOptionValue(name)
        return setting

    def _set_options(self, options: dict[str, Any]) -> None:
        for name, setting in options.items():
            self.highs.setOptionValue(name, setting)

    def _columns_of(self, variables: list[Any]) -> list[int]:
        return [self.columns[id(var)] for var in variables]

    def _add_new_variables(self, model: Any) -> None:
        new = [var for var in model.component_data_objects(pyo.Var) if id(var) not in self.columns]
        for var in new:
            self.columns[id(var)] = len(self.variables)
            self.variables.append(var)
        lower, upper = _bounds(new)
        self.highs.addVars(len(new), lower, upper)

    def _add_new_rows(self, model: Any) -> None:
        """As one matrix in compressed rows."""
        starts: list[int] = []
        columns: list[int] = []
        coefficients: list[float] = []
        lower = []
        upper = []
        for row in model.component_data_objects(pyo.Constraint):
            if id(row) in self.rows:
                continue
            self.rows[id(row)] = len(self.rows)
            low, body, high = row.to_bounded_expression(evaluate_bounds=True)
            form = _linear_form(body)
            starts.append(len(columns))
            columns += self._columns_of(form.linear_vars)
            coefficients += form.linear_coefs
            lower.append(-math.inf if low is None else low - form.constant)
            upper.append(math.inf if high is None else high - form.constant)
        self.highs.addRows(len(starts), lower, upper, len(columns), starts, columns, coefficients)

    def _set_objective(self, model: Any) -> None:
        form = _linear_form(model.objective.expr)
        costs = np.zeros(len(self.variables))
        costs[self._columns_of(form.linear_vars)] = form.linear_coefs
        self.highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        self.highs.changeObjectiveOffset(form.constant)

    def _update_integers(self, integers: list[Any]) -> None:
        """Each may have been relaxed, fixed or made whole again."""
        columns = self._columns_of(integers)
        lower, upper = _bounds(integers)
        is_whole = np.array([var.is_binary() for var in integers], np.uint8)
        self.highs.changeColsBounds(len(columns), columns, lower, upper)
        self.highs.changeColsIntegrality(len(columns), columns, is_whole)

    def _retry_with_heuristics(self, node_limit: int | None, seconds: float) -> None:
        """Branching alone found nothing, so try again with HiGHS's own heuristics and cuts, in the time left."""
        self._set_options(self.usual_options)
        self.highs.setOptionValue("mip_max_nodes", RETRY_NODES * (node_limit or 1))
        self.highs.setOptionValue("time_limit", seconds)
        run_interruptibly(self.highs)

    def _load_outcome(self, is_mip: bool) -> Outcome:
        info = self.highs.getInfo()
        model_status = self.highs.getModelStatus()
        status = STATUSES.get(model_status, model_status.name)
        objective = math.inf
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            objective = info.objective_function_value
            for var, value in zip(self.variables, self.highs.getSolution().col_value, strict=True):
                var.set_value(value, skip_validation=True)
        if is_mip:
            bound = info.mip_dual_bound
        elif status == "optimal":
            bound = objective
        else:
            bound = -math.inf
        return Outcome(status=status, objective=objective, bound=bound)


def _all_have_values(variables: list[Any]) -> bool:
    return all(var.value is not None for var in variables)


def _linear_form(expression: Any) -> Any:
    """Pyomo's record of an expression's `linear_vars`, `linear_coefs` and `constant`."""
    form = generate_standard_repn(expression, quadratic=False)
    if form.nonlinear_expr is not None:
        raise InputError("solver: HiGHS has no cones; use solver='scip', or flow='polyhedral'")
    return form


def _bounds(variables: list[Any]) -> tuple[list[float], list[float]]:
    """The lower bounds and the upper bounds."""
    lower = []
    upper = []
    for var in variables:
        low, high = var.bounds
        lower.append(-math.inf if low is None else low)
        upper.append(math.inf if high is None else high)
    return lower, upper
