"""Put the report together."""

import base64
import io
import json
import os
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from adn_env import InputError
from adn_env.disk import read_json, write_atomically
from adn_env.progress import Track, silently
from adn_env.rendering import render_rgb
from experiments.episode import Row
from experiments.plain_csv import plain_csv
from experiments.report import figures
from experiments.report.replay import replay_data
from experiments.report.tables import (
    Table,
    as_latex,
    metrics_numbers,
    metrics_table,
    notes_on,
    ranking_numbers,
    ranking_table,
    title_of,
)
from experiments.run_folder import Run
from experiments.statistics import grouped, summarise

MAX_REPLAYS = 8  # policies, the cheapest
FIGURE_KINDS = ("svg", "pdf", "png")
ORACLE_NOTE = "the oracle's plan is the best one found with hindsight. It is no bound, and a policy can cost less"
CAPTIONS = {
    "ranking": "Ranking. These intervals reflect how much disasters differ; the paired ones in the table are the test.",
    "restoration": "Restoration curves, over the episodes that did not fail.",
    "cost-against-time": "Cost against decision time.",
    "timeline": "Crews and trucks on seed {seed}. Bars name the faulty line or the station.",
    "state-of-charge": "State of charge on seed {seed}.",
    "voltages": "Voltages on seed {seed}, with the limits dotted.",
}


def rows_by_case(run: Run) -> Iterator[tuple[int, list[Row]]]:
    """Each case's position, and its rows on the seeds that every policy has played."""
    for names, policies in grouped(run.compared_rows()).items():
        yield run.cases.index(names), [row for rows in policies.values() for row in rows]


def _file_name(run: Run, position: int, name: str) -> str:
    return name if len(run.cases) == 1 else f"case{position}-{name}"


def write_ranking_plots(run: Run) -> list[Path]:
    paths = []
    for position, rows in rows_by_case(run):
        paths.append(run.folder / _file_name(run, position, "ranking.png"))
        write_atomically(
            paths[-1], figures.encoded(figures.ranking(summarise(rows), figures.colours_of(run.policies)), "png")
        )
    for pattern in ("ranking.png", "case[0-9]*-ranking.png"):  # from before the run had these cases
        for path in set(run.folder.glob(pattern)) - set(paths):
            path.unlink()
    return paths


