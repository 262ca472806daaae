"""The `adn` command. Each subcommand imports what it needs, so that the quick ones start quickly."""

import sys
import warnings
from typing import Annotated

import typer

import adn_env
from adn_env import CaseWarning, InputError
from experiments.cli import benchmark, cases, runs, training
from experiments.cli.printing import warn

# Exit codes.
TROUBLE = 1  # with a disk or a cluster
BAD_INPUT = 2
INTERRUPTED = 130  # what Typer makes of Ctrl-C

_WRONG_PATH = (FileNotFoundError, FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError)
_RESUMES = "What was finished is kept, and the same command resumes."
_AFTER_CTRL_C = {
    "compare": _RESUMES,
    "benchmark": _RESUMES,
    "evaluate": _RESUMES,
    "reproduce": _RESUMES,
    "record": _RESUMES,
    "train": "The same command resumes from the last checkpoint.",
    "run": "The same command plays the episode from its start; `adn compare` keeps its episodes and can resume.",
    "reconfigure": "The same command starts again; with --time-limit-s it stops at the best answer so far.",
}

app = typer.Typer(
    help="Simulate, plan and learn the restoration of a damaged distribution network.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("cases")(cases.list_cases)
app.command("check")(cases.check)
app.command("run")(runs.run)
app.command("compare")(runs.compare)
app.command("benchmark")(benchmark.benchmark)
app.command("evaluate")(runs.evaluate_file)
app.command("report")(runs.report)
app.command("train")(training.train)
app.command("record")(training.record)
app.command("reconfigure")(cases.reconfigure)
app.command("import")(cases.import_file)
app.command("export")(cases.export)
app.command("reproduce")(runs.reproduce)
app.command("bench")(runs.bench)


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


def main() -> None:
    """Run `adn`. Bad input, trouble with a disk or a cluster, and Ctrl-C each get a message and no traceback."""
    warnings.simplefilter("default", CaseWarning)
    warnings.showwarning = warn
    try:
        app()
    except (InputError, *_WRONG_PATH) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except OSError as error:
        print(f"Error: {error}. {_RESUMES}", file=sys.stderr)
        sys.exit(TROUBLE)
    except SystemExit as ending:
        if ending.code == INTERRUPTED:
            command = next(iter(sys.argv[1:]), "")
            print(f"\nStopped. {_AFTER_CTRL_C.get(command, 'The same command starts again.')}", file=sys.stderr)
        raise
