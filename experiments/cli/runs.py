"""The commands that play episodes, and report on them."""

from pathlib import Path
from typing import Annotated

import typer

from adn_env import load_case
from adn_env.planning import DEFAULT_CASE, with_progress, write_folder_atomically
from experiments.cli.options import (
    AsJson,
    CaseName,
    Layout,
    Out,
    Overrides,
    Replace,
    Scheduler,
    TimeoutS,
    Workers,
    parse_overrides,
)
from experiments.cli.printing import print_facts, warn
from experiments.terminal import print_episode, print_run, print_table


def run(
    case: CaseName = DEFAULT_CASE,
    policy: Annotated[
        str,
        typer.Option(help="Such as mpc, 'mpc(alpha=0.8)', a training folder or file.py:factory."),
    ] = "greedy",
    seed: Annotated[int, typer.Option(help="The disaster.")] = 0,
    overrides: Overrides = None,
    out: Annotated[Path | None, typer.Option(help="A new folder for the schedule, charts and an animation.")] = None,
    figures: Annotated[str, typer.Option(help="The charts there: png, svg or pdf.")] = "png",
    layout: Layout = "auto",
) -> None:
    """Play one episode, and print its switching and dispatch schedule."""
    from experiments.episode import make_policy, play
    from experiments.policies import PolicySpec
    from experiments.worker import warm_up

    loaded = load_case(case, parse_overrides(overrides))
    spec = PolicySpec.of(label=policy, given=policy, folder=Path())
    player = make_policy(spec, loaded, seed)
    if out is not None:
        _check_output(out, figures, layout)
    warm_up(loaded)
    episode = play(loaded, player, seed, with_progress)
    print_episode(loaded, seed, episode)
    if out is not None:
        from experiments.report.episode_files import write_episode

        names = write_episode(out, loaded, policy, seed, episode, figures, layout, with_progress)
        print(f"\nIn {out}: {', '.join(names)}")


def _check_output(folder: Path, figures: str, layout: str) -> None:
    """Before the episode, which can take long."""
    from adn_env.planning import check_layout
    from experiments.report.figures import check_kind

    check_kind(figures)
    check_layout(layout)
    write_folder_atomically(folder, {})


def compare(
    case: CaseName = DEFAULT_CASE,
    *,
    policies: Annotated[str, typer.Option(help="Separated by commas.")] = "hold,greedy,ppo,mpc",
    seeds: Annotated[str, typer.Option(help="Such as 0-19,25.")] = "0-99",
    out: Out,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    timeout_s: TimeoutS = 1800.0,
    replace: Replace = False,
) -> None:
    """Play policies on the same seeds. Only the episodes that the folder lacks are played."""
    from experiments import Experiment, evaluate
    from experiments.policies import split_policies

    experiment = Experiment.of(
        case,
        policies=split_policies(policies),
        seeds=seeds,
        overrides=parse_overrides(overrides),
        timeout_s=timeout_s,
    )
    evaluate(experiment, out, workers=workers, scheduler=scheduler, track=with_progress, replace=replace)
    print_run(out)


def evaluate_file(
    file: Path,
    out: Out,
    workers: Workers = None,
    scheduler: Scheduler = None,
    replace: Replace = False,
) -> None:
    """Run an experiment file: cases, policies, seeds and sweeps."""
    from experiments import evaluate

    evaluate(file, out, workers=workers, scheduler=scheduler, track=with_progress, replace=replace)
    print_run(out)


def report(
    folder: Path,
    seed: Annotated[int | None, typer.Option(help="The episode to replay; the median one by default.")] = None,
    figures: Annotated[str | None, typer.Option(help="Also write the figures as svg, pdf or png.")] = None,
    gif: Annotated[
        str | None,
        typer.Option(metavar="POLICY", help="Also write this policy's episode as a GIF."),
    ] = None,
    layout: Layout = "auto",
) -> None:
    """Write a run's HTML report, and its tables as CSV and LaTeX."""
    from experiments import Run, write_gif, write_report

    print(write_report(folder, seed, figures, with_progress, layout))
    if gif:
        for position in range(len(Run(folder).cases)):
            print(write_gif(folder, gif, seed, position, layout))


def reproduce(
    study: Annotated[str, typer.Argument(help="rolling-horizon, mobile-storage, multi-step or crew-mpc.")],
    out: Annotated[Path | None, typer.Option(help="runs/STUDY by default.")] = None,
    seeds: Annotated[str | None, typer.Option(help="Each study has its own default.")] = None,
    workers: Workers = None,
) -> None:
    """Repeat a paper's study, and set its findings beside ours."""
    from experiments import studies

    folder = out or Path("runs", study)
    findings = studies.reproduce(study, folder, seeds, workers, with_progress)
    print_table(studies.as_table(findings), study, numeric=False)
    print(f"Tables and figures: {folder}")


def bench(
    case: CaseName = DEFAULT_CASE,
    seconds: Annotated[float, typer.Option(help="For each figure.")] = 3.0,
    memory: Annotated[bool, typer.Option(help="Also run 1,000 environments for a million steps.")] = True,
    as_json: AsJson = False,
) -> None:
    """Measure speed and memory, beside Grid2Op if the `bench` extra is installed, and with phases beside OpenDSS."""
    from experiments.bench import bench as measure

    loaded = load_case(case)
    figures = measure(loaded, seconds, memory, with_progress)
    print_facts({key: float(f"{value:.3g}") for key, value in figures.items()}, as_json)
    if "peer_steps_per_s" not in figures:
        warn("Grid2Op is not installed, so there are no ratios to it; install adn-env with its `bench` extra")
    if loaded.has_phases and "opendss_solves_per_s" not in figures:
        warn("dss-python is not installed, so there are no ratios to OpenDSS")
