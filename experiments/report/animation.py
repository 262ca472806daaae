"""An episode as a GIF."""

import io
from collections.abc import Sequence

from PIL import Image

from adn_env import Case
from adn_env.planning import Snapshot, Track, render_rgb, silently

FRAME_MS = 250
N_COLOURS = 96


def in_few_colours(picture: Image.Image) -> Image.Image:
    """The `picture` with a palette. Its rare colours are kept, since those are the marks."""
    return picture.quantize(N_COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)


def animation(case: Case, snapshots: Sequence[Snapshot], layout: str = "auto", track: Track = silently) -> bytes:
    """The content of the file.

    Args:
        case: The case played.
        snapshots: One for each frame.
        layout: As for `render_rgb`.
        track: Shows progress.
    """
    frames = []
    for snapshot in track(snapshots, "Frames", len(snapshots)):
        frames.append(in_few_colours(Image.fromarray(render_rgb(case, snapshot, layout))))
    content = io.BytesIO()
    frames[0].save(content, "GIF", save_all=True, append_images=frames[1:], duration=FRAME_MS, loop=0)
    return content.getvalue()
