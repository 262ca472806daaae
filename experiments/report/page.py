"""Put the report together."""

import os
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from adn_env import Case, InputError
from adn_env.planning import Track, check_layout, network_figure, read_json, silently, write_atomically
from experiments.episode import Row
from experiments.plain_csv import plain_csv
from experiments.report import figures
from experiments.report.animation import animation
from experiments.report.markup import html_figures, html_page, html_table
from experiments.report.replay import replay_box
from experiments.report.sweeps import Sweep, sweep_figure, sweeps_of
from experiments.report.tables import (
    COST_UNIT,
    as_latex,
    close_calls,
    metrics_numbers,
    metrics_table,
    notes_on,
    ranking_numbers,
    ranking_table,
    title_of,
    units_of,
)
from experiments.run_folder import VERSIONS_FILE, Run
from experiments.statistics import grouped, summarise

MAX_REPLAYS = 8  # policies, the cheapest
MAX_FAILURES_LISTED = 50
ORACLE_NOTE = "the oracle's plan is the best one found with hindsight. It is no bound, and a policy can cost less"
CAPTIONS = {
    "ranking": "Ranking. These intervals reflect how much disasters differ; the paired ones in the table are the test.",
    "restoration": "Restoration curves, over the episodes that did not fail.",
    "cost-against-time": "Cost against decision time.",
    "timeline": "Crews and trucks on seed {seed}. Bars name the faulty line or the station.",
    "state-of-charge": "State of charge on seed {seed}.",
    "voltages": "Voltages on seed {seed}, with the limits dotted.",
}


class _Options(NamedTuple):
    """As for `write_report`."""

    seed: int | None
    export: str | None
    layout: str


class _Section(NamedTuple):
    """A part of the page, with what the contents say of it."""

    anchor: str
    title: str
    html: str
    parts: dict[str, str]  # the title of each, by its anchor


def rows_by_case(run: Run) -> Iterator[tuple[int, list[Row]]]:
    """Each case's position, and its rows on the seeds that every compared policy has played.

    Args:
        run: A run, finished or not.
    """
    for names, policies in grouped(run.compared_rows()).items():
        yield run.cases.index(names), [row for rows in policies.values() for row in rows]


def _file_name(run: Run, position: int, name: str) -> str:
    return name if len(run.cases) == 1 else f"case{position}-{name}"


def write_ranking_plots(run: Run) -> list[Path]:
    """Draw each case's ranking in the run's folder, and return the files.

    Args:
        run: A run, finished or not.
    """
    paths = []
    for position, rows in rows_by_case(run):
        path = run.folder / _file_name(run, position, "ranking.png")
        figure = figures.ranking(summarise(rows), figures.colours_of(run.policies))
        write_atomically(path, figures.encoded(figure, "png"))
        paths.append(path)
    for pattern in ("ranking.png", "case[0-9]*-ranking.png"):  # from before the run had these cases
        for path in set(run.folder.glob(pattern)) - set(paths):
            path.unlink()
    return paths


