"""From what a user calls a policy to a Policy."""

import hashlib
import inspect
import pickle
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from adn_env import Case, InputError, Policy
from adn_env.case.text import suggestion
from baselines.registry import PLANNERS, call_factory, parse_policy, policy_seed

SHIPPED = "ppo"
Factory = Callable[..., Any]


def split_policies(text: str) -> list[str]:
    """At the commas that are not inside a policy's options."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts if part.strip()]


@dataclass(frozen=True)
class PolicySpec:
    """`source` is a built-in name, a path, or a factory; `attribute` is the factory's name in a Python file."""

    label: str
    source: str | Path | Factory
    attribute: str = ""
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, label: str, given: str | Path | Factory, folder: Path) -> "PolicySpec":
        """Relative paths start at `folder`."""
        if callable(given):
            return cls(label, given)
        name, options = parse_policy(str(given))
        if name in (*PLANNERS, SHIPPED):
            return cls(label, name, options=options)
        file, _, attribute = name.rpartition(":") if ".py:" in name else (name, "", "")
        path = (folder / Path(file).expanduser()).resolve()
        path = path / "agent.npz" if path.is_dir() else path
        if not path.is_file():
            hint = f" ({path} does not exist)" if path.suffix or "/" in name else suggestion(name, [*PLANNERS, SHIPPED])
            raise InputError(f"policy {name!r}: not a built-in policy, a trained agent or file.py:factory{hint}")
        if path.suffix not in (".npz", ".zip") and not attribute:
            raise InputError(f"policy {name!r}: expected a training folder, a .npz or .zip model, or file.py:factory")
        return cls(label, path, attribute, options)

    def identity(self) -> dict[str, Any]:
        """Changes when the policy's own file or code does."""
        if isinstance(self.source, str):
            return {"label": self.label, "policy": self.source, "options": repr(sorted(self.options.items()))}
        content = self.source.read_bytes() if isinstance(self.source, Path) else _code_of(self.source)
        options = repr(sorted(self.options.items()))
        return {
            "label": self.label,
            "sha256": hashlib.sha256(content).hexdigest(),
            "factory": self.attribute,
            "options": options,
        }

    def make(self, case: Case, seed: int) -> Policy:
        """A new policy for the episode with this seed."""
        offered = {"case": case, "seed": policy_seed(seed)}
        if isinstance(self.source, str) and self.source in PLANNERS:
            return call_factory(self.label, PLANNERS[self.source], self.options, **offered, episode_seed=seed)
        if callable(self.source):
            made = call_factory(self.label, self.source, self.options, **offered)
        elif self.attribute:
            made = call_factory(self.label, _factory_in(Path(self.source), self.attribute), self.options, **offered)
        else:
            made = call_factory(self.label, self._load_model, self.options, case=case)
        if hasattr(made, "predict") and hasattr(made, "observation_space"):
            from agents import Agent

            return Agent(made, case)
        if not callable(made):
            raise InputError(
                f"policy {self.label}: expected its factory to return a function of a View, got {made!r:.60}"
            )
        return made

    def _load_model(self, case: Case) -> Any:
        from agents.agent import SHIPPED_FILE, load_agent, load_zip

        path = self.source if isinstance(self.source, Path) else SHIPPED_FILE
        return load_zip(path, case) if path.suffix == ".zip" else load_agent(path, case)


def _code_of(factory: Any) -> bytes:
    """Its source, with the arguments or closed-over values that it carries."""
    function = getattr(factory, "func", factory)
    try:
        source = inspect.getsource(function)
    except (OSError, TypeError):
        code = getattr(function, "__code__", None)
        source = (
            repr((code.co_code, code.co_names)) if code else getattr(function, "__qualname__", type(function).__name__)
        )
    closed = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    carried = (getattr(factory, "args", ()), getattr(factory, "keywords", {}), getattr(function, "__defaults__", ()))
    plain = [value for value in closed if isinstance(value, str | int | float | tuple)]
    try:
        return source.encode() + pickle.dumps((carried, plain), 4)
    except (pickle.PicklingError, AttributeError, TypeError):
        return source.encode()


def _factory_in(path: Path, attribute: str) -> Factory:
    """The file is run afresh, so nothing in it carries over from one episode to the next."""
    module = sys.modules["adn_user_policy"] = types.ModuleType("adn_user_policy")
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    except Exception as error:
        raise InputError(f"{path}: fails to load: {type(error).__name__}: {error}") from None
    if not callable(getattr(module, attribute, None)):
        hint = suggestion(attribute, [key for key in vars(module) if not key.startswith("_")])
        raise InputError(f"{path}: has no function or class {attribute!r}{hint}")
    return getattr(module, attribute)
