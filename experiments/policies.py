"""From what a user calls a policy to a Policy."""

import hashlib
import inspect
import os
import pickle
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from adn_env import Case, InputError, Policy
from adn_env.planning import suggestion
from baselines.registry import PLANNERS, call_factory, parse_policy, policy_seed
from experiments.provenance.modules import import_from
from experiments.provenance.places import is_library

SHIPPED = "ppo"
GUIDED = "guided"
AGENT_FILE = "agent.npz"  # as in `agents`, which takes seconds to import
MODEL_SUFFIXES = (".npz", ".zip")
USER_MODULE = "adn_user_policy"
PICKLE_PROTOCOL = 4
Factory = Callable[..., Any]


def split_policies(text: str) -> list[str]:
    """Split at the commas that are not inside a policy's options.

    Args:
        text: Such as `greedy,mpc(alpha=0.5, solver=scip)`.
    """
    parts = [""]
    depth = 0
    for character in text:
        if character in "([":
            depth += 1
        elif character in ")]":
            depth -= 1
        if character == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts if part.strip()]


@dataclass(frozen=True)
class PolicySpec:
    """How to make a policy.

    Attributes:
        label: Its name in the tables.
        source: A built-in name, a path, or a factory.
        attribute: The factory's name in a Python file.
        options: Arguments for the factory.
        folder: The experiment's folder, where relative paths start.
    """

    label: str
    source: str | Path | Factory
    attribute: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    folder: Path = field(default=Path(), compare=False)

    @classmethod
    def of(cls, label: str, given: str | Path | Factory, folder: Path) -> "PolicySpec":
        """Read a policy as a user gives it.

        Args:
            label: Its name in the tables.
            given: A factory, or a built-in name or a path with any options in brackets.
            folder: Where relative paths start.
        """
        folder = folder.resolve()
        if callable(given):
            return cls(label=label, source=given, folder=folder)
        name, options = parse_policy(str(given))
        built_in = (*PLANNERS, SHIPPED, GUIDED)
        if name in built_in and name != GUIDED:  # a user's training folder may have had that name first
            return cls(label=label, source=name, options=options, folder=folder)

        file = name
        attribute = ""
        if ".py:" in name:
            file, _, attribute = name.rpartition(":")
        path = (folder / Path(file).expanduser()).resolve()
        if path.is_dir():
            path = path / AGENT_FILE
        if path.is_file() and (attribute or path.suffix in MODEL_SUFFIXES):
            return cls(label=label, source=path, attribute=attribute, options=options, folder=folder)
        if name.lower() in built_in:  # only here, so that a training folder named `PPO` wins
            return cls(label=label, source=name.lower(), options=options, folder=folder)
        if path.is_file():
            raise InputError(f"policy {name!r}: expected a training folder, a .npz or .zip model, or file.py:factory")
        hint = f" ({path} does not exist)" if path.suffix or "/" in name else suggestion(name.lower(), built_in)
        raise InputError(f"policy {name!r}: not a built-in policy, a trained agent or file.py:factory{hint}")

    @property
    def is_agent(self) -> bool:
        """Whether it is the shipped agent or a stored model."""
        return self.source == SHIPPED or (isinstance(self.source, Path) and not self.attribute)

    @property
    def is_zip(self) -> bool:
        """Whether it is a model saved by Stable-Baselines3."""
        return self.is_agent and Path(str(self.source)).suffix == ".zip"

    def home(self) -> str:
        """The folder of its file or code. A built-in policy has none."""
        if isinstance(self.source, str):
            return ""
        if isinstance(self.source, Path):
            return str(self.source.parent)
        function = getattr(self.source, "func", self.source)
        module = sys.modules.get(getattr(function, "__module__", ""))
        file = os.path.abspath(getattr(module, "__file__", None) or "")
        return os.path.dirname(file) if os.path.isfile(file) and not is_library(file) else os.getcwd()

    def named_files(self) -> list[str]:
        """The files that its options name, or the arguments of a `functools.partial`."""
        if self.is_agent:
            return []
        arguments = [self.options, getattr(self.source, "args", ()), getattr(self.source, "keywords", {})]
        starts = ("", self.folder, self.home())
        paths = [os.path.join(start, os.path.expanduser(text)) for text in _texts_in(arguments) for start in starts]
        return list(filter(os.path.isfile, paths))

    def statistics_file(self) -> Path | None:
        """The VecNormalize statistics that a `.zip` model is offered, if any."""
        from agents.agent import find_vecnormalize

        chosen = self._chosen_statistics(self.options.get("vecnormalize"))
        if chosen is None or chosen is True:
            return find_vecnormalize(Path(str(self.source)))
        return chosen or None

    def identity(self) -> dict[str, Any]:
        """What a run folder knows the policy by. It changes when the policy's own file or code does."""
        options = repr(sorted(self.options.items()))
        if isinstance(self.source, str):
            return {"label": self.label, "policy": self.source, "options": options}
        content = self.source.read_bytes() if isinstance(self.source, Path) else _code_of(self.source)
        return {
            "label": self.label,
            "sha256": hashlib.sha256(content).hexdigest(),
            "factory": self.attribute,
            "options": options,
        }

    def make(self, case: Case, seed: int) -> Policy:
        """A new policy.

        Args:
            case: The case to play.
            seed: The episode's seed. Only the oracle is told it.
        """
        offered = {"case": case, "seed": policy_seed(seed)}
        if isinstance(self.source, str) and self.source in PLANNERS:
            return call_factory(self.label, PLANNERS[self.source], self.options, **offered, episode_seed=seed)
        made = call_factory(self.label, self._factory(), self.options, **offered)
        if hasattr(made, "predict") and hasattr(made, "observation_space"):
            from agents import Agent

            return Agent(made, case, seed=policy_seed(seed))
        if not callable(made):
            raise InputError(
                f"policy {self.label}: expected its factory to return a function of a View, got {made!r:.60}"
            )
        return made

    def _factory(self) -> Factory:
        if callable(self.source):
            return self.source
        if self.attribute:
            return _factory_in(Path(self.source), self.attribute)
        if self.source == GUIDED:
            return self._load_guided
        return self._load_zip if self.is_zip else self._load_agent

    def _load_agent(self, case: Case, seed: int, by: str | None = None) -> Any:
        from agents.agent import SHIPPED_FILE, load_agent

        return load_agent(self.source if isinstance(self.source, Path) else SHIPPED_FILE, case, by=by, seed=seed)

    def _load_guided(
        self,
        case: Case,
        seed: int,
        agent: str | None = None,
        effort: int | None = None,
        proposals: int | None = None,
        sketch: bool = True,
    ) -> Any:
        from agents.agent import SHIPPED_FILE, load_guided

        path = SHIPPED_FILE if agent is None else self.folder / Path(str(agent)).expanduser()
        given = {name: value for name, value in {"effort": effort, "proposals": proposals}.items() if value is not None}
        return load_guided(path, case, sketch=sketch, seed=seed, **given)

    def _load_zip(self, case: Case, seed: int, vecnormalize: Any = None, by: str | None = None) -> Any:
        from agents.agent import load_zip

        return load_zip(Path(str(self.source)), case, self._chosen_statistics(vecnormalize), by=by, seed=seed)

    def _chosen_statistics(self, option: Any) -> Any:
        """As `load_zip` takes it, with a path counted from the experiment's folder."""
        if option is None or isinstance(option, bool):
            return option
        if not isinstance(option, str | Path):
            raise InputError(f"vecnormalize: expected a file's name in quotes, true or false, got {option!r}")
        return self.folder / Path(option).expanduser()


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str | Path):
        yield str(value)
    elif isinstance(value, Mapping):
        yield from _texts_in(list(value.values()))
    elif isinstance(value, list | tuple | set):
        for item in value:
            yield from _texts_in(item)


