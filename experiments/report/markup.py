"""Pieces of HTML, in which users' text stays text."""

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from experiments.report.figures import encoded
from experiments.report.replay import replay_script
from experiments.report.tables import Table


def _row(cells: Sequence[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def html_table(table: Table, units: Sequence[str] = ()) -> str:
    """A `table` whose first row is its header, with the columns' `units` below that if there are any."""
    header, *body = table
    head = _row(header, "th") + (_row(units, "td") if units else "")
    rows = "".join(_row(row, "td") for row in body)
    return f'<div class="wide"><table><thead>{head}</thead><tbody>{rows}</tbody></table></div>'


def html_figures(captioned: Sequence[tuple[Figure, str]]) -> str:
    """A grid of the `captioned` figures, each within the page."""
    parts = []
    for figure, caption in captioned:
        picture = base64.b64encode(encoded(figure, "svg")).decode()
        image = f'<img alt="{escape(caption)}" src="data:image/svg+xml;base64,{picture}">'
        parts.append(f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>")
    return f'<div class="figures">{"".join(parts)}</div>'


def html_page(title: str, body: str) -> str:
    """A whole page that needs no network, with this `title`, around the HTML `body`."""
    style = Path(__file__).with_name("page.css").read_text("utf-8")
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{style}</style>{body}{replay_script()}</html>"
    )
