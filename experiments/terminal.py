"""What the `adn` command prints."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from adn_env import Case

if TYPE_CHECKING:
    from experiments.episode import Episode


def print_table(table: list[list[str]], title: str, numeric: bool = True) -> None:
    drawn = Table(title=Text(title), box=box.SIMPLE_HEAD, title_justify="left", pad_edge=False)
    for position, name in enumerate(table[0]):
        drawn.add_column(Text(name), justify="right" if position and numeric else "left", overflow="fold")
    for row in table[1:]:
        drawn.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 160).print(drawn)


def print_run(folder: Path) -> None:
    """Print the ranking of each case that the last experiment asked for, and draw the folder's.

    Args:
        folder: A run folder.
    """
    from experiments.report.page import rows_by_case, write_ranking_plots
    from experiments.report.tables import notes_on, ranking_table, title_of
    from experiments.run_folder import Run

    run = Run(folder)
    asked = run.asked()
    for position, rows in rows_by_case(asked):
        n_seeds = len({row["seed"] for row in rows})
        print_table(ranking_table(rows), f"{title_of(*asked.cases[position])}, {n_seeds} seeds")
        first_failures = {row["policy"]: row for row in reversed(rows) if row["failed"]}
        for policy, row in first_failures.items():
            print(f"Warning: {policy} failed, first on seed {row['seed']}: {row['error']}", file=sys.stderr)
        for note in notes_on(rows):
            print(f"Warning: {note}", file=sys.stderr)
    if n_others := len(run.stored()) - len(asked.stored()):
        print(f"The folder and its files also hold {n_others} episodes that this command did not ask for.")
    print(f"Episodes: {folder / 'episodes.csv'}")
    print(f"Plot: {', '.join(map(str, write_ranking_plots(run)))}")
    print(f"For the full report: adn report {folder}")


def print_episode(case: Case, seed: int, episode: "Episode") -> None:
    from experiments.episode import replayed
    from experiments.schedule import schedule

    for clock, text in schedule(case, [snapshot for snapshot, _ in replayed(case, seed, episode.trace)]):
        print(f"{clock}  {text}")
    print()
    for key, value in episode.row.items():
        if key != "failed" and (value or not key.startswith("cost_")):
            print(f"{key}: {value:.6g}" if isinstance(value, float) else f"{key}: {value}")