def typical_seed(rows: Sequence[Row]) -> int:
    """The seed of median cost, among those with the fewest failures.

    Args:
        rows: Those of one case.
    """
    by_seed: dict[int, list[Row]] = {}
    for row in rows:
        by_seed.setdefault(row["seed"], []).append(row)
    n_failures = {seed: sum(row["failed"] for row in own) for seed, own in by_seed.items()}
    least_cost = {seed: min(row["cost"] for row in own) for seed, own in by_seed.items()}
    fewest_failures = min(n_failures.values())
    seeds = [seed for seed in by_seed if n_failures[seed] == fewest_failures]
    seeds.sort(key=lambda seed: least_cost[seed])
    return seeds[len(seeds) // 2]


def _replays(run: Run, position: int, rows: list[Row], seed: int) -> figures.Replays:
    """Of the cheapest policies that finished this seed."""
    finished = {row["policy"] for row in rows if row["seed"] == seed and not row["failed"]}
    cheapest_first = [line["policy"] for line in summarise(rows) if line["policy"] in finished]
    return {policy: run.replay(policy, seed, position)[1:] for policy in cheapest_first[:MAX_REPLAYS]}


def _figures(run: Run, position: int, rows: list[Row], replays: figures.Replays) -> dict[str, Figure]:
    case = run.case(position)
    summary = summarise(rows)
    colours = figures.colours_of(run.policies)
    seeds = sorted({row["seed"] for row in rows})
    served = {}
    for policy in dict.fromkeys(row["policy"] for row in rows):
        shares = run.served_shares(policy, position, seeds)
        if len(shares):
            served[policy] = shares

    drawn = {"ranking": figures.ranking(summary, colours)}
    if served:
        drawn["restoration"] = figures.restoration(case, served, colours)
        drawn["cost-against-time"] = figures.cost_against_time(summary, colours)
    if replays and (case.crews or case.trucks):
        drawn["timeline"] = figures.timeline(case, replays)
    if replays and (case.storage or case.trucks):
        drawn["state-of-charge"] = figures.state_of_charge(case, replays, colours)
    if replays:
        drawn["voltages"] = figures.voltages(case, replays, colours)
    return drawn


def _html_notes(rows: list[Row]) -> str:
    notes = notes_on(rows)
    if any("oracle_gap" in row for row in rows):
        notes.append(ORACLE_NOTE)
    sentences = [*close_calls(rows), *(f"Note: {note}." for note in notes)]
    return "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)


def _html_failures(rows: list[Row]) -> str:
    failures = [[row["policy"], str(row["seed"]), row["error"]] for row in rows if row["failed"]]
    if not failures:
        return ""
    heading = "<h3>Failed episodes, each charged the most that it could have cost</h3>"
    return heading + html_table([["policy", "seed", "cause"], *failures[:MAX_FAILURES_LISTED]])


def _caption(name: str, seed: int, case: Case) -> str:
    caption = CAPTIONS[name].format(seed=seed)
    if name == "timeline" and case.settings.patrol:
        caption += " Those of a patrol name its section."
    return caption


def _write_files(run: Run, position: int, rows: list[Row], drawn: dict[str, Figure], export: str | None) -> None:
    title = title_of(*run.cases[position])
    ranking = ranking_table(rows)
    metrics = metrics_table(rows)
    files: dict[str, str | bytes] = {
        "ranking.csv": plain_csv(ranking_numbers(rows)),
        "ranking.tex": as_latex(ranking, title, units_of(ranking)),
        "metrics.csv": plain_csv(metrics_numbers(rows)),
        "metrics.tex": as_latex(metrics, title, units_of(metrics)),
    }
    if export:
        files |= {f"{name}.{export}": figures.encoded(figure, export) for name, figure in drawn.items()}
    for name, content in files.items():
        write_atomically(run.folder / "report" / _file_name(run, position, name), content)


def _case_section(run: Run, position: int, rows: list[Row], options: _Options) -> _Section:
    """Write one case's files, and return its part of the page."""
    case = run.case(position)
    seed = typical_seed(rows) if options.seed is None else options.seed
    replays = _replays(run, position, rows, seed)
    drawn = _figures(run, position, rows, replays)
    exported = dict(drawn)
    if replays and options.export:
        exported["network"] = network_figure(case, next(iter(replays.values()))[0], options.layout)
    _write_files(run, position, rows, exported, options.export)

    n_seeds = len({row["seed"] for row in rows})
    scores = [
        f"<p>Means over {n_seeds} of {len(run.seeds)} seeds, the same for every policy.</p>",
        *(html_table(table, units_of(table)) for table in (ranking_table(rows), metrics_table(rows))),
        _html_notes(rows),
        _html_failures(rows),
    ]
    parts = {"Scores": "".join(scores)}
    if replays:
        parts[f"Replay of seed {seed}"] = replay_box(case, replays, options.layout)
    parts["Figures"] = html_figures([(figure, _caption(name, seed, case)) for name, figure in drawn.items()])
    titles = {f"case{position}-{title.split()[0].lower()}": title for title in parts}
    return _Section(
        anchor=f"case{position}",
        title=title_of(*run.cases[position]),
        html="".join(f'<h3 id="{anchor}">{title}</h3>{parts[title]}' for anchor, title in titles.items()),
        parts=titles,
    )


def _sweeps_section(run: Run, sweeps: list[Sweep], export: str | None) -> _Section:
    """Write the sweeps' figures, and return their part of the page."""
    drawn = [(sweep_figure(sweep, figures.colours_of(run.policies)), sweep.caption) for sweep in sweeps]
    for number, (figure, _) in enumerate(drawn if export else ()):
        write_atomically(run.folder / "report" / f"sweep{number}.{export}", figures.encoded(figure, str(export)))
    return _Section(anchor="sweeps", title="Swept settings", html=html_figures(drawn), parts={})


def _contents(sections: list[_Section]) -> str:
    items = []
    for section in sections:
        links = ", ".join(f'<a href="#{anchor}">{title.lower()}</a>' for anchor, title in section.parts.items())
        items.append(f'<li><a href="#{section.anchor}">{escape(section.title)}</a>{links and f": {links}"}</li>')
    return f"<nav><h2>Contents</h2><ul>{''.join(items)}</ul></nav>"


def _page(run: Run, sections: list[_Section]) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in read_json(run.folder / VERSIONS_FILE).items())
    parts = [
        "<h1>Restoration policies compared</h1>",
        f"<p>Costs are those of an episode, in {COST_UNIT}: the currency unit in which its case gives prices.</p>",
        _contents(sections),
        *(f'<section><h2 id="{each.anchor}">{escape(each.title)}</h2>{each.html}</section>' for each in sections),
        f"<footer>{escape(versions)}</footer>",
    ]
    return html_page("adn-env report", "".join(parts))


