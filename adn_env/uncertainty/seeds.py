"""Which seeds are for what, and the checks on a seed that a user gives."""

import traceback
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from adn_env.support.errors import InputError, SeedWarning
from adn_env.uncertainty.stream import FIRST_TRAINING_SEED

END_OF_VALIDATION_SEEDS = 200
END_OF_TRAINING_SEEDS = 2**52  # so that a seed survives being stored as a float
_LEARNER_MODULE = "stable_baselines3.common.base_class"  # it seeds and resets the environment to learn on


def checked_seed(seed: Any) -> int:
    """A user's `seed` as an int, or an InputError."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"seed: expected a whole number from 0 to 2**63 - 1, got {seed!r}")
    return int(seed)


def random_training_seed(numbers: np.random.Generator) -> int:
    """A seed drawn from `numbers` that is neither for testing nor for validation."""
    return int(numbers.integers(FIRST_TRAINING_SEED, END_OF_TRAINING_SEEDS))


def warn_if_training_on(seeds: Iterable[int | None]) -> None:
    """Warn if a Stable-Baselines3 algorithm is about to learn on `seeds` that are for testing or validation.

    Only the caller tells training from evaluation, in which these seeds are the right ones.
    """
    if all(seed is None or seed >= END_OF_VALIDATION_SEEDS for seed in seeds):
        return
    if any(frame.f_globals.get("__name__") == _LEARNER_MODULE for frame, _ in traceback.walk_stack(None)):
        warnings.warn(
            "this model's first episodes are the benchmark's test seeds (0 to 99) or validation seeds (100 to 199), "
            f"since its seed also seeds the environment; train with seed={FIRST_TRAINING_SEED} or more",
            SeedWarning,
            stacklevel=1,
        )
