"""A network on its way from someone's file to a Case."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from adn_env.case.checks import MAX_BUSES
from adn_env.case.graphs import Groups
from adn_env.case.importers.notes import some as some
from adn_env.case.text import suggestion
from adn_env.errors import CaseError

Row = dict[str, Any]


@dataclass
class Draft:
    """Rows as dictionaries, with the keys of the case's tables. `notes` say what was assumed or left out."""

    source: str
    name: str
    tables: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    limits: Row = field(default_factory=dict)
    held_v_pu: dict[str, float] = field(default_factory=dict)  # by generator that regulates its bus
    notes: list[str] = field(default_factory=list)

    def check_size(self, n_buses: int) -> None:
        if n_buses > MAX_BUSES:
            raise CaseError(f"{self.source}: {n_buses:,} buses are above the limit of {MAX_BUSES:,}")

    def add(self, table: str, **row: Any) -> Row:
        self.tables[table].append(row)
        return row

    def add_demand(self, name: str, bus: str, p_kw: float, q_kvar: float, **more: Any) -> None:
        """A load, or if it is negative a source."""
        if p_kw < 0:
            self.add_source("renewables", name, bus, -p_kw, -q_kvar)
        elif p_kw or q_kvar:
            self.add("loads", id=name, bus=bus, p_kw=p_kw, q_kvar=q_kvar, **more)

    def add_source(self, table: str, name: str, bus: str, p_kw: float, q_kvar: float, **more: Any) -> Row:
        """Its limits are widened, where need be, to hold the output that the file gives it."""
        p_max_kw, q_max_kvar = (max(abs(p_kw), more.pop("p_max_kw", 0)), max(abs(q_kvar), more.pop("q_max_kvar", 0)))
        sizes = {"p_max_kw": p_max_kw, "q_max_kvar": q_max_kvar, "nominal_p_kw": p_kw, "nominal_q_kvar": q_kvar}
        return self.add(table, id=name, bus=bus, **sizes, **more)

    def add_branch(
        self, name: str, per_unit: tuple[complex, complex], base_mva: float, base_kv: float, **more: Any
    ) -> Row:
        """From a series impedance and a total shunt admittance in per unit. `base_kv` is that of `to_bus`."""
        ohm, micro_s = per_unit[0] * base_kv**2 / base_mva, per_unit[1] * base_mva / base_kv**2 * 1e6
        return self.add("lines", id=name, r_ohm=ohm.real, x_ohm=ohm.imag, g_us=micro_s.real, b_us=micro_s.imag, **more)

    def make_radial(self, open_lines: Collection[str]) -> None:
        """Open what the user names, then undo the loops that change no flow. Any other loop is refused."""
        lines = {line["id"]: line for line in self.tables["lines"]}
        for name in open_lines:
            if name not in lines:
                raise CaseError(f"{self.source}: no line {name!r} to open{suggestion(name, lines)}")
            lines[name] |= {"normally_open": True, "switch": "remote"}
        closed = [line for line in lines.values() if not line.get("normally_open")]
        nodes, spare = Groups(), []
        for line in closed:
            if not (line["r_ohm"] or line["x_ohm"]) and not nodes.join(line["from_bus"], line["to_bus"]):
                line |= {"normally_open": True, "switch": "remote"}
                spare.append(line["id"])
        if spare:
            self.notes.append(f"Switches that only double a connection with no impedance start open: {some(spare)}.")
        self._merge_parallel([line for line in closed if line["r_ohm"] or line["x_ohm"]], nodes)
        for substation in list(self.tables["substations"]):
            twins = [other for other in self.tables["substations"] if other["bus"] == substation["bus"]]
            if twins[0] is not substation:
                self.tables["substations"].remove(substation)
                self.notes.append(
                    f"Source {substation['id']} shares its bus with {twins[0]['id']}, which stands for both."
                )
        groups = Groups()
        for substation in self.tables["substations"]:
            groups.join(None, substation["bus"])
        # The last to enter are named, so they should be long lines with a switch, far from the sources.
        by_strength = sorted(
            self.tables["lines"],
            key=lambda line: (line.get("switch") != "none", abs(complex(line["r_ohm"], line["x_ohm"]))),
        )
        if loops := [
            line["id"]
            for line in by_strength
            if not line.get("normally_open") and not groups.join(line["from_bus"], line["to_bus"])
        ]:
            raise CaseError(
                f"{self.source}: the network is meshed, with {len(loops)} loops or paths between sources, and "
                "restoration here is radial. Open a line in each, in the file or as you import, for instance with "
                f'--open "{",".join(loops[:40])}{",..." * (len(loops) > 40)}"'
            )

    def _merge_parallel(self, lines: list[Row], nodes: Groups) -> None:
        bundles = defaultdict(list)
        for line in lines:
            ends, ratio = ((nodes.find(line["from_bus"]), nodes.find(line["to_bus"])), round(line.get("ratio", 1.0), 9))
            bundles[frozenset(ends) if ratio == 1 else ends, ratio].append(line)
        base_kv = {bus["id"]: bus["base_kv"] for bus in self.tables["buses"]}
        for first, *others in (bundle for bundle in bundles.values() if len(bundle) > 1):
            # Ohms are at each line's own `to_bus`, which a reversed one has on the other side.
            scales = [(base_kv[line["to_bus"]] / base_kv[first["to_bus"]]) ** 2 for line in (first, *others)]
            siemens = [
                scale / complex(line["r_ohm"], line["x_ohm"])
                for scale, line in zip(scales, (first, *others), strict=True)
            ]
            if not sum(siemens):
                raise CaseError(
                    f"{self.source}: the parallel lines {first['id']} and {others[0]['id']} cancel each other"
                )
            ohm = 1 / sum(siemens)
            rating_kva = min(
                (line.get("rating_kva") or math.inf) / abs(ohm * y)
                for y, line in zip(siemens, (first, *others), strict=True)
            )
            first |= {
                key: sum(scale * line.get(key, 0) for scale, line in zip(scales, (first, *others), strict=True))
                for key in ("g_us", "b_us")
            }
            first |= {"r_ohm": ohm.real, "x_ohm": ohm.imag, "rating_kva": rating_kva if rating_kva < math.inf else None}
            merged = {id(line) for line in others}
            self.tables["lines"] = [line for line in self.tables["lines"] if id(line) not in merged]
            self.notes.append(
                f"Line {first['id']} also stands for {some([line['id'] for line in others])}, in parallel with it."
            )
