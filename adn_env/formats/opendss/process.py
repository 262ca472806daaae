"""Runs OpenDSS in a process and a folder of its own.

So a crash or a hang is an error like any other, and the caller's own OpenDSS session and working directory are safe.
"""

import importlib.util
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

from adn_env.formats.opendss.records import Circuit
from adn_env.support.errors import CaseError, CaseWarning, InputError

HANG_S = 120.0  # on one command
WORKER = "adn_env.formats.opendss.worker"
PLACE_FILE = "place"  # its first line says where the worker has got to
ANSWER_FILE = "answer"
OUTPUT_FILE = "output"


class Answer(NamedTuple):
    """What the worker leaves: the circuit or the error, and the warnings on the way."""

    outcome: Circuit | CaseError
    warnings: list[str]


def solved_circuit(path: Path, encoding: str | None) -> Circuit:
    """The circuit of a script.

    Args:
        path: The script.
        encoding: That of its files that are not Unicode.
    """
    if importlib.util.find_spec("dss") is None:
        raise InputError(f"{path}: dss-python is not installed; install adn-env with its `opendss` extra")
    with tempfile.TemporaryDirectory(prefix="adn-opendss-") as name:
        scratch = Path(name)
        status = _run_worker(path, encoding, scratch)
        if status != 0:
            last_words = (scratch / OUTPUT_FILE).read_text(errors="replace").strip().rpartition("\n")[2]
            raise CaseError(f"{_place(path, scratch)}: OpenDSS crashed ({last_words or f'exit status {status}'})")
        answer: Answer = pickle.loads((scratch / ANSWER_FILE).read_bytes())
    for message in answer.warnings:
        warnings.warn(message, CaseWarning, stacklevel=2)
    if isinstance(answer.outcome, CaseError):
        raise answer.outcome
    return answer.outcome


def _run_worker(path: Path, encoding: str | None, scratch: Path) -> int:
    """Returns its exit status."""
    search_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    with (scratch / OUTPUT_FILE).open("wb") as output:
        worker = subprocess.Popen(
            [sys.executable, "-m", WORKER, str(path.absolute()), encoding or ""],
            cwd=scratch,
            env=os.environ | {"PYTHONPATH": search_path},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    try:
        last_place = None
        while (place := _place(path, scratch)) != last_place:
            try:
                return worker.wait(HANG_S)
            except subprocess.TimeoutExpired:
                last_place = place
        raise CaseError(f"{place}: OpenDSS made no progress in {HANG_S:g} s, and was stopped")
    finally:
        worker.kill()
        worker.wait()


def _place(path: Path, scratch: Path) -> str:
    file = scratch / PLACE_FILE
    place = file.read_text(encoding="utf-8", errors="replace").partition("\n")[0] if file.exists() else ""
    return place or str(path)
