"""The commands that train agents, and record demonstrations for them."""

from pathlib import Path
from typing import Annotated

import typer

from adn_env import load_case
from adn_env.planning import DEFAULT_CASE, with_progress
from experiments.cli.options import CaseName, Out, Overrides, parse_overrides

Recorders = Annotated[int, typer.Option(min=1, help="Processes that record demonstrations.")]


def train(
    case: CaseName = DEFAULT_CASE,
    *,
    out: Out,
    algo: Annotated[str | None, typer.Option(help="ppo (the default) or sac.")] = None,
    steps: Annotated[int | None, typer.Option(help="In all; raise it to train a folder further.")] = None,
    seed: int | None = None,
    network: Annotated[str | None, typer.Option(help="graph (PPO's default) or mlp.")] = None,
    settings: Annotated[Path | None, typer.Option(help="A TOML file; the other options override it.")] = None,
    overrides: Overrides = None,
    workers: Recorders = 1,
) -> None:
    """Train an agent. The same command resumes from the last checkpoint; the folder then works as a policy."""
    import agents

    options = {"algo": algo, "steps": steps, "seed": seed, "network": network}
    given = {key: value for key, value in options.items() if value is not None}
    chosen = agents.load_settings(settings, **given)
    curve = agents.train(load_case(case, parse_overrides(overrides)), out, chosen, workers, with_progress)
    untrained = curve[0]
    best = min(curve, key=lambda row: row["validation_cost"])
    print(
        f"Validation cost: {untrained['validation_cost']:,.0f} untrained, {best['validation_cost']:,.0f} at best, "
        f"after {best['steps']:,} steps."
    )
    print(f"That agent is in {out}, which works as a policy.")


def record(
    case: CaseName = DEFAULT_CASE,
    *,
    dataset: Annotated[str, typer.Option(help="A Minari id, such as adn/mpc-v0.")],
    policy: str = "mpc",
    seeds: str = "10000-10099",
    workers: Recorders = 1,
) -> None:
    """Record a planner's episodes as a Minari dataset."""
    import agents
    from experiments.experiment import parse_seeds

    loaded = load_case(case)
    chosen = parse_seeds(seeds)
    episodes = with_progress(agents.record(loaded, policy, chosen, workers), "Episodes", len(chosen))
    print(agents.export_minari(loaded, episodes, dataset, policy).storage.data_path)
