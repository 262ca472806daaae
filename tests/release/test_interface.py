"""A program written against a release finds every name, argument, flag and field that it had."""

import importlib
import json
from pathlib import Path

import pytest

from tests.release import measures

INTERFACE = json.loads((Path(__file__).with_name("405b5dd") / "interface.json").read_text())


def breaks(released, today):
    """How a call that fitted the `released` parameters may not fit those of `today`."""
    now = {described.split("|")[0]: described for described in today}
    for position, described in enumerate(released):
        name, kind, default = described.split("|")
        if name not in now:
            yield f"{name} is gone"
            continue
        _, new_kind, new_default = now.pop(name).split("|")
        if default not in ("required", new_default):
            yield f"the default of {name} is {new_default}, not {default}"
        if kind.startswith("POSITIONAL") and not today[position].startswith(f"{name}|{kind}"):
            yield f"{name} is no longer {kind} in place {position}"
        if kind.startswith("VAR") and new_kind != kind:
            yield f"{name} is no longer {kind}"
    yield from (f"{new} is new and required" for new in now.values() if new.endswith("required") and "|VAR" not in new)


@pytest.mark.parametrize(
    ("today", "n_breaks"),
    [
        ("a|POSITIONAL_OR_KEYWORD|1 b|KEYWORD_ONLY|2", 0),
        ("b|POSITIONAL_OR_KEYWORD|2 a|POSITIONAL_OR_KEYWORD|1", 1),
        ("a|POSITIONAL_OR_KEYWORD|3 b|KEYWORD_ONLY|required", 2),
        ("", 1),
    ],
)
def test_the_comparison_finds_breaks(today, n_breaks):
    assert len(list(breaks(["a|POSITIONAL_OR_KEYWORD|1"], today.split()))) == n_breaks


def test_public_names_take_the_same_arguments():
    found = {
        name: list(breaks(released.split(), " ".join(measures.parameters(measures.resolve(name))).split()))
        for name, released in INTERFACE["names"].items()
    }
    assert {name: problems for name, problems in found.items() if problems} == {}
    assert set(INTERFACE["names"]) <= set(measures.public_objects())


def test_commands_keep_their_flags_and_defaults():
    today = measures.flags()
    for flag, default in INTERFACE["flags"].items():
        assert default in ("required", today[flag]), flag
    commands = {flag.split()[0] for flag in INTERFACE["flags"]}
    required = {flag for flag, default in today.items() if default == "required" and flag.split()[0] in commands}
    assert required <= set(INTERFACE["flags"])


def test_views_infos_and_snapshots_keep_their_fields():
    today = measures.fields()
    for name, fields in INTERFACE["fields"].items():
        assert set(fields.split()) <= set(today[name]), name


def test_every_module_path_resolves():
    for name in INTERFACE["modules"]:
        importlib.import_module(name)
