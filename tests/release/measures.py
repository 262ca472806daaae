"""What is pinned of a release, measured in the same way on that release and on today's code."""

import importlib
import inspect

import gymnasium
import numpy as np
import typer

import adn_env

PACKAGES = ("adn_env", "baselines", "agents", "experiments")
NAMED_IN_THE_DOCS = (
    "adn_env.compiled:kernel",
    "adn_env.records:Scenario",
    "adn_env.records:State",
    "adn_env.records:World",
    "baselines.model.frame:Frame",
    "baselines.planner:Planner",
    "experiments.cli:main",
    "experiments.safety:stress",
)
SEED = 100
ACTION_SIZES = {"hold": 0.0, "calm": 0.53, "wild": 1.0}  # entries within 0.5 of zero ask for little


def fixed_actions(shape, style):
    numbers = np.random.RandomState(0)  # its stream is the same in every NumPy release
    while True:
        yield (ACTION_SIZES[style] * numbers.uniform(-1, 1, shape)).astype(np.float32)


def feature_sums(env, observation):
    """For each feature, a sum over its elements with a different weight on each."""
    sums = []
    for table, part in env.observation_slices.items():
        if part.stop > part.start:
            values = observation[part].reshape(-1, len(adn_env.FEATURES[table]))
            sums.extend((2 + np.sin(np.arange(len(values)))) @ values)
    return sums


def episode(case, style):
    """The first and last observations whole, and each step's reward, cost parts and feature sums."""
    env = gymnasium.make("adn_env:ADNRestoration-v0", case=case).unwrapped
    first, _ = env.reset(seed=SEED)
    rewards, costs, sums = [], [], []
    for action in fixed_actions(env.action_space.shape, style):
        observation, reward, terminated, _, info = env.step(action)
        rewards.append(reward)
        costs.append(list(info["cost_parts"].values())[:7])
        sums.append(feature_sums(env, observation))
        if terminated:
            break
    return {"first": first, "last": observation, "rewards": rewards, "costs": costs, "sums": np.float32(sums)}


def layout(case):
    """Where each part lies in the action and in the observation."""
    env = adn_env.ADNRestorationEnv(case)
    parts = {"action": env.action_slices, "observation": env.observation_slices}
    return {
        f"{kind} {name}": [part.start, part.stop]
        for kind, slices in parts.items()
        for name, part in slices.items()
        if part.stop > part.start
    }


def cost_of(case, policy):
    simulation, cost = adn_env.Simulation(case, SEED), 0.0
    while not simulation.done:
        cost += simulation.step(policy(simulation.view()))["cost"]
    return cost


def rewards_from_here(env):
    actions = fixed_actions(env.action_space.shape, "calm")
    return np.ravel([env.step(next(actions))[1] for _ in range(3)]).tolist()


def parameters(function):
    """Each one's name, kind and default, as far as that is a plain value."""
    if hasattr(function, "model_rebuild"):
        function.model_rebuild()  # a deferred pydantic model has no signature yet
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return []
    described = []
    for each in signature.parameters.values():
        plain = isinstance(each.default, bool | int | float | str | tuple | None)
        field = getattr(function, "model_fields", {}).get(each.name)
        if field and field.default_factory:  # early pydantic shows None for these
            plain = False
        default = "required" if each.default is each.empty else repr(each.default) if plain else "optional"
        described.append(f"{each.name}|{each.kind.name}|{default}")
    return described


def public_objects():
    """By `module:name`, with the members that our own classes define."""
    names = [f"{package}:{name}" for package in PACKAGES for name in importlib.import_module(package).__all__]
    for name in [*names, *NAMED_IN_THE_DOCS]:
        yield name
        found = resolve(name)
        own_classes = [each for each in getattr(found, "__mro__", ()) if each.__module__.startswith(PACKAGES)]
        members = {member for each in own_classes for member in vars(each) if not member.startswith("_")}
        yield from (f"{name}.{member}" for member in sorted(members))


def resolve(name):
    module, _, path = name.partition(":")
    found = importlib.import_module(module)
    for part in path.split("."):
        found = getattr(found, part)
    return found


def flags():
    """Each command's arguments by position, and its options by flag, with their defaults."""
    from experiments.cli import app

    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        for position, each in enumerate(command.params):
            spellings = [*each.opts, *each.secondary_opts] if each.param_type_name == "option" else [position]
            for spelling in spellings:
                found[f"{name} {spelling}"] = "required" if each.required else repr(each.default)
    return found


def fields():
    """The names that a program reads from a View, an `info` and a snapshot."""
    env = adn_env.ADNRestorationEnv("tpc84-storm")
    env.reset(seed=SEED)
    info = env.step(np.zeros(env.action_space.shape))[-1]
    view = env.view()
    found = {"info": list(info), "env": [name for name in vars(env) if not name.startswith("_")]}
    found |= {f"info.{name}": list(value) for name, value in info.items() if isinstance(value, dict)}
    found |= {f"FEATURES.{name}": list(features) for name, features in adn_env.FEATURES.items()}
    for name, arrays in {"world": view.world, "state": view.state}.items():
        found |= {f"{name}.{table}": list(rows.dtype.names or ()) for table, rows in arrays._asdict().items()}
    snapshot = env.snapshot()
    found["snapshot"] = list(snapshot)
    found |= {f"snapshot.{name}": list(rows[0]) for name, rows in snapshot.items() if isinstance(rows, list)}
    return found
