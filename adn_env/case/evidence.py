"""Interval evidence about a duration: Dempster's rule, belief and plausibility."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Self

from adn_env.support.errors import InputError

SHORTEST_MIN = 1.0  # stretching evidence never makes a repair shorter than this


class ConflictError(InputError):
    """Two bodies of evidence share no possible value, so Dempster's rule is undefined."""


@dataclass(frozen=True)
class Belief:
    """Focal elements `(low_min, high_min, mass)`: closed intervals whose masses add up to 1."""

    focal: tuple[tuple[float, float, float], ...]

    @classmethod
    def of(cls, focal: Iterable[tuple[float, float, float]]) -> Self:
        """Merge equal intervals and scale the masses to add up to 1."""
        masses: dict[tuple[float, float], float] = defaultdict(float)
        for low, high, mass in focal:
            masses[float(low), float(high)] += float(mass)
        total = sum(masses.values())
        if total <= 0:
            raise ConflictError("the evidence is in total conflict: no interval is common to all assessors")
        return cls(tuple((*span, mass / total) for span, mass in sorted(masses.items()) if mass > 0))

    def _overlaps(self, other: "Belief") -> list[tuple[float, float, float]]:
        pairs = ((max(a[0], b[0]), min(a[1], b[1]), a[2] * b[2]) for a in self.focal for b in other.focal)
        return [pair for pair in pairs if pair[0] <= pair[1]]

    def conflict(self, other: "Belief") -> float:
        """The mass that the two put on disjoint intervals."""
        return 1.0 - sum(mass for _, _, mass in self._overlaps(other))

    def combine(self, other: "Belief") -> "Belief":
        """Dempster's rule."""
        return Belief.of(self._overlaps(other))

    def plus(self, other: "Belief") -> "Belief":
        """The sum of two independent durations."""
        return Belief.of((a[0] + b[0], a[1] + b[1], a[2] * b[2]) for a in self.focal for b in other.focal)

    def belief(self, time_min: float) -> float:
        """Belief that the duration is at most `time_min`."""
        return sum(mass for _, high, mass in self.focal if high <= time_min)

    def plausibility(self, time_min: float) -> float:
        """Plausibility that the duration is at most `time_min`."""
        return sum(mass for low, _, mass in self.focal if low <= time_min)

    def time_at(self, alpha: float) -> float:
        """The least time for which belief reaches `alpha`."""
        return min(high for _, high, _ in self.focal if self.belief(high) >= alpha - 1e-9)

    @property
    def mean_min(self) -> float:
        """The mean when each mass is spread evenly over its interval, as true times are drawn."""
        return sum((low + high) / 2 * mass for low, high, mass in self.focal)

    def after(self, worked_min: float) -> "Belief":
        """The time still needed once `worked_min` has not been enough, by Dempster's conditioning."""
        left = [(max(a - worked_min, 0.0), b - worked_min, m) for a, b, m in self.focal if b > worked_min]
        return Belief.of(left or [(0.0, 0.0, 1.0)])

    def stretched(self, factor: float) -> "Belief":
        """The same evidence, `factor` times as wide about its mean."""
        if factor == 1:
            return self
        mean_min = self.mean_min

        def stretch(time_min: float) -> float:
            return max(mean_min + factor * (time_min - mean_min), SHORTEST_MIN)

        return Belief.of((stretch(low), stretch(high), mass) for low, high, mass in self.focal)


def combine_assessors(rows: Iterable[tuple[str, float, float, float]]) -> Belief:
    """Join rows of `(assessor, low_min, high_min, mass)` by Dempster's rule."""
    by_assessor: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
    for assessor, low, high, mass in rows:
        by_assessor[assessor].append((low, high, mass))
    return reduce(Belief.combine, map(Belief.of, by_assessor.values()))
