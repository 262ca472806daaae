"""Run an experiment into a folder: play what it does not hold yet, and write the tables."""

import json
import os
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from adn_env import InputError
from adn_env.planning import Track, locked_folder, n_cores, silently, write_atomically
from experiments.episode import Row
from experiments.executors import run_locally, run_on_dask
from experiments.experiment import Experiment
from experiments.growth import make_room
from experiments.manifest import MARKER, Manifest
from experiments.notices import warn
from experiments.preparation import PreparedPolicy, prepare
from experiments.provenance.code import Installation
from experiments.provenance.maker import Maker, combined, listed
from experiments.run_folder import VERSIONS_FILE, Run, first_files, versions, write_table
from experiments.statistics import compare_pairs, summarise
from experiments.worker import Task, warm_up

MAX_STARTS = 3  # a run starts again when something that a policy depends on changes under it


class _ChangedInMidRun(Exception):
    """An episode was made by something else than its policy's earlier ones. The message says what."""


def evaluate(
    experiment: Experiment | str | os.PathLike[str],
    out: str | os.PathLike[str],
    workers: int | None = None,
    scheduler: str | None = None,
    track: Track = silently,
    replace: bool = False,
) -> list[Row]:
    """Play the episodes that a folder lacks or that are outdated, and write its tables.

    Args:
        experiment: An experiment, or its TOML file.
        out: A new folder, or a run folder to finish or to add to.
        workers: How many local processes play; by default, one for each core.
        scheduler: The address or file of a Dask scheduler, whose workers then play.
        track: Shows progress.
        replace: Whether a policy whose own file, code or options changed takes the place of the one that the folder
            holds under its label, whose episodes are set aside. Otherwise that is refused.

    Returns:
        A row for each episode of the experiment, whatever else the folder holds.
    """
    if not isinstance(experiment, Experiment):
        experiment = Experiment.load(experiment)
    if workers is not None and workers < 1:
        raise InputError(f"workers: expected at least 1, got {workers}")

    folder = Path(out)
    cases = list({variant.case.name: variant.case for variant in experiment.variants}.values())
    for start in range(MAX_STARTS):
        installation = Installation()
        policies = [prepare(spec, cases, experiment.seeds[0], folder, installation) for spec in experiment.policies]
        manifest = Manifest.of(experiment, [policy.identity for policy in policies])
        with locked_folder(folder, MARKER, manifest.as_json(), first_files(experiment)):
            makers = make_room(folder, experiment, policies, installation, replacing=replace or start > 0)
            run = Run(folder)
            try:
                _play_missing(run.asked(), experiment, policies, makers, workers, scheduler, track)
            except _ChangedInMidRun as error:
                change = str(error)
                warn(f"{change} changed during the run")
                continue
            _write_tables(run)
            return run.asked().rows()
    raise InputError(
        f"{change} keeps changing, or differs between this process and its workers, so the episodes would not be of "
        "one version; evaluate a copy that stays as it is. If a program that the policy starts writes the file, "
        "keep it in a folder from Python's `tempfile`"
    )


def _play_missing(
    run: Run,
    experiment: Experiment,
    policies: Sequence[PreparedPolicy],
    makers: Sequence[Maker],
    workers: int | None,
    scheduler: str | None,
    track: Track,
) -> None:
    """Store each episode as it ends, unless it disagrees with what made its policy's others."""
    stored = run.stored()
    keys = [key for key in run.keys() if key not in stored]  # noqa: SIM118
    if not keys:
        return
    write_atomically(run.folder / VERSIONS_FILE, json.dumps(versions(), indent=1))
    tasks = [
        Task(
            case=experiment.variants[key.case].case,
            policy=policies[key.policy].packed,
            seed=key.seed,
            timeout_s=experiment.timeout_s,
        )
        for key in keys
    ]
    if scheduler:
        results = run_on_dask(tasks, scheduler)
    else:
        warm_up(tasks[0].case)  # or every worker would compile the same kernels
        results = run_locally(tasks, workers or n_cores())

    so_far = [combined([maker]) for maker in makers]
    with closing(results):
        for position, played in track(results, "Episodes", len(tasks)):
            policy = keys[position].policy
            so_far[policy].add(played.maker)
            changed = so_far[policy].unsteady()
            if changed:
                raise _ChangedInMidRun(f"{policies[policy].spec.label}: {listed(changed)}")
            maker = combined([policies[policy].maker, played.maker])
            # So that the episode stands alone, it also names the files that it read and that others wrote.
            maker.written |= so_far[policy].written.intersection(part.name for part in maker.parts)
            run.store(keys[position], played.episode, maker)


def _write_tables(run: Run) -> None:
    compared = run.compared_rows()
    write_table(run.folder / "episodes.csv", run.rows())
    write_table(run.folder / "summary.csv", summarise(compared))
    write_table(run.folder / "pairs.csv", compare_pairs(compared))
