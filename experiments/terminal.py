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
    from experiments.episode import Episode, Row

LOG_WIDTH = 160  # characters, where there is no terminal to measure


def print_table(table: list[list[str]], title: str, numeric: bool = True) -> None:
    """Print a table whose cells stay plain text.

    Args:
        table: The header, then the rows.
        title: Goes above it.
        numeric: Whether the columns after the first are aligned to the right.
    """
    header, *rows = table
    drawn = Table(title=Text(title), box=box.SIMPLE_HEAD, title_justify="left", pad_edge=False)
    for position, name in enumerate(header):
        drawn.add_column(Text(name), justify="right" if numeric and position > 0 else "left", overflow="fold")
    for row in rows:
        drawn.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else LOG_WIDTH).print(drawn)


def print_ranking(rows: "list[Row]", title: str, markdown: bool = False) -> None:
    """Print the ranking of one case, and what a reader of it must know.

    Args:
        rows: Its episodes.
        title: Goes above it.
        markdown: Whether the table is written for a page.
    """
    from experiments.report.tables import as_markdown, close_calls, notes_on, ranking_table

    title = f"{title}, {len({row['seed'] for row in rows})} seeds"
    if markdown:
        print(f"{title}\n\n{as_markdown(ranking_table(rows))}")
    else:
        print_table(ranking_table(rows), title)
    for call in close_calls(rows):
        print(call)
    first_failures = {row["policy"]: row for row in reversed(rows) if row["failed"]}
    for policy, row in first_failures.items():
        print(f"Warning: {policy} failed, first on seed {row['seed']}: {row['error']}", file=sys.stderr)
    for note in notes_on(rows):
        print(f"Warning: {note}", file=sys.stderr)


def print_run(folder: Path) -> None:
    """Print the ranking of each case that the last experiment asked for, and draw the folder's.

    Args:
        folder: A run folder.
    """
    from experiments.report.page import rows_by_case, write_ranking_plots
    from experiments.report.tables import title_of
    from experiments.run_folder import Run

    run = Run(folder)
    asked = run.asked()
    for position, rows in rows_by_case(asked):
        print_ranking(rows, title_of(*asked.cases[position]))
    n_others = len(run.stored()) - len(asked.stored())
    if n_others:
        print(f"The folder and its files also hold {n_others} episodes that this command did not ask for.")
    print(f"Episodes: {folder / 'episodes.csv'}")
    print(f"Plot: {', '.join(map(str, write_ranking_plots(run)))}")
    print(f"For the full report: adn report {folder}")


def print_episode(case: Case, seed: int, episode: "Episode") -> None:
    """Print an episode's schedule, and then its row.

    Args:
        case: The case played.
        seed: The episode's seed.
        episode: It must not have failed.
    """
    from experiments.episode import replayed
    from experiments.schedule import schedule

    snapshots = [snapshot for snapshot, _ in replayed(case, seed, episode.trace)]
    for clock, text in schedule(case, snapshots):
        print(f"{clock}  {text}")
    print()
    for key, value in episode.row.items():
        is_unused_cost = key.startswith("cost_") and not value
        if key == "failed" or is_unused_cost:
            continue
        print(f"{key}: {value:.6g}" if isinstance(value, float) else f"{key}: {value}")
