"""The best plan found with hindsight, and a bound that no policy can beat."""

import hashlib
import math
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from adn_env import Case, Command, Forecast, InputError, Policy, Simulation, View
from adn_env.planning import Array, cache_folder, cached_arrays, source_digest
from adn_env.planning import records as r
from baselines.bound.search import lower_bound
from baselines.model.solve import NoPlanError
from baselines.mpc import Mpc
from baselines.planner import priced_plan
from baselines.search.routes import Durations

LATER_TRAFFIC_STEPS = 16  # trips after the next one are timed on the mean traffic of this many steps


class Hindsight(Mpc):
    """`mpc` with the true Scenario in place of forecasts and beliefs."""

    def __init__(self, scenario: r.Scenario, **options: Any) -> None:
        super().__init__(**options)
        self.scenario = scenario

    def forecast(self, view: View) -> Forecast:
        return view.forecast(self.scenario)

    def durations(self, view: View) -> Durations:
        n_crews = len(view.state.crews)
        travel_min = view.travel_min(self.forecast(view).road_min[:LATER_TRAFFIC_STEPS].mean(axis=0))
        travel_min[:n_crews] = view.state.travel_min
        return Durations(travel_min, travel_min + self.scenario.repair_min - view.state.faults["worked_min"])


def _play(simulation: Simulation, policy: Policy) -> tuple[float, list[Command]]:
    cost, commands = 0.0, []
    while not simulation.done:
        commands.append(policy(simulation.view()))
        cost += simulation.step(commands[-1])["cost"]
    return cost, commands


class Oracle:
    """Plays the cheaper of two episodes that it has already simulated: `mpc` with hindsight, and plain `mpc`.

    `plan_cost` is what that costs. `lower_bound` is proven, and is sought for at most `bound_s` seconds. Both
    are cached by case and seed.
    """

    def __init__(self, case: Case, episode_seed: int, bound_s: float = 30.0, candidates: int = 5) -> None:
        if not 0 <= bound_s < math.inf or candidates < 1:
            raise InputError(f"expected bound_s from 0 and candidates from 1, got {bound_s} and {candidates}")
        self.start, self.bound_s, self.candidates = Simulation(case, episode_seed), bound_s, candidates
        self.episode_seed = episode_seed
        key = hashlib.sha256(f"{source_digest('adn_env', 'baselines')} {case.digest}".encode()).hexdigest()[:16]
        self.stem = cache_folder(f"oracle/{key}") / f"{episode_seed}-{candidates}"
        self._found: dict[str, Array] = {}

    @property
    def found(self) -> dict[str, Array]:
        self._found = self._found or cached_arrays(Path(f"{self.stem}.npz"), self._find_plan)
        return self._found

    @property
    def plan_cost(self) -> float:
        return float(self.found["cost"])

    @property
    def lower_bound(self) -> float:
        """NaN, with a warning, if it came out above `plan_cost`, which shows that it is no bound."""
        path = Path(f"{self.stem}-bound-{self.bound_s:g}.npz")
        bound = float(cached_arrays(path, self._find_bound)["bound"])
        if bound > self.plan_cost:  # the solver's tolerances are taken off already
            warnings.warn(
                f"{self.start.case.name}, seed {self.episode_seed}: the lower bound is withheld, "
                f"as {bound:.7g} is above the cost of the oracle's own play, {self.plan_cost:.7g}",
                stacklevel=2,
            )
            return math.nan
        return bound

    def _find_plan(self) -> dict[str, Any]:
        started, planners = (time.perf_counter(), (Hindsight(self.start.scenario, candidates=self.candidates), Mpc()))
        cost, commands = min((_play(self.start.copy(), planner) for planner in planners), key=lambda pair: pair[0])
        fields = {
            name: np.array(column) for name, column in zip(Command._fields, zip(*commands, strict=True), strict=True)
        }
        return fields | {"cost": cost, "seconds": time.perf_counter() - started}

    def _find_bound(self) -> dict[str, Any]:
        view, planner = self.start.view(), Hindsight(self.start.scenario)
        truth = planner.forecast(view)

        def prices_for(repaired_steps: list[float]) -> Array:
            try:
                plan = priced_plan(planner.frame_for(view, truth, repaired_steps), planner.solver)
            except NoPlanError:
                return np.zeros_like(truth.available_kw)
            return plan.energy_value_per_kwh.repeat(np.diff(plan.edges), axis=0)

        return {
            "bound": lower_bound(view, truth, self.start.scenario.repair_min, prices_for, self.plan_cost, self.bound_s)
        }

    def __call__(self, view: View) -> Command:
        return Command(*(self.found[name][view.step] for name in Command._fields))

    def facts(self) -> dict[str, Any]:
        """`decision_ms` is what finding the plan took, though it may now come from the cache.

        A bound that is withheld leaves out `lower_bound` and `bound_gap`.
        """
        bound, cost = self.lower_bound, self.plan_cost
        decision_ms = 1000 * float(self.found["seconds"]) / len(self.found["crews"])
        if math.isnan(bound):
            return {"decision_ms": decision_ms}
        return {"lower_bound": bound, "bound_gap": 1 - bound / cost if cost else 0.0, "decision_ms": decision_ms}
