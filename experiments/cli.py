"""The `adn` command. Each subcommand imports what it needs, so that the quick ones start quickly."""

import dataclasses
import json
import sys
import tomllib
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import adn_env
from adn_env import CaseWarning, InputError, builtin_cases, import_case, load_case, nominal_flow, save_case
from adn_env.env import DEFAULT_CASE
from adn_env.progress import with_progress
from experiments.terminal import print_episode, print_run, print_table

app = typer.Typer(
    help="Simulate, plan and learn the restoration of a damaged distribution network.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A built-in name or a case folder.")]
Out = Annotated[Path, typer.Option(help="The folder to write.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting of the case.")
]
Workers = Annotated[int | None, typer.Option(min=1, help="Local processes; one a core by default.")]
Scheduler = Annotated[str | None, typer.Option(help="A Dask scheduler's address or file.")]


def _overrides(pairs: list[str] | None) -> dict[str, Any]:
    overrides = {}
    for key, equals, text in (pair.partition("=") for pair in pairs or ()):
        if not equals:
            raise InputError(f"--set {key}: expected KEY=VALUE, such as forecast.load_error=0.1")
        try:
            overrides[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key.strip()] = text
    return overrides


def _show(facts: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(facts))
        return
    for key, value in facts.items():
        text = ", ".join(value) if isinstance(value, tuple) else f"{value:.7g}" if isinstance(value, float) else value
        print(f"{key}: {text}")


def _warn(message: object, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"adn-env {adn_env.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit."),
    ] = False,
) -> None:
    """The options that come before a command."""


@app.command()
def cases() -> None:
    """List the built-in cases."""
    for case in map(load_case, builtin_cases()):
        print(f"{case.name:<18}{case.settings.description}")


@app.command()
def check(case: CaseName = DEFAULT_CASE, as_json: AsJson = False) -> None:
    """Validate a case, and solve its undamaged AC flow at nominal load."""
    loaded = load_case(case)
    flow = nominal_flow(loaded)
    sizes = {"case": loaded.name, "buses": len(loaded.buses), "lines": len(loaded.lines)}
    _show(sizes | {key: getattr(flow, key) for key in ("load_kw", "loss_kw", "v_min_pu", "v_max_pu")}, as_json)
    for message in flow.warnings:
        _warn(message)


@app.command()
def run(
    case: CaseName = DEFAULT_CASE,
    policy: Annotated[
        str, typer.Option(help="Such as mpc, 'mpc(alpha=0.8)', a training folder or file.py:factory.")
    ] = "greedy",
    seed: int = 0,
    overrides: Overrides = None,
) -> None:
    """Play one episode, and print its switching and dispatch schedule."""
    from experiments.episode import make_policy, play
    from experiments.policies import PolicySpec
    from experiments.worker import warm_up

    loaded, spec = load_case(case, _overrides(overrides)), PolicySpec.of(policy, policy, Path())
    chosen = make_policy(spec, loaded, seed)
    warm_up(loaded)
    print_episode(loaded, seed, play(loaded, chosen, seed, with_progress))


@app.command()
def compare(
    case: CaseName = DEFAULT_CASE,
    *,
    policies: Annotated[str, typer.Option(help="Separated by commas.")] = "hold,greedy,ppo,mpc",
    seeds: Annotated[str, typer.Option(help="Such as 0-19,25.")] = "0-99",
    out: Out,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    timeout_s: Annotated[float, typer.Option(help="An episode that takes longer has failed.")] = 1800.0,
) -> None:
    """Play policies on the same seeds. The same command resumes a run that was cut short."""
    from experiments import Experiment, evaluate
    from experiments.policies import split_policies

    experiment = Experiment.of(case, split_policies(policies), seeds, None, _overrides(overrides), timeout_s)
    evaluate(experiment, out, workers, scheduler, with_progress)
    print_run(out)


@app.command("evaluate")
def evaluate_file(file: Path, out: Out, workers: Workers = None, scheduler: Scheduler = None) -> None:
    """Run an experiment file: cases, policies, seeds and sweeps."""
    from experiments import evaluate

    evaluate(file, out, workers, scheduler, with_progress)
    print_run(out)


@app.command()
def report(
    folder: Path,
    seed: Annotated[int | None, typer.Option(help="The episode to replay; the median one by default.")] = None,
    figures: Annotated[str | None, typer.Option(help="Also write the figures as svg, pdf or png.")] = None,
    gif: Annotated[
        str | None, typer.Option(metavar="POLICY", help="Also write this policy's episode as a GIF.")
    ] = None,
) -> None:
    """Write a run's HTML report, and its tables as CSV and LaTeX."""
    from experiments import Run, write_gif, write_report

    print(write_report(folder, seed, figures, with_progress))
    for position in range(len(Run(folder).cases)) if gif else ():
        print(write_gif(folder, str(gif), seed, position))


@app.command()
def train(
    case: CaseName = DEFAULT_CASE,
    *,
    out: Out,
    algo: Annotated[str | None, typer.Option(help="ppo (the default) or sac.")] = None,
    steps: int | None = None,
    seed: int | None = None,
    network: Annotated[str | None, typer.Option(help="graph (PPO's default) or mlp.")] = None,
    settings: Annotated[Path | None, typer.Option(help="A TOML file; the other options override it.")] = None,
    overrides: Overrides = None,
    workers: Annotated[int, typer.Option(min=1, help="Processes that record demonstrations.")] = 1,
) -> None:
    """Train an agent. The same command resumes from the last checkpoint; the folder then works as a policy."""
    import agents

    given = {"algo": algo, "steps": steps, "seed": seed, "network": network}
    chosen = agents.load_settings(settings, **{key: value for key, value in given.items() if value is not None})
    curve = agents.train(load_case(case, _overrides(overrides)), out, chosen, workers, with_progress)
    best = min(curve, key=lambda row: row["validation_cost"])
    first_cost, best_cost = curve[0]["validation_cost"], best["validation_cost"]
    print(f"Validation cost: {first_cost:,.0f} untrained, {best_cost:,.0f} at best, after {best['steps']:,} steps.")
    print(f"That agent is in {out}, which works as a policy.")


