"""Run an experiment into a folder, or finish one that was cut short."""

import os
from contextlib import closing
from pathlib import Path

from adn_env import InputError
from adn_env.batch import n_cores
from adn_env.disk import claimed_folder
from adn_env.progress import Track, silently
from experiments.episode import Row, make_policy
from experiments.executors import run_locally, run_on_dask
from experiments.experiment import Experiment
from experiments.run_folder import MARKER, Run, first_files, identity, write_table
from experiments.statistics import compare_pairs, summarise
from experiments.worker import Task, warm_up


def evaluate(
    experiment: Experiment | str | os.PathLike[str],
    out: str | os.PathLike[str],
    workers: int | None = None,
    scheduler: str | None = None,
    track: Track = silently,
) -> list[Row]:
    """Play the episodes that `out` does not hold yet, and return a row for each episode of the experiment.

    `workers` local processes play them, one for each core by default, or the Dask cluster at `scheduler`.
    """
    experiment = experiment if isinstance(experiment, Experiment) else Experiment.load(experiment)
    if workers is not None and workers < 1:
        raise InputError(f"workers: expected at least 1, got {workers}")
    for case in {variant.case.name: variant.case for variant in experiment.variants}.values():
        for spec in experiment.policies:
            try:
                make_policy(spec, case, experiment.seeds[0])  # refuse wrong options before any work is done
            except InputError:
                raise
            except Exception:  # a user's factory that raises fails its own episodes
                continue
    with claimed_folder(Path(out), MARKER, identity(experiment), first_files(experiment)):
        run = Run(out)
        if keys := [key for key in run.keys() if run.episode(key, "row") is None]:  # noqa: SIM118
            tasks = [
                Task(experiment.variants[case].case, experiment.policies[policy], seed, experiment.timeout_s)
                for case, policy, seed in keys
            ]
            if not scheduler:
                warm_up(tasks[0].case)  # or every worker would compile the same kernels
            with closing(
                run_on_dask(tasks, scheduler) if scheduler else run_locally(tasks, workers or n_cores())
            ) as results:
                for position, episode in track(results, "Episodes", len(tasks)):
                    run.store(keys[position], episode)
        rows = run.rows()
        write_table(run.folder / "episodes.csv", rows)
        write_table(run.folder / "summary.csv", summarise(rows))
        write_table(run.folder / "pairs.csv", compare_pairs(rows))
    return rows
