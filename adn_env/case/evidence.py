"""Interval evidence about a duration: Dempster's rule, belief and plausibility."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
from numpy.typing import NDArray

from adn_env.support.errors import InputError

SHORTEST_MIN = 1.0  # stretching evidence never makes a repair shorter than this
MASS_ROUND_OFF = 1e-9  # masses that add up to a level of belief must not fall just short of it

FocalElement = tuple[float, float, float]  # low_min, high_min, mass


class ConflictError(InputError):
    """Two bodies of evidence share no possible value, so Dempster's rule is undefined."""


@dataclass(frozen=True)
class Belief:
    """Evidence about a duration (Wan et al. (2022), (3)).

    Args:
        focal: Focal elements `(low_min, high_min, mass)`: closed intervals whose masses add up to 1. Each mass is the
            chance that the duration lies somewhere in its interval. `Belief.of` takes masses of any sum.
    """

    focal: tuple[FocalElement, ...]

    @classmethod
    def of(cls, focal: Iterable[FocalElement]) -> Self:
        """Evidence with equal intervals merged, in order, and the masses scaled to add up to 1.

        Args:
            focal: Rows of `(low_min, high_min, mass)`.

        Raises:
            ConflictError: If there is no mass.
        """
        masses: dict[tuple[float, float], float] = defaultdict(float)
        for low_min, high_min, mass in focal:
            interval = (float(low_min), float(high_min))
            masses[interval] += float(mass)
        total_mass = sum(masses.values())
        if total_mass <= 0:
            raise ConflictError("the evidence is in total conflict: no interval is common to all assessors")

        scaled = []
        for (low_min, high_min), mass in sorted(masses.items()):
            if mass > 0:
                scaled.append((low_min, high_min, mass / total_mass))
        return cls(focal=tuple(scaled))

    def _overlaps(self, other: "Belief") -> list[FocalElement]:
        """The intersection of each pair of intervals that has one, with the product of their masses."""
        overlaps = []
        for low_min, high_min, mass in self.focal:
            for other_low_min, other_high_min, other_mass in other.focal:
                start_min = max(low_min, other_low_min)
                end_min = min(high_min, other_high_min)
                if start_min <= end_min:
                    overlaps.append((start_min, end_min, mass * other_mass))
        return overlaps

    def conflict(self, other: "Belief") -> float:
        """The mass that the two put on disjoint intervals: 1 - K, with K as in `combine`.

        Args:
            other: Independent evidence about the same duration.
        """
        return 1.0 - sum(mass for _, _, mass in self._overlaps(other))

    def combine(self, other: "Belief") -> "Belief":
        """Dempster's rule (Wan et al. (2022), (4) and (5)).

            m(C) = the sum of m1(A) m2(B) over all A and B whose intersection is C, divided by K
            K = the sum of m1(A) m2(B) over all A and B that intersect

        Args:
            other: Independent evidence about the same duration.

        Raises:
            ConflictError: If no intervals intersect.
        """
        return Belief.of(self._overlaps(other))

    def plus(self, other: "Belief") -> "Belief":
        """The sum of two durations: the ends of each pair of intervals add, and their masses multiply.

        This is Wan et al. (2022), (17) to (19).

        Args:
            other: Evidence about another duration, independent of this one.
        """
        sums = []
        for low_min, high_min, mass in self.focal:
            for other_low_min, other_high_min, other_mass in other.focal:
                sums.append((low_min + other_low_min, high_min + other_high_min, mass * other_mass))
        return Belief.of(sums)

    def belief(self, time_min: float) -> float:
        """Belief that the duration is at most a time: the mass that ends by then (Wan et al. (2022), (20)).

        Args:
            time_min: That time.
        """
        return sum(mass for _, high_min, mass in self.focal if high_min <= time_min)

    def plausibility(self, time_min: float) -> float:
        """Plausibility that the duration is at most a time: the mass of the intervals that start by then.

        Args:
            time_min: That time.
        """
        return sum(mass for low_min, _, mass in self.focal if low_min <= time_min)

    def time_at(self, alpha: float) -> float:
        """The least time, in minutes, for which `belief` reaches a level (Wan et al. (2022), (21)).

        Args:
            alpha: That level, from 0 to 1.
        """
        ends_min = [high_min for _, high_min, _ in self.focal]
        return min(end_min for end_min in ends_min if self.belief(end_min) >= alpha - MASS_ROUND_OFF)

    def time_with(self, others_min: NDArray[np.float64], alpha: float) -> NDArray[np.float64]:
        """`plus` and then `time_at`, for many other durations at once.

        Args:
            others_min: A row for each of them, with the upper ends of its intervals, whose masses are equal.
            alpha: The level of belief, from 0 to 1.
        """
        n_others, n_intervals = others_min.shape
        own_ends_min = np.array([high_min for _, high_min, _ in self.focal])
        masses = np.tile([mass / n_intervals for _, _, mass in self.focal], n_intervals)
        ends_min = (others_min[:, :, np.newaxis] + own_ends_min).reshape(n_others, len(masses))
        soonest_first = ends_min.argsort(axis=1)
        is_enough = masses[soonest_first].cumsum(axis=1) >= alpha - MASS_ROUND_OFF
        return np.where(is_enough, np.sort(ends_min, axis=1), np.inf).min(axis=1)

    @property
    def mean_min(self) -> float:
        """The mean when each mass is spread evenly over its interval, as true times are drawn."""
        return sum((low_min + high_min) / 2 * mass for low_min, high_min, mass in self.focal)

    def after(self, worked_min: float) -> "Belief":
        """The time still needed, by Dempster's conditioning. It is 0 if no interval reaches so far.

        Args:
            worked_min: The time that has passed, and has not been enough.
        """
        remaining = []
        for low_min, high_min, mass in self.focal:
            if high_min > worked_min:
                remaining.append((max(low_min - worked_min, 0.0), high_min - worked_min, mass))
        if not remaining:
            return Belief.of([(0.0, 0.0, 1.0)])
        return Belief.of(remaining)

    def stretched(self, factor: float) -> "Belief":
        """The same evidence, wider or narrower about its mean.

        Args:
            factor: What each end's distance from the mean is multiplied by.
        """
        if factor == 1:
            return self
        mean_min = self.mean_min

        def stretch(time_min: float) -> float:
            return max(mean_min + factor * (time_min - mean_min), SHORTEST_MIN)

        return Belief.of((stretch(low_min), stretch(high_min), mass) for low_min, high_min, mass in self.focal)


def combine_assessors(rows: Iterable[tuple[str, float, float, float]]) -> Belief:
    """Join what several assessors say of one duration, by Dempster's rule.

    Args:
        rows: Of `(assessor, low_min, high_min, mass)`.

    Raises:
        ConflictError: If no duration is possible to all of them.
    """
    by_assessor: dict[str, list[FocalElement]] = defaultdict(list)
    for assessor, low_min, high_min, mass in rows:
        by_assessor[assessor].append((low_min, high_min, mass))
    beliefs = [Belief.of(focal) for focal in by_assessor.values()]
    return reduce(Belief.combine, beliefs)
