"""The commands that train agents, and record demonstrations for them."""

from pathlib import Path
from typing import Annotated

import typer

from adn_env import load_case, random_feeder
from adn_env.planning import DEFAULT_CASE, REWARDS, CaseLike, with_progress
from experiments.cli.options import CaseName, Out, Overrides, parse_overrides

Recorders = Annotated[int, typer.Option(min=1, help="Processes that record demonstrations, or a scorer's threads.")]


def _names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def train(
    case: Annotated[str, typer.Argument(help="A built-in case or a folder; or several, with commas.")] = DEFAULT_CASE,
    *,
    out: Out,
    algo: Annotated[str | None, typer.Option(help="ppo (the default), maskable-ppo or sac.")] = None,
    steps: Annotated[int | None, typer.Option(help="In all; raise it to train a folder further.")] = None,
    seed: int | None = None,
    network: Annotated[str | None, typer.Option(help="graph (PPO's default), mlp or scorer.")] = None,
    settings: Annotated[Path | None, typer.Option(help="A TOML file; the other options override it.")] = None,
    overrides: Overrides = None,
    workers: Recorders = 1,
    random_feeders: Annotated[int, typer.Option(min=0, help="Mix in the random feeders of seeds 0, 1 and so on.")] = 0,
    observation: Annotated[str | None, typer.Option(help="flat (the default) or dict.")] = None,
    action: Annotated[str | None, typer.Option(help="box, or discrete as for maskable-ppo.")] = None,
    reward: Annotated[str | None, typer.Option(help=f"{', '.join(REWARDS)}, or file.py:function.")] = None,
    tables: Annotated[str | None, typer.Option(help="Those to observe, such as clock,job_facts.")] = None,
    forecast_steps: Annotated[int | None, typer.Option(help="How many steps each forecast covers.")] = None,
    shortlist: Annotated[
        int | None, typer.Option(help="Crews choose among so many jobs, by rank; 0 for all, by slot.")
    ] = None,
    learn: Annotated[str | None, typer.Option(help="Some of crews, switches, storage and trucks.")] = None,
    by: Annotated[str | None, typer.Option(help="The planner that does the rest; greedy by default.")] = None,
    in_turn: Annotated[bool | None, typer.Option(help="With --learn crews: choose one job at a time.")] = None,
) -> None:
    """Train an agent. The same command resumes from the last checkpoint; the folder then works as a policy."""
    import agents

    options = {
        "algo": algo,
        "steps": steps,
        "seed": seed,
        "network": network,
        "observation": observation,
        "action": action,
        "reward": reward,
        "tables": _names(tables),
        "forecast_steps": forecast_steps,
        "shortlist": shortlist,
        "learn": _names(learn),
        "by": by,
        "in_turn": in_turn,
    }
    given = {key: value for key, value in options.items() if value is not None}
    chosen = agents.load_settings(settings, **given)
    names = [case] if Path(case).exists() else _names(case) or []  # a folder's own name may have a comma
    members: list[CaseLike] = [*names, *map(random_feeder, range(random_feeders))]
    cases = [load_case(member, parse_overrides(overrides)) for member in members]
    curve = agents.train(cases, out, chosen, workers, with_progress)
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
