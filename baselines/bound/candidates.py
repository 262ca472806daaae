"""Prices of power to try on each region. Any are valid, so these only make the bound tight."""

from collections import Counter

import numpy as np

from adn_env import View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.bound.dispatch import Prices
from baselines.bound.network import Network

MAX_PLAIN = 12  # the loads' values and units' costs that are tried as the price everywhere
MAX_LEARNED = 48  # the regions' prices in dispatches that are tried in every step
MAX_REGIONS = 8  # in a step of the last dispatch, whose prices are tried on all regions in that step
FADING = 0.7  # what is left of a price's count after each later dispatch


class Candidates:
    """Starts with what loads and units are worth, and learns from each dispatch.

    Args:
        view: The episode's first step.
        network: Its network.
    """

    def __init__(self, view: View, network: Network) -> None:
        values = np.union1d(view.world.loads["cost_per_kwh"], view.world.units["cost_per_kwh"])
        spread = np.linspace(0, len(values) - 1, MAX_PLAIN).round().astype(int)
        self.plain = [np.full(network.n_nodes, value, complex) for value in np.union1d(values[spread], [0.0])]
        self.hops = network.hops
        self.counts: dict[bytes, float] = {}  # how often, and how lately, a dispatch had these prices

    def after(self, prices: Prices) -> list[Array]:
        """Learn from a dispatch's `prices`, and return the candidates to use with them."""
        plain = {each.tobytes() for each in self.plain}
        by_step = [self._by_region(power, regions) for power, regions in zip(prices.power, prices.regions, strict=True)]
        seen = Counter(each.tobytes() for of_step in by_step for each in of_step)
        self.counts = {key: count * FADING for key, count in self.counts.items()}
        for key, count in seen.items():
            if key not in plain:
                self.counts[key] = self.counts.get(key, 0.0) + count
        commonest = sorted(self.counts, key=lambda key: -self.counts[key])[:MAX_LEARNED]

        in_step = np.zeros((min(max(map(len, by_step)), MAX_REGIONS), *prices.power.shape), complex)
        for step, of_step in enumerate(by_step):
            for place, each in enumerate(of_step[:MAX_REGIONS]):
                in_step[place, step] = each
        return [prices.power, *in_step, *self.plain, *(np.frombuffer(key, complex) for key in commonest)]

    def _by_region(self, power: Array, regions: Array) -> list[Array]:
        """For each live region of a step, its prices, with every other node at the price of the nearest in it."""
        extended = []
        for region in np.unique(regions[regions != r.NONE]):
            nodes = np.flatnonzero(regions == region)
            extended.append(power[nodes[self.hops[nodes].argmin(axis=0)]] + 0.0)  # adding turns -0.0 into 0.0
        return extended
