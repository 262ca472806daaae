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
    from experiments.report.page import rows_by_case, write_ranking_plots
    from experiments.report.tables import ranking_table, title_of
    from experiments.run_folder import Run

    run = Run(folder)
    for position, rows in rows_by_case(run):
        print_table(ranking_table(rows), f"{title_of(*run.cases[position])}, {len(run.seeds)} seeds")
        for policy, row in {row["policy"]: row for row in reversed(rows) if row["failed"]}.items():
            print(f"Warning: {policy} failed, first on seed {row['seed']}: {row['error']}", file=sys.stderr)
        for policy in dict.fromkeys(row["policy"] for row in rows if row["fallbacks"]):
            print(f"Warning: {policy} fell back on greedy in some steps; see the column fallbacks", file=sys.stderr)
    print(f"Episodes: {folder / 'episodes.csv'}\nPlot: {', '.join(map(str, write_ranking_plots(run)))}")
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
