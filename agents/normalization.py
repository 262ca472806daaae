"""The statistics with which Stable-Baselines3's `VecNormalize` scaled a model's observations in training."""

import copy
import os
import pickle
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from adn_env import InputError
from adn_env.planning import Array

ZOO_FILE = "vecnormalize.pkl"  # as the RL Zoo names it
MANUAL_FILE = "vec_normalize.pkl"  # as Stable-Baselines3's manual names it
FILE_NAMES = (ZOO_FILE, MANUAL_FILE)
MOST_NEGATIVE_SHARE = 0.1  # of raw entries; only the hour and the output of units can be negative
SCALING_PREFIX = "scaling."  # of the statistics in an agent's file or a checkpoint
MOMENTS = ("mean", "var", "count")
Statistics = VecNormalize | str | os.PathLike[str] | bool | None


def find_vecnormalize(model_path: Path) -> Path | None:
    """The statistics saved with a model, or None.

    Looks for a `CheckpointCallback`'s file for the same step, then in a folder named after the model, then beside
    the model, then in the one folder beside it that has any, as the RL Zoo lays out `best_model.zip`.

    Args:
        model_path: The model's zip file.
    """
    folder = model_path.parent
    candidates = []
    checkpoint_name = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", model_path.stem)
    if checkpoint_name != model_path.stem:
        candidates.append(folder / f"{checkpoint_name}.pkl")
    for place in (folder / model_path.stem, folder):
        candidates += [place / name for name in FILE_NAMES]
    for path in candidates:
        if path.is_file():
            return path
    # Statistics that have a zip file beside them are another model's.
    below = [path for path in folder.glob(f"*/{ZOO_FILE}") if not any(path.parent.glob("*.zip"))]
    return below[0] if len(below) == 1 else None


def scaling_arrays(scaling: VecNormalize | None) -> dict[str, Array]:
    """All the statistics of `scaling`, by names that start with `SCALING_PREFIX`."""
    arrays = {}
    for name, moments in _moments_of(scaling).items():
        for moment in MOMENTS:
            arrays[f"{SCALING_PREFIX}{name}.{moment}"] = np.array(getattr(moments, moment))
    return arrays


def restore_scaling(scaling: VecNormalize | None, arrays: Mapping[str, Any]) -> None:
    """Give `scaling` the statistics that `scaling_arrays` made into `arrays`."""
    for name, moments in _moments_of(scaling).items():
        for moment in MOMENTS:
            setattr(moments, moment, np.asarray(arrays[f"{SCALING_PREFIX}{name}.{moment}"]).copy())


def _moments_of(scaling: VecNormalize | None) -> dict[str, Any]:
    if scaling is None:
        return {}
    tables = scaling.obs_rms if isinstance(scaling.obs_rms, dict) else {"observation": scaling.obs_rms}
    return {"return": scaling.ret_rms, **tables}


def blank_scaling(policy: Any) -> VecNormalize:
    """One for the spaces of `policy`, with no environment behind it."""
    env: Any = gymnasium.Env()
    env.observation_space = copy.deepcopy(policy.observation_space)
    env.action_space = policy.action_space
    return VecNormalize(DummyVecEnv([lambda: env]), training=False)


def _is_raw(observations: Array | dict[str, Array] | None) -> bool:
    """Whether these may be the environment's own. Scaling about the mean makes many entries negative."""
    if isinstance(observations, dict):
        tables = [table.ravel() for name, table in observations.items() if name != "edge_index"]
        observations = np.concatenate(tables) if tables else None
    if not isinstance(observations, np.ndarray):
        return False
    return bool(np.abs(observations).max() <= 1 and (observations < 0).mean() < MOST_NEGATIVE_SHARE)


def statistics_for(
    remembered: Mapping[str, Any],
    given: Statistics,
    model_path: Path | None = None,
) -> VecNormalize | None:
    """The statistics to play a model with, or None to play it on raw observations.

    Args:
        remembered: The model's attributes. Its last observations show whether training scaled them.
        given: The statistics or their file; False for none; None or True to look beside the model.
        model_path: The model's zip file, if it came from one.
    """
    if given is False:
        return None
    if isinstance(given, VecNormalize):
        return given
    if isinstance(given, str | os.PathLike):
        return _load(Path(given))
    is_demanded = bool(given)
    saw_raw = _is_raw(remembered.get("_last_obs"))
    saw_scaled = _is_raw(remembered.get("_last_original_obs")) and not saw_raw
    found = find_vecnormalize(model_path) if model_path else None
    if found:
        statistics = _load(found)
        if saw_raw and statistics.norm_obs and not is_demanded:
            message = f"{model_path} was trained on raw observations, so {found} is not used; vecnormalize=true uses it"
            warnings.warn(message, stacklevel=2)
            return None
        return statistics
    if is_demanded or saw_scaled:
        raise InputError(
            f"{model_path or 'the model'}: needs the statistics of VecNormalize, and none were found. Save them as "
            f"{ZOO_FILE} beside its zip file, or give their path as vecnormalize='FILE'; vecnormalize=false "
            "plays it on raw observations"
        )
    return None


def _load(path: Path) -> VecNormalize:
    try:
        statistics = pickle.loads(path.expanduser().read_bytes())
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{path}: cannot be read as VecNormalize's statistics ({error})") from None
    if not isinstance(statistics, VecNormalize):
        raise InputError(f"{path}: holds a {type(statistics).__name__}, not what VecNormalize.save writes")
    return statistics
