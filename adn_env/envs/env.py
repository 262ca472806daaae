"""The Gymnasium environment."""

from collections.abc import Iterable, Mapping
from typing import Any

import gymnasium

from adn_env.case import CaseLike, load_case
from adn_env.core import records as r
from adn_env.core.compiled import Array
from adn_env.envs.coding import Coding, as_info
from adn_env.envs.interface import FORECAST_STEPS, Interface
from adn_env.envs.layout import Layout
from adn_env.envs.padding import PadTo, room_for
from adn_env.envs.rewards import Reward, RewardLike
from adn_env.envs.stepping import OBEY, RESET, RESET_TO_NEXT_SEED, STEP, WITH_ITS_FAULTS, Stepper
from adn_env.envs.translator import Translator, one_of
from adn_env.sim.commands import checked
from adn_env.sim.jobs import given_faults
from adn_env.sim.simulation import EPISODE_IS_OVER, Simulation, View
from adn_env.sim.snapshot import Snapshot
from adn_env.support.errors import InputError
from adn_env.uncertainty.seeds import checked_seed, random_training_seed, warn_if_training_on

DEFAULT_CASE = "ieee33-storm"
METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}


def reset_faults(options: Mapping[str, Any] | None) -> Any:
    """The faults that the `options` of a reset fix, or None."""
    options = options or {}
    if unknown := set(options) - {"faults"}:
        raise InputError(f"reset: unknown options {sorted(unknown)}; the only one is 'faults'")
    return options.get("faults")


class ADNRestorationEnv(gymnasium.Env[Any, Array]):
    """Restore a damaged distribution feeder.

    Action: by default a flat Box(-1, 1), with the parts in `action_slices`. All zeros is `hold`. Whatever it asks for
    is projected onto a radial network within limits.

    Observation: by default a flat Box(-1, 1), with the tables in `observation_slices`; `FEATURES` names their columns.

    Reward: by default minus the step's cost, over the cost of a step with all nominal load dark.

    Termination: at the case's horizon and never before. The last step pays for repairs left undone.

    Args:
        case: A built-in name, a folder or a Case.
        overrides: Settings to change, by dotted key, such as `{"forecast.load_error": 0.1}`.
        projection_penalty: Taken from the reward for each unit of `info["correction_size"]`.
        render_mode: None or "rgb_array".
        observation: "flat", or "dict" for the tables by name, with the forecasts and the feeder's edge index.
        action: "box", or "discrete" for a small MultiDiscrete with `action_masks`.
        reward: "cost", "energy_restored", "resilience_area", or a function of the step's report.
        tables: Those that the observation has, of `TABLES`, in place of the default ones.
        forecast_steps: How many steps each forecast among them covers.
        shortlist: With the discrete action, crews choose among so many jobs, ranked by the table `job_facts`.
        pad_to: Some cases. The spaces have room for the largest of them, and so are the same for each.
    """

    metadata = METADATA
    interface = Interface()  # for environments that were pickled without one

    def __init__(
        self,
        case: CaseLike = DEFAULT_CASE,
        overrides: Mapping[str, Any] | None = None,
        projection_penalty: float = 0.0,
        render_mode: str | None = None,
        *,
        observation: str = "flat",
        action: str = "box",
        reward: RewardLike = None,
        tables: Iterable[str] | None = None,
        forecast_steps: int = FORECAST_STEPS,
        shortlist: int | None = None,
        pad_to: PadTo = None,
    ) -> None:
        if render_mode not in (None, *METADATA["render_modes"]):
            raise InputError(f"render_mode: expected None or 'rgb_array', got {render_mode!r}")
        self.render_mode = render_mode
        self.interface = Interface(observation, action, tables, forecast_steps, shortlist, room_for(pad_to))
        self.case = load_case(case, overrides)
        self.coding = Coding(self.case, projection_penalty)
        self.reward_rule = Reward(self.coding, reward)
        self.simulation = Simulation.unstarted(self.case)
        self._seed: int | None = None  # of the present episode
        self._bind()
        self.observation_space, self.action_space = self.layout.spaces()
        self.observation_slices = self.layout.observation_slices
        self.action_slices = self.layout.action_slices
        self._stepper.run(RESET)  # to seed 0, so that there is always an episode to view
        self._translator.refresh()

    def _bind(self) -> None:
        self.coding.attach(self.simulation.world)
        self.layout = Layout(self.coding, self.interface)
        self._stepper = Stepper(self.simulation, self.coding)
        self._translator = Translator(self.layout, self._stepper.states, self._stepper.exchange)

    def _follow_simulation(self) -> None:
        """A user may have put a copy in its place, to go back to an earlier step."""
        if not self._stepper.is_on(self.simulation):
            self._bind()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "layout": None, "_stepper": None, "_translator": None}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update({"reward_rule": Reward(stored["coding"]), **stored})
        self._bind()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode, and return its first observation and an `info` with its seed.

        Args:
            seed: The disaster to play. With None, a training seed that follows from the last one.
            options: `{"faults": ["7", "12"]}` fixes the damage, by line ids or rows of faults.csv.
        """
        faults = reset_faults(options)
        slots = None if faults is None else given_faults(self.case, self.coding.world, faults)
        super().reset(seed=None if seed is None else checked_seed(seed))
        warn_if_training_on([seed])
        self._follow_simulation()
        stepper = self._stepper
        exchange = stepper.exchange
        if seed is None and self._seed is not None:
            exchange.seeds[0] = self._seed
            task = RESET_TO_NEXT_SEED
        else:
            exchange.seeds[0] = random_training_seed(self.np_random) if seed is None else seed
            task = RESET
        if slots is not None:
            self.simulation.state.faults[:] = slots
            task = WITH_ITS_FAULTS[task]
        stepper.run(task)
        self._seed = int(exchange.seeds[0])
        return one_of(self._translator.observations(), 0), {"seed": self._seed}

    def step(self, action: Array | r.Command) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Take `action`, or a policy's Command. Returns the observation, reward, terminated, truncated and `info`."""
        self._follow_simulation()
        stepper = self._stepper
        if isinstance(action, r.Command):
            stepper.give(checked(self.simulation.world, self.simulation.state, action))
            task = OBEY
        else:
            self._translator.take(action)
            task = STEP
        if stepper.done:
            raise RuntimeError(EPISODE_IS_OVER)
        stepper.run(task)
        report = dict(zip(r.REPORT_FIELDS, stepper.exchange.reports[0].tolist(), strict=True))
        observation = one_of(self._translator.observations(), 0)
        return observation, self.reward_rule.of_one(report), stepper.done, False, as_info(report)

    def action_masks(self) -> Array:
        """For one entry of the discrete action after another, which of its choices make sense now."""
        self.layout.refuse_masks_of_box()
        self._follow_simulation()
        return self._translator.masks()[0]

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
