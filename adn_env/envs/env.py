"""The Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium

from adn_env.case import CaseLike, load_case
from adn_env.core import records as r
from adn_env.core.compiled import Array
from adn_env.envs.coding import Coding, as_info
from adn_env.sim.simulation import Simulation, View
from adn_env.sim.snapshot import Snapshot
from adn_env.support.errors import InputError
from adn_env.uncertainty.seeds import checked_seed, random_training_seed, warn_if_training_on
from adn_env.uncertainty.stream import next_seed

DEFAULT_CASE = "ieee33-storm"
METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}


def reset_faults(options: Mapping[str, Any] | None) -> Any:
    """The faults that the `options` of a reset fix, or None."""
    options = options or {}
    if unknown := set(options) - {"faults"}:
        raise InputError(f"reset: unknown options {sorted(unknown)}; the only one is 'faults'")
    return options.get("faults")


class ADNRestorationEnv(gymnasium.Env[Array, Array]):
    """Restore a damaged distribution feeder.

    Action: a flat Box(-1, 1) with the parts in `action_slices`. All zeros is `hold`. Whatever it asks for
    is projected onto a radial network within limits.

    Observation: a flat Box(-1, 1) with the tables in `observation_slices`; `FEATURES` names their columns.

    Reward: minus the step's cost, over the cost of a step with all nominal load dark.

    Termination: at the case's horizon and never before. The last step pays for repairs left undone.

    Args:
        case: A built-in name, a folder or a Case.
        overrides: Settings to change, by dotted key, such as `{"forecast.load_error": 0.1}`.
        projection_penalty: Taken from the reward for each unit of `info["correction_size"]`.
        render_mode: None or "rgb_array".
    """

    metadata = METADATA

    def __init__(
        self,
        case: CaseLike = DEFAULT_CASE,
        overrides: Mapping[str, Any] | None = None,
        projection_penalty: float = 0.0,
        render_mode: str | None = None,
    ) -> None:
        if render_mode not in (None, *METADATA["render_modes"]):
            raise InputError(f"render_mode: expected None or 'rgb_array', got {render_mode!r}")
        self.render_mode = render_mode
        self.case = load_case(case, overrides)
        self.coding = Coding(self.case, projection_penalty)
        self.simulation = Simulation(self.case)
        self.coding.attach(self.simulation.world)
        self.observation_space, self.action_space = self.coding.spaces()
        self.observation_slices = self.coding.observation_slices
        self.action_slices = self.coding.action_slices
        self._seed: int | None = None  # of the present episode
        self._command = r.hold_command(self.coding.world)  # each action is decoded into it

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        self.coding.attach(self.simulation.world)
        self._command = r.hold_command(self.coding.world)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start an episode, and return its first observation and an `info` with its seed.

        Args:
            seed: The disaster to play. With None, a training seed that follows from the last one.
            options: `{"faults": ["7", "12"]}` fixes the damage, by line ids or rows of faults.csv.
        """
        faults = reset_faults(options)
        super().reset(seed=None if seed is None else checked_seed(seed))
        warn_if_training_on([seed])
        if seed is None and self._seed is not None:
            seed = next_seed(self.simulation.work.stream, self._seed)
        elif seed is None:
            seed = random_training_seed(self.np_random)
        self.simulation.reset(seed, faults)
        self._seed = int(seed)
        return self.coding.observation(self.simulation.state), {"seed": self._seed}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Take `action`, and return the observation, reward, terminated, truncated and `info`."""
        simulation = self.simulation
        command = self.coding.command(simulation.state, action, self._command)
        report = simulation.step_unchecked(command)
        observation = self.coding.observation(simulation.state)
        return observation, self.coding.reward(report), simulation.done, False, as_info(report)

    def view(self) -> View:
        """What the observation encodes, in physical units, with forecasts and `simulate`."""
        return self.simulation.view()

    def snapshot(self) -> Snapshot:
        """The step just taken as JSON-ready data, with the case's own ids."""
        return self.simulation.snapshot()

    def render(self) -> Any:
        """A picture of the step just taken, or None without a `render_mode`."""
        if self.render_mode is None:
            return None
        from adn_env.drawing.picture import render_rgb  # matplotlib is slow to import

        return render_rgb(self.case, self.snapshot())
