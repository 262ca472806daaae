"""The program that `process` starts, in an empty folder, with a script and an encoding as its arguments."""

import pickle
import sys
import warnings
from pathlib import Path

from adn_env.case.text import assumed_encoding
from adn_env.formats.opendss.engine import read_circuit
from adn_env.formats.opendss.process import ANSWER_FILE, PLACE_FILE, Answer
from adn_env.formats.opendss.records import Circuit
from adn_env.support.errors import CaseError, CaseWarning


def main(path: str, encoding: str) -> None:
    """Read a script, and leave an Answer in the working directory.

    Args:
        path: The script.
        encoding: That of its files that are not Unicode, or empty.
    """
    outcome: Circuit | CaseError
    with open(PLACE_FILE, "wb", buffering=0) as place_file, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CaseWarning)

        def report(place: str) -> None:
            place_file.seek(0)
            place_file.write(f"{place}\n".encode(errors="replace"))

        try:
            with assumed_encoding(encoding or None):
                outcome = read_circuit(Path(path), Path.cwd(), report)
        except CaseError as error:
            outcome = error
    messages = [str(warning.message) for warning in caught if warning.category is CaseWarning]
    Path(ANSWER_FILE).write_bytes(pickle.dumps(Answer(outcome, messages)))


if __name__ == "__main__":
    main(*sys.argv[1:])
