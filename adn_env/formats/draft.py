"""A network on its way from someone's file to a Case."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from adn_env.case.checks import MAX_BUSES
from adn_env.case.connections import Leg
from adn_env.formats.notes import some as some
from adn_env.support.errors import CaseError

Row = dict[str, Any]

KILO_PER_MEGA = 1000
MICRO_PER_UNIT = 1e6
NO_LIMIT_MW = 9000  # files write 9900, 9999 or 1e9 where they mean none
USABLE_LIMITS_PU = (0.5, 1.5)  # files write 0 and 2 where they mean none
SAME_SHARE = 1e-9  # two numbers this close differ by rounding alone


def limit_kilo(limit_mega: float) -> float | None:
    """A limit in kW, kvar, kVA or kWh, or None where the file has none.

    Args:
        limit_mega: As the file gives it, in MW or their like. It may be NaN or infinite.
    """
    return KILO_PER_MEGA * limit_mega if abs(limit_mega) < NO_LIMIT_MW else None


@dataclass(frozen=True)
class PiModel:
    """A branch in per unit: an ideal transformer at its from end, then a pi section.

    Args:
        series_z: The series impedance.
        from_y: The admittance to earth at the pi section's from end.
        to_y: That at its to end.
        ratio: The transformer's off-nominal ratio.
        shift_degree: Its phase shift.
    """

    series_z: complex
    from_y: complex
    to_y: complex
    ratio: float = 1.0
    shift_degree: float = 0.0

    def reversed(self) -> "PiModel":
        """The same branch, seen from its other end."""
        return PiModel(
            series_z=self.series_z * self.ratio**2,
            from_y=self.to_y / self.ratio**2,
            to_y=self.from_y / self.ratio**2,
            ratio=1 / self.ratio,
            shift_degree=-self.shift_degree,
        )


@dataclass
class Draft:
    """Rows as dictionaries, with the keys of the case's tables, and what those tables have no column for.

    Args:
        source: The file, as messages name it.
        name: The case's name.
        tables: Rows by table.
        limits: The voltage limits that the file gives.
        held_v_pu: By generator that regulates its bus, the voltage that it holds.
        notes: What was assumed or left out.
        held_range_kvar: By regulating generator, the least and most kvar, if the file has them enforced.
        shift_degree: By line, its phase shift. It matters only between lines in parallel.
        to_end_extra_us: By line, the admittance to earth that its to end has beyond its from end's.
        widened: The limits that were widened, for one note.
        solved_v_pu: By bus, the voltage that the file's own tool finds, to check the import against.
        cables: The ids of the lines that the file puts underground.
        solved_legs_pu: With phases, what `solved_v_pu` is to a balanced network: by bus, the voltage of each leg.
        sheltered: The ids of the lines that no storm can reach. Their lengths only serve to place the buses.
        doubts: What suggests a wrong result.
    """

    source: str
    name: str
    tables: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    limits: Row = field(default_factory=dict)
    held_v_pu: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    held_range_kvar: dict[str, tuple[float, float]] = field(default_factory=dict)
    shift_degree: dict[str, float] = field(default_factory=dict)
    to_end_extra_us: dict[str, complex] = field(default_factory=dict)
    widened: list[str] = field(default_factory=list)
    solved_v_pu: dict[str, float] = field(default_factory=dict)
    cables: set[str] = field(default_factory=set)
    solved_legs_pu: dict[str, dict[Leg, float]] = field(default_factory=dict)
    sheltered: set[str] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)

    @property
    def has_phases(self) -> bool:
        """Whether it is solved phase by phase."""
        return any(bus.get("phases") for bus in self.tables["buses"])

    def check_size(self, n_buses: int) -> None:
        """Refuse a network that is too large, before any work on it.

        Args:
            n_buses: How many buses the file has.
        """
        if n_buses > MAX_BUSES:
            raise CaseError(f"{self.source}: {n_buses:,} buses are above the limit of {MAX_BUSES:,}")

    def note_about(self, sentence: str, ids: Collection[object]) -> None:
        """Add a note that ends in a list, unless the list is empty.

        Args:
            sentence: What comes before the list.
            ids: The elements that it is about.
        """
        if ids:
            self.notes.append(f"{sentence}: {some(ids)}.")

    def doubt(self, sentence: str) -> None:
        """Add a `sentence` that is both a note and a warning."""
        self.notes.append(sentence)
        self.doubts.append(sentence)

    def base_kv(self) -> dict[str, float]:
        """Each bus's base voltage."""
        return {bus["id"]: bus["base_kv"] for bus in self.tables["buses"]}

    def add(self, table: str, **row: Any) -> Row:
        """Add a row, and return it.

        Args:
            table: One of the case's tables.
            row: Its cells.
        """
        self.tables[table].append(row)
        return row

    def add_demand(self, name: str, bus: str, p_kw: float, q_kvar: float, **more: Any) -> None:
        """Add a load, or if it is negative a renewable source.

        Args:
            name: Its id.
            bus: Its bus.
            p_kw: The active power that it draws.
            q_kvar: The reactive power that it draws.
            more: Other cells of a load.
        """
        if p_kw < 0:
            self.add_source("renewables", name, bus, -p_kw, -q_kvar)
        elif p_kw or q_kvar:
            self.add("loads", id=name, bus=bus, p_kw=p_kw, q_kvar=q_kvar, **more)

    def add_source(self, table: str, name: str, bus: str, p_kw: float, q_kvar: float, **more: Any) -> Row:
        """Add a local unit. Its limits are widened, where need be, to hold the output that the file gives it.

        Args:
            table: Generators, renewables or storage.
            name: Its id.
            bus: Its bus.
            p_kw: Its active output in the file.
            q_kvar: Its reactive output in the file.
            more: Other cells. A limit that is absent or None is one on which the file is silent.
        """
        if p_kw < 0 and table != "storage":  # only storage can draw power in an episode
            self.add_demand(name, bus, -p_kw, 0.0)
            self.notes.append(f"Unit {name} draws {-p_kw:g} kW, which is taken as a load.")
            p_kw = 0.0
        unit = self.add(table, id=name, bus=bus, nominal_p_kw=p_kw, nominal_q_kvar=q_kvar, **more)
        if unit.get("p_max_kw") is None:
            unit["p_max_kw"] = abs(p_kw)
        self.widen_to_output(unit)
        return unit

    def widen_to_output(self, unit: Row) -> None:
        """Raise a unit's limits to its nominal output.

        Args:
            unit: Its row.
        """
        p_kw = unit["nominal_p_kw"]
        q_kvar = unit["nominal_q_kvar"]
        self.widen(unit, "p_max_kw", p_kw)
        self.widen(unit, "q_max_kvar", abs(q_kvar))
        self.widen(unit, "rating_kva", abs(complex(p_kw, q_kvar)))

    def widen(self, row: Row, key: str, needed: float) -> None:
        """Raise an upper limit, if the row has it and it is too low, and record that.

        Args:
            row: An element.
            key: The limit's column.
            needed: The least that it must be.
        """
        limit = row.get(key)
        if limit is None or limit >= needed:
            return
        row[key] = needed
        if needed - limit > SAME_SHARE * needed:
            self.widened.append(f"{row['id']} {key} from {limit:g} to {needed:g}")

    def reactive_limit_kvar(self, name: str, least_kvar: float | None, most_kvar: float | None) -> float | None:
        """The one limit, for both directions, that holds a unit's two. Records the side that it widens.

        Args:
            name: The unit's id.
            least_kvar: Its lower limit, or None if the file is silent.
            most_kvar: Its upper limit, or None if the file is silent.
        """
        sizes_kvar = [abs(limit) for limit in (least_kvar, most_kvar) if limit is not None]
        if not sizes_kvar:
            return None
        size_kvar = max(sizes_kvar)
        if least_kvar is not None and least_kvar > -size_kvar:
            self.widened.append(f"{name} least kvar from {least_kvar:g} to {-size_kvar:g}")
        if most_kvar is not None and most_kvar < size_kvar:
            self.widened.append(f"{name} most kvar from {most_kvar:g} to {size_kvar:g}")
        return size_kvar

    def drop_least_output(self, name: str, least_kw: float | None) -> None:
        """Record that a unit's least output is not kept: every unit can be turned down to nothing.

        Args:
            name: The unit's id.
            least_kw: Its least output in the file, or None.
        """
        if least_kw is not None and least_kw > 0:
            self.widened.append(f"{name} least kW from {least_kw:g} to 0")

    def set_voltage_limits(self, ranges_pu: Collection[tuple[float, float]]) -> None:
        """Take the widest of the buses' limits, since a case has one pair.

        Args:
            ranges_pu: Each bus's least and most voltage. Equal ones are a set-point, and no limit.
        """
        lowest_pu, highest_pu = USABLE_LIMITS_PU
        lows_pu = {low for low, high in ranges_pu if low != high and lowest_pu <= low <= highest_pu}
        highs_pu = {high for low, high in ranges_pu if low != high and lowest_pu <= high <= highest_pu}
        if lows_pu:
            self.limits["v_min_pu"] = min(lows_pu)
        if highs_pu:
            self.limits["v_max_pu"] = max(highs_pu)
        if len(lows_pu) > 1:
            self.widened.append(f"some buses' v_min_pu from up to {max(lows_pu):g} to {min(lows_pu):g}")
        if len(highs_pu) > 1:
            self.widened.append(f"some buses' v_max_pu from as little as {min(highs_pu):g} to {max(highs_pu):g}")

    def add_branch(self, name: str, model: PiModel, base_mva: float, base_kv: float, **more: Any) -> Row:
        """Add a line from its per-unit model.

        Args:
            name: Its id.
            model: Its electrical values.
            base_mva: The base power of `model`.
            base_kv: The base voltage of its to end.
            more: Its other cells, with its two buses.
        """
        if model.series_z.real < 0:
            raise CaseError(f"{self.source}: branch {name} has a negative resistance, which cannot be modelled")
        line = self.add("lines", id=name, **more)
        self.set_model(line, model, base_kv**2 / base_mva)
        return line

    def set_model(self, line: Row, model: PiModel, base_ohm: float) -> None:
        """Give a line its electrical values.

        Args:
            line: Its row.
            model: The values, in per unit.
            base_ohm: The base impedance at its to end.
        """
        series_ohm = model.series_z * base_ohm
        from_us = model.from_y / base_ohm * MICRO_PER_UNIT
        to_us = model.to_y / base_ohm * MICRO_PER_UNIT
        line["r_ohm"] = series_ohm.real
        line["x_ohm"] = series_ohm.imag
        line["g_us"] = 2 * from_us.real
        line["b_us"] = 2 * from_us.imag
        line["ratio"] = model.ratio
        self.shift_degree[line["id"]] = model.shift_degree
        ends_differ = abs(to_us - from_us) > SAME_SHARE * abs(from_us)
        self.to_end_extra_us[line["id"]] = to_us - from_us if ends_differ else 0j

    def model_of(self, line: Row, base_ohm: float) -> PiModel:
        """A line's electrical values in per unit.

        Args:
            line: Its row.
            base_ohm: The base impedance at its to end.
        """
        from_us = complex(line.get("g_us", 0.0), line.get("b_us", 0.0)) / 2
        to_us = from_us + self.to_end_extra_us.get(line["id"], 0j)
        return PiModel(
            series_z=complex(line["r_ohm"], line["x_ohm"]) / base_ohm,
            from_y=from_us * base_ohm / MICRO_PER_UNIT,
            to_y=to_us * base_ohm / MICRO_PER_UNIT,
            ratio=line.get("ratio", 1.0),
            shift_degree=self.shift_degree.get(line["id"], 0.0),
        )
