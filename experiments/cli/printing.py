"""Short answers and warnings on the terminal."""

import json
import sys
from typing import Any


def print_facts(facts: dict[str, Any], as_json: bool) -> None:
    """Print `facts` a line each, or with `as_json` as one JSON object."""
    if as_json:
        print(json.dumps(facts))
        return
    for key, value in facts.items():
        if isinstance(value, tuple):
            print(f"{key}: {', '.join(value)}")
        elif isinstance(value, float):
            print(f"{key}: {value:.7g}")
        else:
            print(f"{key}: {value}")


def warn(message: object, *_: Any, **__: Any) -> None:
    """Print `message` on standard error. It also serves as `warnings.showwarning`."""
    print(f"Warning: {message}", file=sys.stderr)
