"""What the page's scripts need to show an episode: its scenes, as `render()` paints them too."""

import json
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from adn_env import Case
from adn_env.planning import Snapshot, plain_scenes

SCRIPTS = ("paint.js", "point.js", "replay.js")


def replay_data(case: Case, replays: Mapping[str, Sequence[Snapshot]], layout: str = "auto") -> dict[str, Any]:
    """The scenes of each policy's episode.

    Args:
        case: The case played.
        replays: The snapshots of one episode, by policy.
        layout: As for `render_rgb`.
    """
    return plain_scenes(case, list(replays.values()), layout) | {"policies": list(replays)}


def replay_box(case: Case, replays: Mapping[str, Sequence[Snapshot]], layout: str = "auto") -> str:
    """The element that the scripts fill, for the `case`, `replays` and `layout` of `replay_data`."""
    data = json.dumps(replay_data(case, replays, layout), separators=(",", ":"))
    return f'<div class="replay"><data hidden>{escape(data, quote=False)}</data></div>'


def replay_script() -> str:
    """The element that goes at the end of a page with such boxes."""
    return f"<script>{''.join(Path(__file__).with_name(name).read_text('utf-8') for name in SCRIPTS)}</script>"
