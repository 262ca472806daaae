"""The arguments and options that several commands take."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from adn_env import InputError

CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A built-in name or a case folder.")]
Out = Annotated[Path, typer.Option(help="The folder to write.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting of the case."),
]
Encoding = Annotated[str | None, typer.Option(help="That of files that are not Unicode, such as cp1250 or gbk.")]
Layout = Annotated[str, typer.Option(help="Of the network: map, one-line, or auto for the map unless buses overlap.")]
TimeoutS = Annotated[float, typer.Option(help="An episode that takes longer has failed.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Local processes; one a core by default.")]
Scheduler = Annotated[str | None, typer.Option(help="A Dask scheduler's address or file.")]
Replace = Annotated[
    bool,
    typer.Option("--replace", help="Let a changed policy take the place of the folder's one of the same name."),
]


def parse_overrides(pairs: list[str] | None) -> dict[str, Any]:
    """The `pairs` given to `--set`, by key. A value is read as TOML, or else taken as text."""
    overrides = {}
    for pair in pairs or ():
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"--set {key}: expected KEY=VALUE, such as forecast.load_error=0.1")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        overrides[key.strip()] = value
    return overrides
