"""An environment's observation, mask and action for any State, so that an agent can play as a Policy does."""

from typing import Any

import numpy as np
from gymnasium import Space

from adn_env.core import records as r
from adn_env.core.compiled import Array, bound
from adn_env.envs.actions import decode
from adn_env.envs.layout import Layout
from adn_env.envs.observations import observe
from adn_env.envs.stepping import new_exchange
from adn_env.envs.translator import Translator, one_of


class Lens:
    """Shows one State at a time.

    Args:
        layout: The case's, with the options.

    Attributes:
        state: Its own copy of the State that it shows.
    """

    def __init__(self, layout: Layout) -> None:
        coding = layout.coding
        world = coding.world
        exchange = new_exchange(coding, size=1)
        self._layout = layout
        self.state = r.empty_state(world)
        self._bytes = [table.reshape(-1).view(np.uint8) for table in self.state]
        self._command = r.hold_command(world)
        self._translator = Translator(layout, r.as_stack(self.state), exchange)
        self._observe = bound(observe, world, self.state, coding.work, exchange.observations[0])
        self._decode = bound(decode, world, self.state, coding.units, exchange.actions[0], self._command)

    def __reduce__(self) -> tuple[Any, ...]:
        return Lens, (self._layout,), self.state

    def __setstate__(self, state: r.State) -> None:
        self.show(state)

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """A new observation space and a new action space."""
        return self._layout.spaces()

    def show(self, state: r.State) -> None:
        """Take a copy of `state`. It goes byte for byte, since NumPy is slow to copy records."""
        for own, table in zip(self._bytes, state, strict=True):
            own[:] = np.ascontiguousarray(table).reshape(-1).view(np.uint8)
        if self._layout.interface.shortlist:
            self._translator.refresh()

    def observation(self) -> Any:
        """As the environment would give it."""
        self._observe()
        if not self._layout.interface.shortlist:  # with one, `show` has, since masks and actions need it too
            self._translator.refresh()
        return one_of(self._translator.as_refreshed(), 0)

    def mask(self) -> Array:
        """That of the discrete action."""
        return self._translator.masks()[0]

    def command(self, action: Any) -> r.Command:
        """The Command that `action` stands for."""
        self._translator.take(action)
        self._decode()
        return r.copied(self._command)
