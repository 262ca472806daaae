"""Random numbers from SplitMix64: cheap to seed, and the same in every NumPy release.

A stream is an array that holds one 64-bit word, such as `Workspace.stream`. Each draw changes it.
"""

import math

import numpy as np

from adn_env.core.compiled import Array, kernel

# Each purpose has a stream of its own, so that changing the forecast error, say, leaves the damage as it was.
WEATHER = 0  # the time of day, the sun and the wind
DAMAGE = 1  # the storm and its faults
REPAIRS = 2  # the work that each fault needs
ERRORS = 3  # the errors of the forecasts
SUCCESSION = 4  # the next episode's seed
IMAGINED = 5  # the futures that a policy samples for itself
TREES = 6  # which faults lie under one
CALLS = 7  # from customers
FIRST_ROAD = 2**32  # from here on, the debris on each road

FIRST_VALIDATION_SEED = 100  # those below it are the test seeds
FIRST_TRAINING_SEED = 10_000

# SplitMix64's constants: what the state grows by, and the shifts and multipliers that mix it.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_SHIFT = np.uint64(30)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_SHIFT = np.uint64(27)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)
_LAST_SHIFT = np.uint64(31)

# A float holds a number of 52 bits, and a half more, exactly.
_KEPT_BITS = 52
_DROPPED_BITS = np.uint64(64 - _KEPT_BITS)
_N_VALUES = 2.0**_KEPT_BITS

_SINE_COEFFICIENTS = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))  # of x^21 down to x


@kernel
def _next(stream: Array) -> np.uint64:
    """64 random bits."""
    stream[0] += _INCREMENT
    bits = stream[0]
    bits = (bits ^ (bits >> _FIRST_SHIFT)) * _FIRST_MULTIPLIER
    bits = (bits ^ (bits >> _SECOND_SHIFT)) * _SECOND_MULTIPLIER
    return bits ^ (bits >> _LAST_SHIFT)


@kernel
def start(stream: Array, seed: int, purpose: int) -> None:
    """Set a stream to the start of a seed's numbers for one purpose.

    Args:
        stream: The stream to set.
        seed: From 0 to 2**63 - 1.
        purpose: One of those above, such as DAMAGE.
    """
    stream[0] = seed
    stream[0] = _next(stream) + np.uint64(purpose)
    stream[0] = _next(stream)


@kernel
def uniform(stream: Array, low: float, high: float) -> float:
    """A number drawn evenly from strictly between two, unless they are equal.

    Args:
        stream: The stream to draw from.
        low: The lower end.
        high: The upper end.
    """
    midpoint = float(_next(stream) >> _DROPPED_BITS) + 0.5  # of one of `_N_VALUES` equal parts
    return low + (high - low) * midpoint / _N_VALUES


@kernel
def _cos(angle: float) -> float:
    """The cosine of 0 to 2 pi, as sin(|angle - pi| - pi / 2) by its series.

    It is right to 1e-15, and has none of the branches that make the library's slow on random angles.
    """
    x = abs(angle - math.pi) - math.pi / 2
    total = 0.0
    for coefficient in _SINE_COEFFICIENTS:
        total = total * x**2 + coefficient
    return total * x


@kernel
def _radius(stream: Array) -> float:
    return math.sqrt(-2 * math.log(uniform(stream, 0.0, 1.0)))


@kernel
def _angle(stream: Array) -> float:
    return uniform(stream, 0.0, 2 * math.pi)


@kernel
def normal(stream: Array) -> float:
    """A standard normal number, by the Box-Muller transform.

    Args:
        stream: The stream to draw from.
    """
    radius = _radius(stream)
    return radius * _cos(_angle(stream))


@kernel
def fill_normal(stream: Array, numbers: Array) -> None:
    """Set each of the `numbers` as `normal(stream)` would. In three passes, the processor works on several at once."""
    first_state = stream[0]
    for index in range(len(numbers)):
        stream[0] += _INCREMENT  # past the radius
        numbers[index] = _angle(stream)
    for index in range(len(numbers)):
        numbers[index] = _cos(numbers[index])
    stream[0] = first_state
    for index in range(len(numbers)):
        numbers[index] *= _radius(stream)
        stream[0] += _INCREMENT  # past the angle


@kernel
def next_seed(stream: Array, seed: int) -> int:
    """The seed of the episode after this one. It is never a test or validation seed.

    Args:
        stream: Scratch.
        seed: This episode's seed.
    """
    start(stream, seed, SUCCESSION)
    return FIRST_TRAINING_SEED + int(_next(stream) >> _DROPPED_BITS)
