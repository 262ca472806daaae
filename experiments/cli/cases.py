"""The commands about cases."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from adn_env import Case, builtin_cases, import_case, load_case, nominal_flow, save_case
from adn_env.planning import DEFAULT_CASE, undamaged_warnings, with_offer_to_widen
from experiments.cli.options import AsJson, CaseName, Encoding, Out, Overrides, parse_overrides
from experiments.cli.printing import print_facts, warn


def list_cases() -> None:
    """List the built-in cases."""
    for case in map(load_case, builtin_cases()):
        print(f"{case.name:<18}{case.settings.description}")


def _row_counts(case: Case) -> Iterator[str]:
    """They show which tables were read."""
    for table in dataclasses.fields(case):
        rows = getattr(case, table.name)
        if isinstance(rows, tuple) and rows:
            yield f"{len(rows)} {table.name}"


def check(case: CaseName = DEFAULT_CASE, as_json: AsJson = False, encoding: Encoding = None) -> None:
    """Validate a case, solve its undamaged AC flow at nominal load, and say if it sheds load with no damage."""
    loaded = load_case(case, encoding=encoding)
    flow = nominal_flow(loaded)
    facts = {
        "case": loaded.name,
        "buses": len(loaded.buses),
        "lines": len(loaded.lines),
        "load_kw": flow.load_kw,
        "loss_kw": flow.loss_kw,
        "v_min_pu": flow.v_min_pu,
        "v_max_pu": flow.v_max_pu,
    }
    if not as_json:
        facts["rows"] = tuple(_row_counts(loaded))
    print_facts(facts, as_json)
    for message in with_offer_to_widen(undamaged_warnings(loaded)):
        warn(message)


def reconfigure(
    case: CaseName,
    as_json: AsJson = False,
    flow: Annotated[
        str,
        typer.Option(help="cone, on SCIP, or polyhedral: tangent planes for the cones, on HiGHS."),
    ] = "cone",
    solver: Annotated[str | None, typer.Option(help="Another Pyomo solver, such as gurobi.")] = None,
    time_limit_s: Annotated[float | None, typer.Option(help="Stop at the best answer found by then.")] = None,
) -> None:
    """Find the least-loss radial configuration at nominal load."""
    import baselines

    found = baselines.reconfigure(case, flow, solver, time_limit_s)  # type: ignore[arg-type]
    print_facts(dataclasses.asdict(found), as_json)


def import_file(
    file: Annotated[
        str,
        typer.Argument(help="pandapower .json or .xlsx, MATPOWER .m or .mat, OpenDSS .dss, or a case."),
    ],
    out: Out,
    roads: Annotated[Path | None, typer.Option(help="A TNTP network file.")] = None,
    profiles: Annotated[Path | None, typer.Option(help="A CSV file with timestamps.")] = None,
    faults: Annotated[Path | None, typer.Option(help="A CSV list of faults, in place of the storm.")] = None,
    open_lines: Annotated[
        str,
        typer.Option("--open", help="Lines to open in a meshed network, separated by commas."),
    ] = "",
    switches: Annotated[str, typer.Option(help="Branches with a switch: auto, all or file.")] = "auto",
    encoding: Encoding = None,
    road_time_unit: Annotated[str | None, typer.Option(help="In the TNTP file: min, h or s.")] = None,
    road_length_unit: Annotated[str | None, typer.Option(help="In the TNTP file: km, mi, m or ft.")] = None,
    damage: Annotated[
        str,
        typer.Option(help="storm, or hurricane: hidden faults, trees, blocked roads and three kinds of crew."),
    ] = "storm",
    widen_limits: Annotated[
        bool,
        typer.Option("--widen-limits", help="Widen the voltage limits and ratings that the undamaged case breaks."),
    ] = False,
) -> None:
    """Make a complete, editable case from a network, and list what was assumed."""
    imported = import_case(
        file,
        roads=roads,
        profiles=profiles,
        faults=faults,
        open_lines=[name.strip() for name in open_lines.split(",") if name.strip()],
        switches=switches,  # type: ignore[arg-type]
        encoding=encoding,
        road_time_unit=road_time_unit,
        road_length_unit=road_length_unit,
        damage=damage,  # type: ignore[arg-type]
        widen_limits=widen_limits,
    )
    imported.save(out)
    print(f"Wrote {out}: {len(imported.case.buses)} buses and {len(imported.case.lines)} lines. Assumed:")
    print("\n".join(f"- {note}" for note in imported.assumptions) or "nothing")
    for message in imported.warnings:
        warn(message)


def export(case: CaseName, out: Out, overrides: Overrides = None, encoding: Encoding = None) -> None:
    """Write a case as a folder to edit, in UTF-8."""
    save_case(load_case(case, parse_overrides(overrides), encoding=encoding), out)
    print(f"Wrote {out}")