def _source_of(function: Any) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        code = getattr(function, "__code__", None)
        if code:
            return repr((code.co_code, code.co_names))
        return getattr(function, "__qualname__", type(function).__name__)


def _code_of(factory: Any) -> bytes:
    """Its source, with its arguments and plain closed-over values. Stored runs hold a digest of these very bytes."""
    function = getattr(factory, "func", factory)
    source = _source_of(function).encode()
    closed_over = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    plain = [value for value in closed_over if isinstance(value, str | int | float | tuple)]
    arguments = (
        getattr(factory, "args", ()),
        getattr(factory, "keywords", {}),
        getattr(function, "__defaults__", ()),
    )
    try:
        return source + pickle.dumps((arguments, plain), PICKLE_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError):
        return source


def _factory_in(path: Path, attribute: str) -> Factory:
    """The file is run afresh, so nothing in it carries over from one episode to the next."""
    module = types.ModuleType(USER_MODULE)
    module.__file__ = str(path)
    sys.modules[USER_MODULE] = module
    import_from(str(path.parent))
    try:
        code = compile(path.read_bytes(), path, "exec", dont_inherit=True)
        exec(code, vars(module))
    except Exception as error:
        raise InputError(f"{path}: fails to load: {type(error).__name__}: {error}") from None
    if not callable(getattr(module, attribute, None)):
        hint = suggestion(attribute, [key for key in vars(module) if not key.startswith("_")])
        raise InputError(f"{path}: has no function or class {attribute!r}{hint}")
    return getattr(module, attribute)