@app.command()
def record(
    case: CaseName = DEFAULT_CASE,
    *,
    dataset: Annotated[str, typer.Option(help="A Minari id, such as adn/mpc-v0.")],
    policy: str = "mpc",
    seeds: str = "10000-10099",
    workers: Annotated[int, typer.Option(min=1)] = 1,
) -> None:
    """Record a planner's episodes as a Minari dataset."""
    import agents
    from experiments.experiment import parse_seeds

    loaded, chosen = load_case(case), parse_seeds(seeds)
    episodes = with_progress(agents.record(loaded, policy, chosen, workers), "Episodes", len(chosen))
    print(agents.export_minari(loaded, episodes, dataset, policy).storage.data_path)


@app.command()
def reconfigure(
    case: CaseName,
    as_json: AsJson = False,
    flow: Annotated[
        str, typer.Option(help="cone, on SCIP, or polyhedral: tangent planes for the cones, on HiGHS.")
    ] = "cone",
    solver: Annotated[str | None, typer.Option(help="Another Pyomo solver, such as gurobi.")] = None,
    time_limit_s: float | None = None,
) -> None:
    """Find the least-loss radial configuration at nominal load."""
    import baselines

    found = dataclasses.asdict(baselines.reconfigure(case, flow, solver, time_limit_s))  # type: ignore[arg-type]
    _show(found, as_json)


@app.command("import")
def import_file(
    file: Annotated[str, typer.Argument(help="pandapower .json or .xlsx, MATPOWER .m or .mat, or a case.")],
    out: Out,
    roads: Annotated[Path | None, typer.Option(help="A TNTP network file.")] = None,
    profiles: Annotated[Path | None, typer.Option(help="A CSV file with timestamps.")] = None,
    faults: Annotated[Path | None, typer.Option(help="A CSV list of faults, in place of the storm.")] = None,
    open_lines: Annotated[
        str, typer.Option("--open", help="Lines to open in a meshed network, separated by commas.")
    ] = "",
    switches: Annotated[str, typer.Option(help="pandapower branches with a switch: auto, all or file.")] = "auto",
) -> None:
    """Make a complete, editable case from a network, and list what was assumed."""
    opened = [name.strip() for name in open_lines.split(",") if name.strip()]
    imported = import_case(file, roads=roads, profiles=profiles, faults=faults, open_lines=opened, switches=switches)  # type: ignore[arg-type]
    imported.save(out)
    print(f"Wrote {out}: {len(imported.case.buses)} buses and {len(imported.case.lines)} lines. Assumed:")
    print("\n".join(f"- {note}" for note in imported.assumptions) or "nothing")
    for message in imported.warnings:
        _warn(message)


@app.command()
def export(case: CaseName, out: Out, overrides: Overrides = None) -> None:
    """Write a case as a folder to edit."""
    save_case(load_case(case, _overrides(overrides)), out)
    print(f"Wrote {out}")


@app.command()
def reproduce(
    study: Annotated[str, typer.Argument(help="rolling-horizon, mobile-storage, multi-step or crew-mpc.")],
    out: Annotated[Path | None, typer.Option(help="runs/STUDY by default.")] = None,
    seeds: Annotated[str | None, typer.Option(help="Each study has its own default.")] = None,
    workers: Workers = None,
) -> None:
    """Repeat a paper's study, and set its findings beside ours."""
    from experiments.studies import as_table
    from experiments.studies import reproduce as run_study

    folder = out or Path("runs", study)
    findings = run_study(study, folder, seeds, workers, with_progress)
    print_table(as_table(findings), study, numeric=False)
    print(f"Tables and figures: {folder}")


@app.command()
def bench(
    case: CaseName = DEFAULT_CASE,
    seconds: Annotated[float, typer.Option(help="For each figure.")] = 3.0,
    memory: Annotated[bool, typer.Option(help="Also run 1,000 environments for a million steps.")] = True,
    as_json: AsJson = False,
) -> None:
    """Measure speed and memory, beside Grid2Op if the `bench` extra is installed."""
    from experiments.bench import bench as measure

    figures = measure(load_case(case), seconds, memory, with_progress)
    _show({key: float(f"{value:.3g}") for key, value in figures.items()}, as_json)
    if "peer_steps_per_s" not in figures:
        _warn("Grid2Op is not installed, so there are no ratios to it; install adn-env with its `bench` extra")


def main() -> None:
    """Bad input exits with 2, and trouble with a disk or a cluster with 1; neither shows a traceback."""
    warnings.simplefilter("default", CaseWarning)
    warnings.showwarning = _warn
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        wrong_path = isinstance(
            error, FileNotFoundError | FileExistsError | NotADirectoryError | IsADirectoryError | PermissionError
        )
        print(
            f"Error: {error}{'' if wrong_path else '. What was finished is kept, and the same command resumes.'}",
            file=sys.stderr,
        )
        sys.exit(2 if wrong_path else 1)
