"""The planners by name."""

import ast
import hashlib
import inspect
import types
from collections.abc import Callable
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from adn_env import Case, InputError, Policy
from adn_env.planning import suggestion
from baselines.misocp import Dynamic, Multistep, Robust, Static
from baselines.mpc import Mpc, Mtss, Stss
from baselines.oracle import Oracle
from baselines.rolling import Rolling
from baselines.rollout import Rollout
from baselines.rules import Greedy, Hold, Random

PLANNERS: dict[str, Callable[..., Policy]] = {
    "hold": Hold,
    "random": Random,
    "greedy": Greedy,
    "rolling": Rolling,
    "mpc": Mpc,
    "mtss": Mtss,
    "stss": Stss,
    "static": Static,
    "multistep": Multistep,
    "dynamic": Dynamic,
    "robust": Robust,
    "rollout": Rollout,
    "oracle": Oracle,
}


def parse_policy(text: str) -> tuple[str, dict[str, Any]]:
    """`mpc(alpha=0.5, solver=scip)` as a name and its options. Nothing in it is run.

    Args:
        text: A planner's name may be in any case, and comes back in lower case. Any other name or path is kept as it
            was written.
    """
    name, options = _name_and_options(text)
    if name.lower() in PLANNERS:
        name = name.lower()
    return name, options


def _name_and_options(text: str) -> tuple[str, dict[str, Any]]:
    name, bracket, rest = text.strip().rpartition("(")
    if not (bracket and rest.endswith(")") and ("=" in rest or rest == ")")):
        return text.strip(), {}
    try:
        call = ast.parse(f"f({rest}", mode="eval").body
        if not isinstance(call, ast.Call) or call.args or not all(each.arg for each in call.keywords):
            raise ValueError
        words = {"true": True, "false": False, "none": None}
        return name.strip(), {
            str(each.arg): words.get(each.value.id, each.value.id)
            if isinstance(each.value, ast.Name)
            else ast.literal_eval(each.value)
            for each in call.keywords
        }
    except (SyntaxError, ValueError, TypeError):
        raise InputError(f"policy {text!r}: write options as name(option=value, other=value)") from None


def parameters_of(factory: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """With those of its base class, if it passes `**options` on."""
    own = dict(inspect.signature(factory).parameters)
    passed_on = [name for name, parameter in own.items() if parameter.kind == parameter.VAR_KEYWORD]
    if passed_on and isinstance(factory, type) and factory.__mro__[1] is not object:
        del own[passed_on[0]]
        fixed = getattr(factory, "fixed_options", ())
        return {name: each for name, each in parameters_of(factory.__mro__[1]).items() if name not in fixed} | own
    return own


def call_factory(name: str, factory: Callable[..., Any], options: dict[str, Any], **offered: Any) -> Any:
    """Call with the user's options, checked against the signature, and with what it takes of `offered`."""
    parameters, checked = parameters_of(factory), {}
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    for key, value in options.items():
        if key not in parameters and not takes_any:
            raise InputError(f"policy {name}: no option {key!r}{suggestion(key, set(parameters) - set(offered))}")
        kind = parameters[key].annotation if key in parameters else Any
        try:
            known = kind is not inspect.Parameter.empty and not isinstance(kind, str)
            listed: Any = types.GenericAlias(list, kind if known else Any)  # in a list, any class takes the config
            adapter: TypeAdapter[Any] = TypeAdapter(listed, config=ConfigDict(arbitrary_types_allowed=True))
            checked[key] = adapter.validate_python([value])[0]
        except ValidationError as error:
            raise InputError(f"policy {name}: {key}: {error.errors()[0]['msg']}, got {value!r}") from None
    arguments = {key: value for key, value in offered.items() if key in parameters} | checked
    for key, each in parameters.items():
        if (
            key not in arguments
            and each.default is each.empty
            and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        ):
            raise InputError(f"policy {name}: its option {key!r} needs a value")
    try:
        return factory(**arguments)
    except InputError as error:
        raise InputError(f"policy {name}: {error}") from None


def policy_seed(episode_seed: int) -> int:
    """A policy's own randomness is fixed by the episode's seed, but does not give that seed away."""
    return int.from_bytes(hashlib.sha256(f"policy {episode_seed}".encode()).digest()[:4])


def make_planner(policy: str, case: Case, seed: int = 0) -> Policy:
    """A new planner for the episode with this seed, from a text such as `mpc` or `mpc(alpha=0.5)`."""
    name, options = parse_policy(policy)
    if name not in PLANNERS:
        raise InputError(f"policy {name!r}: no such planner{suggestion(name.lower(), PLANNERS)}")
    return call_factory(name, PLANNERS[name], options, case=case, seed=policy_seed(seed), episode_seed=seed)
