"""The command that scores a policy on a suite."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from adn_env.planning import with_progress
from experiments.cli.options import Replace, Scheduler, TimeoutS, Workers
from experiments.terminal import print_ranking

DIFFERENT = 1  # the exit code, if a replay does not give the stored costs


def benchmark(
    policy: Annotated[
        str | None,
        typer.Option(help="Such as file.py:factory or a training folder. Without one, the baselines alone."),
    ] = None,
    suite: Annotated[str, typer.Option(help="With its version.")] = "small-1",
    cases: Annotated[str | None, typer.Option(help="Some of the suite's, separated by commas.")] = None,
    replay: Annotated[str | None, typer.Option(help="Baselines to play again and check, or all.")] = None,
    out: Annotated[Path, typer.Option(help="The folder to write.")] = Path("runs/benchmark"),
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the tables as Markdown.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    timeout_s: TimeoutS = 1800.0,
    replace: Replace = False,
) -> None:
    """Score a policy on a suite of cases and seeds, beside the baselines' stored episodes."""
    from experiments import benchmark as suites
    from experiments.policies import split_policies

    replayed = split_policies(replay or "")
    scores = suites.benchmark(
        policy,
        out,
        suite=suite,
        cases=split_policies(cases or ""),
        replay=replayed,
        workers=workers,
        scheduler=scheduler,
        timeout_s=timeout_s,
        track=with_progress,
        replace=replace,
    )
    for score in scores:
        print_ranking(score.rows, f"{suite}: {score.case}", markdown)
    if any(row["policy"] not in score.played for score in scores for row in score.rows):
        print(f"Stored episodes were timed on {suites.load_suite(suite).machine}; --replay times them here.")
    if policy is not None or replayed:
        print(f"Episodes, plots and ranking.csv: {out / suite}")

    differences = [f"{score.case}: {sentence}" for score in scores for sentence in score.differences]
    for sentence in differences:
        print(f"Error: {sentence}", file=sys.stderr)
    if differences:
        raise typer.Exit(DIFFERENT)
    if replayed:
        print("Each replayed episode cost what is stored.")
