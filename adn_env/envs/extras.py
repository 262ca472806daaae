"""Ways in that need a package which may not be installed."""

from typing import Any

from adn_env.case import CaseLike
from adn_env.envs.env import DEFAULT_CASE, ADNRestorationEnv
from adn_env.support.errors import InputError


def parallel_env(case: CaseLike = DEFAULT_CASE, action: str = "discrete", **options: Any) -> Any:
    """A PettingZoo `ParallelEnv`, with an agent for each crew and one named "grid". It needs the `pettingzoo` extra.

    Args:
        case: A built-in name, a folder or a Case.
        action: "discrete" or "box".
        options: The others of `ADNRestorationEnv`.
    """
    try:
        from adn_env.envs.parallel import ParallelRestorationEnv
    except ImportError:
        raise InputError("PettingZoo is not installed; install adn-env with its `pettingzoo` extra") from None
    return ParallelRestorationEnv(ADNRestorationEnv(case, action=action, **options))
