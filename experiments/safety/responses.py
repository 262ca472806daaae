"""Demand response is called no longer, no shorter and no more often than its contract says."""

from collections import Counter
from collections.abc import Iterator

from adn_env import Case
from adn_env.planning import Snapshot
from experiments.safety.common import exceeds


class ResponseCheck:
    """Follows the demand response through one episode.

    Args:
        case: The case played.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        self._n_calls = Counter[str]()
        self._active_min = {response.id: 0.0 for response in case.demand_response}  # in the call that is under way

    def problems(self, now: Snapshot) -> Iterator[str]:
        """What is wrong with a step's demand response.

        Args:
            now: The step to check.
        """
        step_min = self._case.settings.time.step_min
        for response, status in zip(self._case.demand_response, now["demand_response"], strict=True):
            lasted_min = self._active_min[response.id]
            may_go_on = not exceeds(lasted_min + step_min, response.max_duration_min)
            if status["active"]:
                if lasted_min == 0:
                    self._n_calls[response.id] += 1
                self._active_min[response.id] = lasted_min + step_min
                if not may_go_on or exceeds(self._n_calls[response.id], response.max_calls):
                    yield f"{response.id} is called too long or too often"
            else:
                self._active_min[response.id] = 0.0
                if may_go_on and 0 < lasted_min < response.min_duration_min:
                    yield f"{response.id} ends too soon"
