"""What of a script reaches OpenDSS. A command or an option that is not listed here never does."""

import contextlib
import os
from functools import cache
from typing import Any

# They change the circuit, and take no property and no file.
PLAIN_COMMANDS = frozenset(
    {
        "allocateloads",
        "buildy",
        "calcvoltagebases",
        "close",
        "disable",
        "enable",
        "init",
        "makebuslist",
        "open",
        "reconductor",
        "remove",
        "reprocessbuses",
        "select",
        "setkvbase",
        "setloadandgenkv",
    }
)
SNAPSHOT_OPTIONS = frozenset(
    {
        "%growth",
        "%normal",
        "algorithm",
        "allocationfactors",
        "allowduplicates",
        "basefrequency",
        "cfactors",
        "cktmodel",
        "class",
        "controlmode",
        "defaultbasefrequency",
        "earthmodel",
        "element",
        "frequency",
        "genmult",
        "loadmodel",
        "loadmult",
        "longlinecorrection",
        "maxcontroliter",
        "maxiterations",
        "miniterations",
        "normvmaxpu",
        "normvminpu",
        "numallociterations",
        "object",
        "tolerance",
        "type",
        "voltagebases",
        "year",
        "zonelock",
    }
)
LIBRARY_PROPERTIES = frozenset({"usermodel", "userdata", "shaftmodel", "shaftdata", "dynadll", "dynadata"})
TEXT_FILE_PROPERTIES = frozenset({"file", "csvfile", "pqcsvfile"})
FILE_PROPERTIES = TEXT_FILE_PROPERTIES | {"sngfile", "dblfile"}
_SAVING_KINDS = ("loadshape", "tshape", "priceshape", "growthshape", "monitor", "energymeter", "sensor")


def writes_a_file(kind: str, name: str, value: str) -> bool:
    """Whether setting a property makes OpenDSS write, or map, a file.

    Args:
        kind: The element's class.
        name: The property's full name.
        value: What it is set to.
    """
    if name == "action" and kind in _SAVING_KINDS:
        return value[0].lower() not in "na"  # normalize and allocate
    return name in ("debugtrace", "memorymapping")


def new_engine() -> Any:
    """An OpenDSS engine of its own, which opens no window, editor or shell, and leaves the working directory alone."""
    import dss

    with contextlib.chdir(os.getcwd()):  # a new one moves to the folder in which dss was imported
        engine = dss.DSS.NewContext()
    engine.AllowForms = False
    engine.AllowEditor = False
    engine.AllowDOScmd = False
    engine.AllowChangeDir = False
    return engine


@cache
def _spare_engine() -> Any:
    engine = new_engine()
    engine.Text.Command = "new circuit.spare"
    return engine


@cache
def command_names() -> tuple[str, ...]:
    """All of OpenDSS's commands, in the order that decides what an abbreviation means."""
    executive = _spare_engine().Executive
    return tuple(executive.Command(number + 1).lower() for number in range(executive.NumCommands))


@cache
def option_names() -> tuple[str, ...]:
    """All the options of `Set` and `Solve`, likewise."""
    executive = _spare_engine().Executive
    return tuple(executive.Option(number + 1).lower() for number in range(executive.NumOptions))


@cache
def class_names() -> tuple[str, ...]:
    """All kinds of element."""
    return tuple(name.lower() for name in _spare_engine().Classes)


@cache
def property_names(kind: str) -> tuple[str, ...]:
    """The properties of the class `kind`, in the order that values without names are given to them."""
    import dss

    engine = _spare_engine()
    try:
        engine.Text.Command = f"new {kind}.spare"
    except dss.DSSException:  # a control complains that it controls nothing, and is made all the same
        engine.Text.Command = f"select {kind}.spare"
    return tuple(name.lower() for name in engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames)
