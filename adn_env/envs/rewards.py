"""What an agent is rewarded for. Whatever that is, `info["cost"]` stays the benchmark's."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from adn_env.case.text import suggestion
from adn_env.core import records as r
from adn_env.core.compiled import Array
from adn_env.envs.coding import Coding
from adn_env.support.errors import InputError

RewardFunction = Callable[[dict[str, float]], float]
RewardLike = str | RewardFunction | None
LEAST_DEMAND_KWH = 1e-12
REWARDS = ("cost", "energy_restored", "resilience_area")


class Reward:
    """Turns reports into rewards, less the projection's penalty.

    Args:
        coding: The case's.
        given: One of `REWARDS`, or a function of a step's report. None is "cost".
    """

    def __init__(self, coding: Coding, given: RewardLike = None) -> None:
        if not (given is None or callable(given) or (isinstance(given, str) and given in REWARDS)):
            hint = suggestion(given, REWARDS) if isinstance(given, str) else ""
            raise InputError(f"reward: expected a function of a step's report, or a name, got {given!r}{hint}")
        rules = coding.world.rules[0]
        self.coding = coding
        self.given = "cost" if given is None else given
        self._nominal_kwh = float(rules.load_kw * rules.step_h)  # in a step
        self._n_steps = int(rules.n_steps)

    def of_one(self, report: dict[str, float]) -> float:
        """The reward of the step that has this `report`."""
        if not callable(self.given):
            return float(self._ready(report))
        reward = self.given(dict(report))
        if not isinstance(reward, Real) or not math.isfinite(reward):
            raise InputError(f"reward: expected the function to return a finite number, got {reward!r}")
        return float(reward) - self.coding.penalty(report)

    def of_each(self, reports: Any, stepped: Array) -> Array:
        """By episode, from each field of the `reports` by episode. It is 0 for those that have not `stepped`."""
        if not callable(self.given):
            return np.where(stepped, self._ready(reports), 0.0)
        rewards = np.zeros(len(stepped))
        for episode in np.flatnonzero(stepped):
            rewards[episode] = self.of_one({name: float(reports[name][episode]) for name in r.REPORT_FIELDS})
        return rewards

    def _ready(self, report: Any) -> Any:
        if self.given == "cost":
            return self.coding.reward(report)
        if self.given == "energy_restored":
            reward = (report["demand_kwh"] - report["unserved_kwh"]) / self._nominal_kwh
        else:
            reward = served_share(report) / self._n_steps
        return reward - self.coding.penalty(report)


def served_share(report: Any) -> Any:
    """The share of the demand that a step serves, from its `report` or from arrays of them. With no demand it is 1."""
    return 1 - report["unserved_kwh"] / np.maximum(report["demand_kwh"], LEAST_DEMAND_KWH)
