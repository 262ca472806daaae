"""An agent takes some of the decisions, and a planner the rest."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from adn_env import ADNRestorationEnv, Case, InputError, Policy, View
from adn_env.planning import Array, as_info
from adn_env.planning import records as r
from agents.desk import Assistance, Desk
from baselines import Greedy
from baselines.registry import PLANNERS, call_factory, make_planner, parse_policy
from baselines.seeds import policy_seed


def new_assistant(assistance: Assistance, case: Case, seed: int) -> Policy:
    """The planner for one episode.

    Args:
        assistance: Names it.
        case: The case that is played.
        seed: The policy's own, from `policy_seed`.
    """
    by = assistance.by
    if isinstance(by, str):
        name, options = parse_policy(by)
        if name == "oracle":
            raise InputError("by: the oracle sees the future, and so cannot assist")
        if name not in PLANNERS:
            make_planner(by, case)  # raises the error that names those there are
        planner = call_factory(name, PLANNERS[name], options, case=case, seed=seed)
    elif inspect.isclass(by) or inspect.isroutine(by) or isinstance(by, partial):
        planner = call_factory("by", by, {}, case=case, seed=seed)
    else:
        raise InputError(f"by: expected a planner's name, or a class or function that makes a policy, got {by!r}")
    if isinstance(planner, Greedy) and "crews" in assistance.learn:
        planner.crews = _no_orders  # its own would be thrown away, and nothing else in its command depends on them
    return planner


def _no_orders(view: View) -> Array:
    return np.full(len(view.state.crews), r.NONE)


class Assisted(gymnasium.Wrapper[Any, Array, Any, Array], gymnasium.utils.RecordConstructorArgs):
    """The agent learns some of the decisions, and a planner takes the rest.

    The action has the agent's entries of the environment's own, in the same order. The planner is asked in every step,
    and is not told beforehand what the agent has chosen.

    Args:
        env: From `gymnasium.make`. Wrappers that change observations or actions go outside this one.
        learn: Some of "switches", "storage", "crews" and "trucks".
        by: A planner's name, with any options; or a class or function that makes a policy for each episode.
        skip: Play on through the steps in which the agent has nothing to decide. Their rewards and measures are added
            up, and `info["steps"]` counts them. Those before the first decision come with its step.
        facts: Add the table `job_facts` to the observation.
        in_turn: For crews alone, with the discrete action. The action has one entry, which names a job, and the
            nearest free crew goes there. The agent is asked again, with no time between, while a crew is free.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        learn: Iterable[str] = ("crews",),
        by: str | Callable[..., Policy] = "greedy",
        *,
        skip: bool = True,
        facts: bool = True,
        in_turn: bool = False,
    ) -> None:
        self.assistance = Assistance(learn=learn, by=by, skip=skip, facts=facts, in_turn=in_turn)
        gymnasium.utils.RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **vars(self.assistance))
        super().__init__(env)
        base = env.unwrapped
        if not isinstance(base, ADNRestorationEnv):
            raise InputError(f"Assisted: expected one ADNRestorationEnv, got {type(base).__name__}")
        if env.observation_space != base.observation_space or env.action_space != base.action_space:
            raise InputError("Assisted: put wrappers that change observations or actions outside it")
        self._base = base
        self._desk = Desk(base.case, base.interface, self.assistance)
        self.observation_space, self.action_space = self._desk.spaces()
        self._planner = new_assistant(self.assistance, base.case, seed=0)  # refuses a wrong name now
        self._owed = _Tally()  # what the agent has not been told yet
        self._is_started = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode with this `seed` and `options`, and play it to the agent's first decision."""
        _, info = self.env.reset(seed=seed, options=options)
        self._planner = new_assistant(self.assistance, self._base.case, policy_seed(info["seed"]))
        self._owed = _Tally()
        self._is_started = True
        last_step = self._base.case.settings.time.n_steps - 1  # is never skipped here, so that there is one to take
        while self._can_skip() and self._owed.n_steps < last_step and not self._owed.is_over:
            self._play_step()
        return self._desk.observation(), info

    def step(self, action: Array) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Take `action`, and play on to the agent's next decision."""
        if not self._is_started:
            raise gymnasium.error.ResetNeeded("call reset before the first step")
        owed = self._owed
        if not owed.is_over and not self._desk.answer(action):
            self._play_step()
            while self._can_skip() and not owed.is_over:
                self._play_step()
        self._owed = _Tally()
        info = owed.info(faults_left=float(self._base.simulation.state.faults["open"].sum()))
        return self._desk.observation(), owed.reward, owed.terminated, owed.truncated, info

    def action_masks(self) -> Array:
        """For one entry of the agent's discrete action after another, which of its choices make sense now."""
        return self._desk.mask()

    def _can_skip(self) -> bool:
        """Open the desk at the present step, and say whether that may be played without the agent."""
        has_decision = self._desk.open(self._base.simulation.state)
        return self.assistance.skip and not has_decision

    def _play_step(self) -> None:
        command: Any = self._desk.joined_with(self._planner(self._base.view()))
        _, reward, terminated, truncated, info = self.env.step(command)
        self._owed.add(float(reward), terminated, truncated, info)


class _Tally:
    """The results of some steps in a row."""

    def __init__(self) -> None:
        self.n_steps = 0
        self.reward = 0.0
        self.terminated = False
        self.truncated = False
        self._report = dict.fromkeys(r.REPORT_FIELDS, 0.0)
        self._last_info: dict[str, Any] = {}  # inner wrappers may have added to it

    @property
    def is_over(self) -> bool:
        return self.terminated or self.truncated

    def add(self, reward: float, terminated: bool, truncated: bool, info: dict[str, Any]) -> None:
        self.n_steps += 1
        self.reward += reward
        self.terminated = terminated
        self.truncated = truncated
        self._last_info = info
        report = info | info["cost_parts"] | info["corrections"]
        for name in self._report:
            self._report[name] += report[name]

    def info(self, faults_left: float) -> dict[str, Any]:
        return {**self._last_info, **as_info(self._report), "faults_left": faults_left, "steps": self.n_steps}
