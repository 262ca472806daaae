"""The options of the environment that a policy was trained in. Its action space has a note of them."""

from typing import Any, NamedTuple

from gymnasium import spaces

from adn_env import Case, InputError
from adn_env.planning import OPTIONS_ATTRIBUTE, Coding, Interface, Layout
from agents.desk import Assistance, Desk

SAME_ON_EVERY_CASE = {"clock", "job_facts"}  # the tables whose rows do not depend on the case, given a shortlist


class Options(NamedTuple):
    """All that is needed to play a policy as it was trained."""

    interface: Interface
    assistance: Assistance | None

    @classmethod
    def from_note(cls, note: Any) -> "Options":
        """From the `note` of an action space, or of an agent's file."""
        try:
            interface = dict(note)
            assistance = interface.pop("assistance", None)
            options = cls(Interface(**interface), Assistance(**assistance) if assistance else None)
        except TypeError as error:
            raise InputError(f"the model's options are not those of this version of adn-env: {error}") from None
        return options

    @property
    def fit_other_cases(self) -> bool:
        """Whether an MLP's entries mean the same on a case that it was not trained on."""
        is_in_turn = self.assistance is not None and self.assistance.in_turn
        has_one_list = is_in_turn and self.interface.shortlist and SAME_ON_EVERY_CASE.issuperset(self.interface.shown)
        return bool(self.interface.room or has_one_list)

    def spaces_on(self, case: Case) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """The observation space and the action space on `case`."""
        if self.assistance:
            return Desk(case, self.interface, self.assistance).spaces()
        return Layout(Coding(case), self.interface).spaces()


def note_of(policy: Any) -> dict[str, Any]:
    """The note on the action space of `policy`. If it has none, the kinds of its spaces say as much as they can."""
    note = getattr(policy.action_space, OPTIONS_ATTRIBUTE, None)
    if note is not None:
        return dict(note)
    return {
        "observation": "dict" if isinstance(policy.observation_space, spaces.Dict) else "flat",
        "action": "discrete" if isinstance(policy.action_space, spaces.MultiDiscrete) else "box",
    }


def options_of(policy: Any) -> Options:
    """Those that `policy` was trained with."""
    return Options.from_note(note_of(policy))
