"""What `adn run --out` keeps of one episode."""

from html import escape
from pathlib import Path

from adn_env import Case
from adn_env.planning import Track, clock_text, network_figure, silently, write_folder_atomically
from experiments.episode import Episode, replayed, served_share
from experiments.plain_csv import plain_csv
from experiments.report import figures
from experiments.report.animation import animation
from experiments.report.markup import html_page
from experiments.report.replay import replay_box
from experiments.schedule import events_of


def write_episode(
    folder: Path,
    case: Case,
    policy: str,
    seed: int,
    episode: Episode,
    export: str = "png",
    layout: str = "auto",
    track: Track = silently,
) -> list[str]:
    """Write all of an episode's files or none, and return their names.

    Args:
        folder: New or empty.
        case: The case played.
        policy: Its label.
        seed: The episode's seed.
        episode: It must not have failed.
        export: The kind of the figures: `svg`, `pdf` or `png`.
        layout: As for `render_rgb`.
        track: Shows progress.
    """
    snapshots = [snapshot for snapshot, _ in replayed(case, seed, episode.trace)]
    steps = {policy: snapshots[1:]}
    shares = served_share(episode.trace["reports"])
    drawn = {
        "restoration": figures.restoration(case, {policy: shares[None]}, figures.colours_of([policy])),
        "network": network_figure(case, snapshots[1], layout),
    }
    if case.crews or case.trucks:
        drawn["crews"] = figures.timeline(case, steps)

    schedule = [
        [clock_text(snapshots[0], event.at_min), event.at_min, event.text] for event in events_of(case, snapshots)
    ]
    row = {"case": case.name, "policy": policy, "seed": seed, **episode.row}
    title = f"{policy} on {case.name}, seed {seed}"
    files: dict[str, str | bytes] = {
        "schedule.csv": plain_csv([["clock", "time_min", "instruction"], *schedule]),
        "episode.csv": plain_csv([list(row), list(row.values())]),
        **{f"{name}.{export}": figures.encoded(figure, export) for name, figure in drawn.items()},
        "animation.gif": animation(case, snapshots, layout, track),
        "replay.html": html_page(title, f"<h1>{escape(title)}</h1>{replay_box(case, steps, layout)}"),
    }
    write_folder_atomically(folder, files)
    return list(files)
