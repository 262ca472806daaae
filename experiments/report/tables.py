"""The ranking as text, for the terminal, the page and LaTeX."""

import itertools
import math
import re
from collections.abc import Sequence

from experiments.episode import Row
from experiments.plain_csv import Numbers
from experiments.statistics import compare_pairs, find_reference, summarise

Table = list[list[str]]  # the header first
METRIC_HEADINGS = {
    "unserved_kwh": "unserved kWh",
    "critical_unserved_kwh": "critical kWh",
    "restoration_min": "restored after min",
    "resilience_area": "resilience area",
    "switch_operations": "switch operations",
    "corrections": "corrections",
    "fallbacks": "fallbacks",
    "oracle_gap": "cost less oracle plan",
    "violations": "safety violations",
}
COST_UNIT = "CU"  # the case's currency unit
# By how a heading starts.
UNITS = {
    "policy": "",
    "cost": COST_UNIT,
    "less ": COST_UNIT,
    "worst tenth": COST_UNIT,
    "wins": "of the seeds",
    "ms a step": "ms",
    "failed": "episodes",
    "greedy to oracle": "of that gap",
    "unserved kWh": "kWh",
    "critical kWh": "kWh unserved",
    "restored after min": "min",
    "resilience area": "share served",
    "switch operations": "count",
    "corrections": "count",
    "fallbacks": "count",
    "safety violations": "count, in all",
}
ROUNDS_TO_100 = 99.95
MAX_DECIMALS = 4
_MARKUP = re.compile(r"[\\|*_`<>&$~]|(?<=\])\(")  # brackets make a link only with a parenthesis after them
_LATEX: dict[str, str | int | None] = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}


def number(value: float) -> str:
    """Whole from 100 up, and with three figures below.

    Args:
        value: What to show.
    """
    if abs(value) >= ROUNDS_TO_100:
        return f"{value:,.0f}"
    rounded = round(value, MAX_DECIMALS) + 0  # adding zero turns -0.0 into 0.0
    return f"{rounded:.3g}"


def with_interval(row: Row, key: str) -> str:
    """A mean, with its interval in brackets if it has one.

    Args:
        row: From `summarise` or `compare_pairs`.
        key: The mean's column.
    """
    low = row[f"{key}_low"]
    high = row[f"{key}_high"]
    if math.isnan(low):
        return number(row[key])
    return f"{number(row[key])} [{number(low)}, {number(high)}]"


def title_of(case: str, variant: str) -> str:
    """The heading of a case's tables.

    Args:
        case: Its name.
        variant: Its sweep point, or nothing.
    """
    return f"{case} ({variant})" if variant else case


def _ranking(rows: Sequence[Row]) -> tuple[str, list[Row]]:
    """The reference policy, and a line for each policy with its paired difference. Any lower bound comes last."""
    summary = summarise(rows)
    policies = [line["policy"] for line in summary]
    reference = find_reference(policies) or policies[0]  # or else the cheapest
    pairs = {pair["policy"]: pair for pair in compare_pairs(rows) if pair["other"] == reference}
    lines = [line | pairs.get(line["policy"], {}) for line in summary]
    bounded = next((line for line in summary if "lower_bound" in line), None)
    if bounded:
        interval = {f"cost{end}": bounded[f"lower_bound{end}"] for end in ("", "_low", "_high")}
        lines.append({"policy": "(lower bound)", **interval})
    return reference, lines


def _cell(line: Row, key: str) -> str:
    return number(line[key]) if key in line else ""


def _share_cell(line: Row) -> str:
    if "share_saved" not in line:
        return ""
    if math.isnan(line["share_saved_low"]):
        return f"{line['share_saved']:,.0%}"
    return f"{line['share_saved']:,.0%} [{line['share_saved_low']:,.0%}, {line['share_saved_high']:,.0%}]"


def ranking_table(rows: Sequence[Row]) -> Table:
    """The ranking for a reader. It has columns for the share saved and for fallbacks if there are any.

    Args:
        rows: Those of one case.
    """
    reference, lines = _ranking(rows)
    any_fallbacks = any(line.get("fallbacks") for line in lines)
    header = ["policy", "cost [95%]", f"less {reference} [95%]", "wins", "worst tenth", "ms a step", "failed"]
    any_shares = any("share_saved" in line for line in lines)
    if any_shares:
        header.append("greedy to oracle [95%]")
    if any_fallbacks:
        header.append("fallbacks an episode")
    table = [header]
    for line in lines:
        is_paired = "difference" in line
        cells = [
            line["policy"],
            with_interval(line, "cost"),
            with_interval(line, "difference") if is_paired else "",
            f"{line['win_rate']:.0%}" if is_paired else "",
            _cell(line, "worst_tenth_cost"),
            _cell(line, "decision_ms"),
            str(line.get("failed", "")),
        ]
        if any_shares:
            cells.append(_share_cell(line))
        if any_fallbacks:
            cells.append(_cell(line, "fallbacks"))
        table.append(cells)
    return table


