"""The priority rule, which gives crews their orders one fault at a time."""

from typing import NamedTuple

import numpy as np

from adn_env import View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.search.routes import RATION_H
from baselines.search.topology import OutageCosts, open_bits

SAME_OUTAGE_COST = 1e-2  # two repairs whose results differ by less leave as much dark
RATE_DECIMALS = 3  # between rates that agree this far, the quicker repair wins


class _Merit(NamedTuple):
    """Of an order. The greatest is given, and the fields are compared in turn."""

    rate: float  # the fall in a step's outage cost, for each minute of the crew's time
    haste: float  # minus the minutes until the repair is done


def waiting_slots(view: View) -> list[int]:
    """The faults that need a crew in the step `view`, and have none."""
    if not len(view.state.crews):
        return []
    taken = view.state.crews["fault"].tolist()
    return [slot for slot in view.repairable if slot not in taken]


class PriorityRule:
    """Send each free crew where it lowers the outage cost fastest, alone or with one more repair after it.

    With C the cost of a step, F the open faults and T the expected minutes of travel and work, fault i has the rate

        max((C(F) - C(F - i)) / T(crew, i),  max over j of (C(F) - C(F - i - j)) / (T(crew, i) + T(i, j)))

    Looking two ahead finds faults in series, which one repair leaves dark. Repairs under way count as done.
    """

    def __init__(self) -> None:
        self.costs: OutageCosts | None = None  # made at the first need, and kept for the episode

    def __call__(self, view: View) -> Array:
        """`Command.crews` for the step `view`. Crews that have a fault carry on."""
        targets = view.state.crews["fault"].tolist()
        orders = np.full(len(targets), r.NONE)
        free_crews = [crew for crew, slot in enumerate(targets) if slot == r.NONE]
        waiting = waiting_slots(view)
        if not free_crews or not waiting:
            return orders

        if self.costs is None:
            self.costs = OutageCosts(view, view.forecast(), RATION_H, thorough=False)
        travel_min = view.travel_min(view.state.road_min)
        recovery_min = travel_min + view.scenario().repair_min - view.state.faults["worked_min"]
        from_crew_min = recovery_min[: len(targets)]
        from_fault_min = recovery_min[len(targets) :]

        still_open = open_bits(view)
        for slot in targets:
            if slot != r.NONE:
                still_open = _without(still_open, slot)

        while free_crews and waiting:
            merits = {}
            for crew in free_crews:
                for slot in waiting:
                    first_min = from_crew_min[crew, slot]
                    rate = _best_rate(self.costs, still_open, slot, first_min, waiting, from_fault_min[slot])
                    merits[crew, slot] = _Merit(rate=round(rate, RATE_DECIMALS), haste=-first_min)
            crew, slot = max(merits, key=merits.__getitem__)
            orders[crew] = slot
            still_open = _without(still_open, slot)
            free_crews.remove(crew)
            waiting.remove(slot)
        return orders


def _without(faults: int, slot: int) -> int:
    return faults & ~(1 << slot)


def _best_rate(
    costs: OutageCosts,
    still_open: int,
    first: int,
    first_min: float,
    waiting: list[int],
    second_min: Array,
) -> float:
    """The rate of the fault `first`, which takes `first_min`. Each of `waiting` then takes its `second_min`."""
    after_first = _without(still_open, first)
    cost_now = costs(still_open)
    cost_after_first = costs(after_first)
    rates = [(cost_now - cost_after_first) / first_min]
    for second in waiting:
        cost_after_both = costs(_without(after_first, second))
        cost_after_second = costs(_without(still_open, second))
        # Of two in series, the one that leaves less dark goes first.
        if cost_after_first <= cost_after_second + SAME_OUTAGE_COST:
            rates.append((cost_now - cost_after_both) / (first_min + second_min[second]))
    return max(*rates, 0.0)
