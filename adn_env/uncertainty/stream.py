"""Random numbers from SplitMix64: cheap to seed, and the same in every NumPy release."""

import math

import numpy as np

from adn_env.core.compiled import Array, kernel

# Each has a stream of its own, so that changing the forecast error, say, leaves the damage as it was.
WEATHER, DAMAGE, REPAIRS, ERRORS, SUCCESSION, IMAGINED = range(6)
FIRST_VALIDATION_SEED = 100
FIRST_TRAINING_SEED = 10_000


@kernel
def _next(stream: Array) -> np.uint64:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def start(stream: Array, seed: int, purpose: int) -> None:
    stream[0] = seed
    stream[0] = _next(stream) + np.uint64(purpose)
    stream[0] = _next(stream)


@kernel
def uniform(stream: Array, low: float, high: float) -> float:
    """Strictly between the two, unless they are equal."""
    return low + (high - low) * (float(_next(stream) >> np.uint64(12)) + 0.5) / 2.0**52


@kernel
def normal(stream: Array) -> float:
    return math.sqrt(-2 * math.log(uniform(stream, 0.0, 1.0))) * math.cos(uniform(stream, 0.0, 2 * math.pi))


@kernel
def next_seed(stream: Array, seed: int) -> int:
    """The seed of the episode after this one. It is never a test or validation seed."""
    start(stream, seed, SUCCESSION)
    return FIRST_TRAINING_SEED + int(_next(stream) >> np.uint64(12))