def typical_seed(rows: Sequence[Row]) -> int:
    """The one of median cost, among those with the fewest failures."""
    by_seed: dict[int, list[Row]] = {}
    for row in rows:
        by_seed.setdefault(row["seed"], []).append(row)
    fewest = min(sum(row["failed"] for row in own) for own in by_seed.values())
    seeds = [seed for seed, own in by_seed.items() if sum(row["failed"] for row in own) == fewest]
    return sorted(seeds, key=lambda seed: min(row["cost"] for row in by_seed[seed]))[len(seeds) // 2]


def _figures(run: Run, position: int, rows: list[Row], replays: figures.Replays) -> dict[str, Figure]:
    case, summary, colours = run.case(position), summarise(rows), figures.colours_of(run.policies)
    seeds = sorted({row["seed"] for row in rows})
    policies = dict.fromkeys(row["policy"] for row in rows)
    served = {policy: shares for policy in policies if len(shares := run.served_shares(policy, position, seeds))}
    drawn = {"ranking": figures.ranking(summary, colours)}
    if served:
        drawn["restoration"] = figures.restoration(case, served, colours)
        drawn["cost-against-time"] = figures.cost_against_time(summary, colours)
    if replays and (case.crews or case.trucks):
        drawn["timeline"] = figures.timeline(case, replays)
    if replays and (case.storage or case.trucks):
        drawn["state-of-charge"] = figures.state_of_charge(case, replays, colours)
    return drawn | ({"voltages": figures.voltages(case, replays, colours)} if replays else {})


def _html_table(table: Table) -> str:
    lines = [
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(table, ["th"] + ["td"] * len(table), strict=False)
    ]
    return f'<div class="wide"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def _section(run: Run, position: int, rows: list[Row], seed: int | None, export: str | None) -> str:
    title, seed = title_of(*run.cases[position]), typical_seed(rows) if seed is None else seed
    finished = {row["policy"] for row in rows if row["seed"] == seed and not row["failed"]}
    shown = [line["policy"] for line in summarise(rows) if line["policy"] in finished][:MAX_REPLAYS]
    replays = {policy: run.replay(policy, seed, position)[1:] for policy in shown}
    tables, drawn = (
        {"ranking": ranking_table(rows), "metrics": metrics_table(rows)},
        _figures(run, position, rows, replays),
    )
    files: dict[str, str | bytes] = {}
    files |= {f"{name}.tex": as_latex(table, title) for name, table in tables.items()}
    files |= {"ranking.csv": plain_csv(ranking_numbers(rows)), "metrics.csv": plain_csv(metrics_numbers(rows))}
    files |= {f"{name}.{export}": figures.encoded(figure, export) for name, figure in drawn.items()} if export else {}
    for name, content in files.items():
        write_atomically(run.folder / "report" / _file_name(run, position, name), content)
    n_seeds = len({row["seed"] for row in rows})
    parts = [
        f"<h2>{escape(title)}</h2><p>Means over {n_seeds} of {len(run.seeds)} seeds, the same for every policy.</p>"
    ]
    parts += map(_html_table, tables.values())
    notes = notes_on(rows)
    if any("oracle_gap" in row for row in rows):
        notes.append(ORACLE_NOTE)
    parts += [f"<p>Note: {escape(note)}.</p>" for note in notes]
    if failures := [[row["policy"], str(row["seed"]), row["error"]] for row in rows if row["failed"]]:
        parts += ["<h3>Failed episodes, each charged the most that it could have cost</h3>"]
        parts += [_html_table([["policy", "seed", "cause"], *failures[:50]])]
    if replays:
        data = escape(json.dumps(replay_data(run.case(position), replays), separators=(",", ":")), quote=False)
        parts.append(f'<h3>Replay of seed {seed}</h3><div class="replay"><data hidden>{data}</data></div>')
    parts.append('<div class="figures">')
    for name, figure in drawn.items():
        picture, caption = (base64.b64encode(figures.encoded(figure, "svg")).decode(), CAPTIONS[name].format(seed=seed))
        image = f'<img alt="{caption}" src="data:image/svg+xml;base64,{picture}">'
        parts.append(f"<figure>{image}<figcaption>{caption}</figcaption></figure>")
    return f"<section>{''.join(parts)}</div></section>"


def write_report(
    folder: str | os.PathLike[str], seed: int | None = None, export: str | None = None, track: Track = silently
) -> Path:
    """Write `report.html` in a run folder, and under `report/` its tables, with its figures as `export`.

    `seed` is the episode to replay; by default, the one of median cost.
    """
    run, here = Run(folder), Path(__file__).parent
    if export not in (None, *FIGURE_KINDS):
        raise InputError(f"figures: expected one of {', '.join(FIGURE_KINDS)}, got {export!r}")
    if seed is not None and seed not in run.seeds:
        raise InputError(f"{folder}: seed {seed} is not one of this run's")
    if not (cases := list(rows_by_case(run))):
        raise InputError(f"{folder}: no seed has been played by every policy yet")
    (run.folder / "report").mkdir(exist_ok=True)
    sections = [_section(run, position, rows, seed, export) for position, rows in track(cases, "Cases", len(cases))]
    versions = ", ".join(f"{name} {version}" for name, version in read_json(run.folder / "versions.json").items())
    page = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>adn-env report</title><style>{(here / 'page.css').read_text()}</style>"
        f"<h1>Restoration policies compared</h1>{''.join(sections)}<footer>{escape(versions)}</footer>"
        f"<script>{(here / 'replay.js').read_text()}</script></html>"
    )
    write_atomically(run.folder / "report.html", page)
    return run.folder / "report.html"


def write_gif(folder: str | os.PathLike[str], policy: str, seed: int | None = None, case: int = 0) -> Path:
    """One episode as an animation, under `report/`."""
    from PIL import Image

    run, content = Run(folder), io.BytesIO()
    if not (rows := dict(rows_by_case(run)).get(case)):
        raise InputError(f"{folder}: holds no episodes of case {case}")
    seed, drawn_case = typical_seed(rows) if seed is None else seed, run.case(case)
    first, *rest = (Image.fromarray(render_rgb(drawn_case, each)) for each in run.replay(policy, seed, case))
    first.save(content, "GIF", save_all=True, append_images=rest, duration=250, loop=0)
    path = (
        run.folder / "report" / _file_name(run, case, f"policy{run.policies.index(run.label(policy))}-seed{seed}.gif")
    )
    path.parent.mkdir(exist_ok=True)
    write_atomically(path, content.getvalue())
    return path