def write_report(
    folder: str | os.PathLike[str],
    seed: int | None = None,
    export: str | None = None,
    track: Track = silently,
    layout: str = "auto",
) -> Path:
    """Write `report.html` in a run folder, and its tables under `report/`. Returns the page's path.

    Args:
        folder: A run folder, finished or not.
        seed: The episode to replay; by default, the one of median cost.
        export: `svg`, `pdf` or `png`, to write the figures under `report/` too.
        track: Shows progress.
        layout: Of the network: `auto`, `map` or `one-line`.
    """
    run = Run(folder)
    figures.check_kind(export)
    check_layout(layout)
    if seed is not None and seed not in run.seeds:
        raise InputError(f"{folder}: seed {seed} is not one of this run's")
    cases = list(rows_by_case(run))
    if not cases:
        raise InputError(f"{folder}: no seed has been played by every policy yet")
    (run.folder / "report").mkdir(exist_ok=True)
    options = _Options(seed=seed, export=export, layout=layout)
    sections = [_case_section(run, position, rows, options) for position, rows in track(cases, "Cases", len(cases))]
    summaries = {position: summarise(rows) for position, rows in cases if run.manifest.cases[position].point}
    sweeps = list(sweeps_of(run.manifest.cases, summaries))
    if sweeps:
        sections.insert(0, _sweeps_section(run, sweeps, export))
    path = run.folder / "report.html"
    write_atomically(path, _page(run, sections))
    return path


def write_gif(
    folder: str | os.PathLike[str], policy: str, seed: int | None = None, case: int = 0, layout: str = "auto"
) -> Path:
    """Write one episode as an animation under `report/`, and return its path.

    Args:
        folder: A run folder.
        policy: Its label.
        seed: The episode's seed; by default, the one of median cost.
        case: A position in the run's cases.
        layout: Of the network: `auto`, `map` or `one-line`.
    """
    run = Run(folder)
    rows = dict(rows_by_case(run)).get(case)
    if not rows:
        raise InputError(f"{folder}: holds no episodes of case {case}")
    if seed is None:
        seed = typical_seed(rows)
    content = animation(run.case(case), run.replay(policy, seed, case), layout)

    policy_position = run.policies.index(run.label(policy))
    path = run.folder / "report" / _file_name(run, case, f"policy{policy_position}-seed{seed}.gif")
    path.parent.mkdir(exist_ok=True)
    write_atomically(path, content)
    return path
