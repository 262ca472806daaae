"""The ranking as text, for the terminal, the page and LaTeX."""

import math
import re
from collections.abc import Sequence

from experiments.episode import Row
from experiments.statistics import compare_pairs, summarise

Table = list[list[str]]  # the header first
_LATEX: dict[str, str | int | None] = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
}


def number(value: float) -> str:
    """Whole from 100 up, and with three figures below."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{round(value, 4) + 0:.3g}"


def with_interval(row: Row, key: str) -> str:
    spread = "" if math.isnan(row[f"{key}_low"]) else f" [{number(row[f'{key}_low'])}, {number(row[f'{key}_high'])}]"
    return number(row[key]) + spread


def title_of(case: str, variant: str) -> str:
    return f"{case} ({variant})" if variant else case


def ranking_table(rows: Sequence[Row]) -> Table:
    """For the rows of one case. Policies are compared with `greedy`, or without it with the cheapest."""
    summary = summarise(rows)
    reference = "greedy" if any(line["policy"] == "greedy" for line in summary) else summary[0]["policy"]
    pairs = {pair["policy"]: pair for pair in compare_pairs(rows) if pair["other"] == reference}
    table = [["policy", "cost [95%]", f"less {reference} [95%]", "wins", "worst tenth", "ms a step", "failed"]]
    for line in summary:
        pair = pairs.get(line["policy"])
        paired = [with_interval(pair, "difference"), f"{pair['win_rate']:.0%}"] if pair else ["", ""]
        speed = number(line["decision_ms"]) if "decision_ms" in line else ""
        table.append(
            [
                line["policy"],
                with_interval(line, "cost"),
                *paired,
                number(line["worst_tenth_cost"]),
                speed,
                str(line["failed"]),
            ]
        )
    table += [
        ["(lower bound)", with_interval(line, "lower_bound"), *[""] * 5] for line in summary if "lower_bound" in line
    ][:1]
    return table


def metrics_table(rows: Sequence[Row]) -> Table:
    columns = {
        "unserved_kwh": "unserved kWh",
        "critical_unserved_kwh": "critical kWh",
        "restoration_min": "restored after min",
        "resilience_area": "resilience area",
        "switch_operations": "switch operations",
        "corrections": "corrections",
        "fallbacks": "fallbacks",
        "oracle_gap": "above oracle",
        "violations": "safety violations",
    }
    summary = summarise(rows)
    keys = [key for key in columns if any(key in line for line in summary)]
    body = [[line["policy"], *(number(line[key]) if key in line else "" for key in keys)] for line in summary]
    return [["policy", *(columns[key] for key in keys)], *body]


def as_latex(table: Table, title: str) -> str:
    def plain(text: str) -> str:
        return re.sub(r"\s+", " ", text).translate(str.maketrans(_LATEX))

    header, *body = (" & ".join(map(plain, row)) + r" \\" for row in table)
    columns = "l" + "r" * (len(table[0]) - 1)
    return "\n".join(
        [
            f"% {plain(title)}",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            header,
            r"\hline",
            *body,
            r"\hline",
            r"\end{tabular}",
            "",
        ]
    )