def ranking_numbers(rows: Sequence[Row]) -> Numbers:
    """The ranking for a CSV file: a number a cell.

    Args:
        rows: Those of one case.
    """
    reference, lines = _ranking(rows)
    headings = {
        "policy": "policy",
        "cost": "cost",
        "cost_low": "cost low",
        "cost_high": "cost high",
        "difference": f"less {reference}",
        "difference_low": f"less {reference} low",
        "difference_high": f"less {reference} high",
        "win_rate": "win rate",
        "worst_tenth_cost": "worst tenth",
        "decision_ms": "ms a step",
        "failed": "failed",
        "fallbacks": "fallbacks an episode",
        "share_saved": "greedy to oracle",
        "share_saved_low": "greedy to oracle low",
        "share_saved_high": "greedy to oracle high",
    }
    return [list(headings.values()), *([line.get(key) for key in headings] for line in lines)]


def metrics_numbers(rows: Sequence[Row]) -> Numbers:
    """Each policy's other means, for a CSV file.

    Args:
        rows: Those of one case.
    """
    summary = summarise(rows)
    keys = [key for key in METRIC_HEADINGS if any(key in line for line in summary)]
    header = ["policy", *(METRIC_HEADINGS[key] for key in keys)]
    return [header, *([line["policy"], *map(line.get, keys)] for line in summary)]


def metrics_table(rows: Sequence[Row]) -> Table:
    """Each policy's other means, for a reader.

    Args:
        rows: Those of one case.
    """
    header, *body = metrics_numbers(rows)
    table = [header]
    for policy, *values in body:
        table.append([policy, *("" if value is None else number(value) for value in values)])
    return table


def units_of(table: Table) -> list[str]:
    """By column of a `table` of the ranking or the metrics, its unit."""
    return [next(unit for start, unit in UNITS.items() if heading.startswith(start)) for heading in table[0]]


def notes_on(rows: Sequence[Row]) -> list[str]:
    """What a reader of the ranking must know: who fell back, and why a lower bound is not shown.

    Args:
        rows: Those of one case.
    """
    notes = []
    for policy in dict.fromkeys(row["policy"] for row in rows if row.get("fallbacks")):
        counts = [row["fallbacks"] for row in rows if row["policy"] == policy]
        n_episodes = sum(count > 0 for count in counts)
        notes.append(f"{policy} fell back on greedy {sum(counts):,} times, in {n_episodes} of {len(counts)} episodes")
    unbounded = [row for row in rows if "bound_note" in row]
    if unbounded:
        first = unbounded[0]
        others = f" (the same holds in {len(unbounded) - 1} more episodes)" if len(unbounded) > 1 else ""
        notes.append(f"on seed {first['seed']}, {first['bound_note']}{others}")
    return notes


def close_calls(rows: Sequence[Row]) -> list[str]:
    """For neighbours in the ranking that these seeds do not tell apart, how many seeds would.

    Args:
        rows: Those of one case.
    """
    pairs = {(pair["policy"], pair["other"]): pair for pair in compare_pairs(rows)}
    ranked = [line["policy"] for line in summarise(rows)]
    calls = []
    for cheaper, dearer in itertools.pairwise(ranked):
        pair = pairs[cheaper, dearer]
        if pair["seeds_needed"] and pair["difference_low"] <= 0 <= pair["difference_high"]:
            calls.append(
                f"These seeds do not tell {cheaper} from {dearer}; "
                f"if the difference is real, about {pair['seeds_needed']:,} would."
            )
    return calls


def as_markdown(table: Table) -> str:
    """A `table` whose first row is its header. Its cells stay text."""
    header, *body = ([_MARKUP.sub(r"\\\g<0>", " ".join(cell.split())) for cell in row] for row in table)
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *body)]
    lines.insert(1, "|" + "---|" * len(header))
    return "\n".join(lines) + "\n"


def _latex_text(text: str) -> str:
    return re.sub(r"\s+", " ", text).translate(str.maketrans(_LATEX))


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(_latex_text, cells)) + r" \\"


def as_latex(table: Table, title: str, units: Sequence[str] = ()) -> str:
    """A `tabular`, with the first column to the left and the others to the right.

    Args:
        table: The header, then the rows.
        title: Goes in a comment above it.
        units: By column, for a second row of the header.
    """
    header, *body = map(_latex_row, table)
    alignment = "l" + "r" * (len(table[0]) - 1)
    lines = [
        f"% {_latex_text(title)}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        header,
        *([_latex_row(units)] if units else []),
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
