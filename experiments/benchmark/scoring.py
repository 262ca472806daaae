"""Play a policy on a suite, and set its episodes beside the baselines'."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from adn_env import InputError
from adn_env.planning import Track, silently, write_atomically
from experiments.benchmark.suite import DEFAULT_SUITE, Suite, load_suite, stored_text
from experiments.episode import Row
from experiments.evaluation import evaluate
from experiments.experiment import TIMEOUT_S, Experiment, GivenPolicy
from experiments.oracle_columns import check_bound
from experiments.plain_csv import plain_csv
from experiments.report import figures
from experiments.report.tables import ranking_numbers
from experiments.statistics import summarise

ALL = "all"
ORACLE = "oracle"
SAME_SHARE = 1e-6  # costs within this share of each other are the same
REPLAYED_FILE = "replayed.csv"
RANKING_FILE = "ranking.csv"


class Score(NamedTuple):
    """The result on one case."""

    case: str
    rows: list[Row]  # one for each episode, as from `evaluate`. Stored ones have fewer columns
    played: list[str]  # the labels of the policies that were played here, and so timed on this machine
    differences: list[str]  # a sentence for each baseline whose replay did not cost what is stored


def benchmark(
    policy: GivenPolicy | None = None,
    out: str | os.PathLike[str] = "runs/benchmark",
    suite: str = DEFAULT_SUITE,
    cases: Sequence[str] | None = None,
    replay: Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    timeout_s: float = TIMEOUT_S,
    track: Track = silently,
    replace: bool = False,
) -> list[Score]:
    """Score a policy on a suite, beside the baselines. With nothing to play, nothing is written.

    Args:
        policy: A built-in name, a path or a factory, as for `Experiment.of`. None gives the baselines alone.
        out: Gets a folder named after the suite, with a run folder and a plot for each case, and `ranking.csv`.
        suite: Its name, with its version.
        cases: Some of the suite's; by default, all.
        replay: Baselines to play again, or `["all"]`. Their new episodes are checked against the stored ones, and take
            their place.
        workers: As for `evaluate`.
        scheduler: Likewise.
        timeout_s: An episode that takes longer has failed.
        track: Shows progress.
        replace: As for `evaluate`.
    """
    loaded = load_suite(suite)
    chosen = loaded.chosen_cases(cases)
    _check_replayed(replay, {baseline for case in chosen for baseline in loaded.baselines[case]})
    own = {} if policy is None else {_label_of(policy, loaded): policy}
    folder = Path(out) / loaded.name
    stored = loaded.stored_rows()

    scores = []
    for case in chosen:
        replayed = {name: name for name in loaded.baselines[case] if name in replay or ALL in replay}
        rows = []
        if own or replayed:
            experiment = Experiment.of(case, own | replayed, loaded.seeds[case], timeout_s=timeout_s)
            rows = evaluate(experiment, folder / case, workers, scheduler, track, replace)
        own_stored = [row for row in stored if row["case"] == case]
        differences = list(_differences(own_stored, [row for row in rows if row["policy"] in replayed]))
        rows += [row for row in own_stored if row["policy"] not in replayed]
        _set_against_oracle(rows)
        scores.append(Score(case=case, rows=rows, played=[*own, *replayed], differences=differences))
    if own or replay:
        _write_files(folder, loaded, scores)
    return scores


def _check_replayed(replay: Sequence[str], baselines: set[str]) -> None:
    for name in replay:
        if name not in (ALL, *baselines):
            raise InputError(f"replay: expected {ALL} or some of {', '.join(sorted(baselines))}, got {name!r}")


def _label_of(policy: GivenPolicy, suite: Suite) -> str:
    """It is never a baseline's, nor taken for `greedy` as the reference."""
    label = getattr(policy, "__name__", "policy") if callable(policy) else str(policy)
    is_taken = any(label.lower() in baselines for baselines in suite.baselines.values())
    return f"{label} (yours)" if is_taken else label


def _differences(stored: list[Row], replayed: list[Row]) -> Iterator[str]:
    stored_costs = {(row["policy"], row["seed"]): row["cost"] for row in stored}
    for policy in dict.fromkeys(row["policy"] for row in replayed):
        pairs = [
            (row["seed"], row["cost"], stored_costs.get((policy, row["seed"]), math.nan))
            for row in replayed
            if row["policy"] == policy
        ]
        differing = [pair for pair in pairs if not math.isclose(pair[1], pair[2], rel_tol=SAME_SHARE)]
        if differing:
            seed, cost, stored_cost = differing[0]
            yield (
                f"{policy} differs from its stored episodes on {len(differing)} of {len(pairs)} seeds; "
                f"on seed {seed} it costs {cost:.8g}, and {stored_cost:.8g} is stored"
            )


def _set_against_oracle(rows: list[Row]) -> None:
    """Give the rows of one case their `oracle_gap`, and hold the bound against each seed's cheapest play."""
    for oracle in (row for row in rows if row["policy"] == ORACLE and not row["failed"]):
        same_seed = [row for row in rows if row["seed"] == oracle["seed"]]
        for row in same_seed:
            row["oracle_gap"] = row["cost"] - oracle["cost"]
        cheapest = min(same_seed, key=lambda row: row["cost"])
        check_bound(oracle, cheapest["cost"], cheapest["policy"])


def _write_files(folder: Path, suite: Suite, scores: list[Score]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    table = []
    replayed = []
    for score in scores:
        header, *lines = ranking_numbers(score.rows)
        table += [[suite.name, score.case, *line] for line in lines]
        replayed_labels = set(score.played).intersection(suite.baselines[score.case])
        replayed += [row for row in score.rows if row["policy"] in replayed_labels]
        summary = summarise(score.rows)
        figure = figures.ranking(summary, figures.colours_of(sorted(line["policy"] for line in summary)))
        write_atomically(folder / f"{score.case}.png", figures.encoded(figure, "png"))
    write_atomically(folder / RANKING_FILE, plain_csv([["suite", "case", *header], *table]))
    if replayed:
        write_atomically(folder / REPLAYED_FILE, stored_text(replayed))
