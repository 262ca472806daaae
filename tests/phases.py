"""Small random feeders with phases, which between them have everything that such a case can."""

import math
from collections import defaultdict

import numpy as np

from tests.helpers import tiny

PRIMARY_KV = 12.47
PHASE_KV = PRIMARY_KV / math.sqrt(3)
PT_RATIO = 60  # so that 1 pu is about 120 V
WYE = "a b c"
DELTA = "a-b b-c c-a"
BACKWARD_DELTA = "a-c b-a c-b"
LOAD_MODELS = (
    {},
    {"p_impedance_share": 1, "q_impedance_share": 1},
    {"p_current_share": 1, "q_current_share": 1},
    {"p_impedance_share": 0.3, "p_current_share": 0.2, "q_impedance_share": 0.6},
    {"p_exponent": 0.8, "q_exponent": 3, "p_current_share": 0.25},
    {"model_min_pu": 0.99, "model_max_pu": 1.01, "impedance_below_pu": 0.5, "p_current_share": 0.5},
)


def line_code(name, n_wires, own_ohm=0.35 + 0.65j, mutual_ohm=0.1 + 0.28j):
    """The rows of an overhead line that is not transposed: wires that are further apart are coupled less."""
    rows = []
    for wire in range(1, n_wires + 1):
        for other in range(1, wire + 1):
            z_ohm = own_ohm if wire == other else mutual_ohm * 0.85 ** (wire - other)
            values = {
                "r_ohm_per_km": z_ohm.real,
                "x_ohm_per_km": z_ohm.imag,
                "b_us_per_km": 3.5 if wire == other else -0.8,
            }
            rows.append({"name": name, "wire": wire, "other_wire": other, **values})
    return rows


def random_feeder(seed, steps=12):
    """A feeder of 15 to 25 buses with tight limits. Its faults mend by themselves, and it has no crews.

    Its trunk is the buses 0, 1, 2 and so on, with the substation at 0.
    """
    feeder = _Feeder(np.random.default_rng(seed))
    feeder.add_trunk()
    feeder.add_laterals()
    feeder.add_transformers()
    feeder.add_ties()
    feeder.add_capacitors()
    feeder.add_units()
    feeder.add_faults(steps)
    settings = {
        "limits.v_min_pu": feeder.pick(0.92, 0.95, 0.97),
        "limits.v_max_pu": feeder.pick(1.03, 1.05, 1.08),
        "forecast.load_error": 0.2,
        "cold_load.peak_factor": feeder.pick(1, 1.5),
    }
    return tiny(steps=steps, settings=settings, **feeder.tables)


class _Feeder:
    def __init__(self, rng):
        self.rng = rng
        self.tables = defaultdict(list)
        self.trunk = []
        self.laterals = {}  # the phases of each bus
        for n_wires in range(1, 5):
            self.tables["line_codes"] += line_code(f"{n_wires} wires", n_wires)
        self.tables["line_codes"] += [{"name": "switch", "wire": wire, "other_wire": wire} for wire in (1, 2, 3)]

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share):
        return bool(self.rng.random() < share)

    def add(self, table, **row):
        """A row with an id of its own, which is returned."""
        row.setdefault("id", f"{table}-{len(self.tables[table])}")
        self.tables[table].append(row)
        return row["id"]

    def add_bus(self, phases, base_kv=PRIMARY_KV, **more):
        number = len(self.tables["buses"])
        place = {"x_km": number % 5, "y_km": number // 5}
        return self.add("buses", id=number, base_kv=base_kv, phases=phases, **place, **more)

    def add_line(self, near, far, **more):
        """Some are written from their far end."""
        start, end = (far, near) if self.chance(0.3) else (near, far)
        row = {"r_ohm": 0, "x_ohm": 0, "switch": self.pick("remote", "remote", "none"), **more}
        return self.add("lines", id=f"{start}-{end}", from_bus=start, to_bus=end, **row)

    def add_wires(self, near, far, phases, code=None, **more):
        segment = {
            "line": self.add_line(near, far, **more),
            "code": code or f"{len(phases)} wires",
            "length_km": self.rng.uniform(0.5, 4),
            "phases": "".join(self.rng.permutation(list(phases))),
            "rating_a": self.pick(None, 25, 60, 150),
        }
        self.tables["segments"].append(segment)

    def add_transformer(self, line, kva, windings, **more):
        """Each of the `windings` is a bus, a connection and a leg_kv."""
        percent = more.pop("percent", 0.5 + 1.5j)
        name = self.add("transformers", line=line, kva=kva, **more)
        for bus, connection, leg_kv in windings:
            row = {"transformer": name, "bus": bus, "connection": connection, "leg_kv": leg_kv}
            self.tables["windings"].append(row | {"r_percent": percent.real, "x_percent": percent.imag})
        return name

    def add_load(self, bus, connection, most_kw, **more):
        p_kw = self.rng.uniform(0.2, 1) * most_kw
        self.add(
            "loads",
            bus=bus,
            connection=connection,
            p_kw=p_kw,
            q_kvar=p_kw * self.rng.uniform(-0.1, 0.6),
            load_class=self.pick("ordinary", "ordinary", "critical"),
            all_or_nothing=self.chance(0.25),
            **self.pick(*LOAD_MODELS),
            **more,
        )

    def add_trunk(self):
        self.trunk.append(self.add_bus("abc"))
        impedance = self.pick({}, {"r1_ohm": 0.2, "x1_ohm": 1.0, "r0_ohm": 0.5, "x0_ohm": 2.0})
        rating_kva = self.pick(None, 1500, 4000)
        self.add("substations", id="grid", bus=0, v_pu=self.pick(1, 1.02), rating_kva=rating_kva, **impedance)
        for _ in range(self.pick(5, 6, 7, 8)):
            near = self.pick(*self.trunk[-3:])
            far = self.add_bus("abc")
            self.trunk.append(far)
            kind = self.pick("wires", "wires", "wires", "switch", "plain", "regulator", "regulator")
            if kind == "regulator":
                self.add_regulators(near, far)
            elif kind == "plain":
                values = {"r_ohm": 0.8, "x_ohm": 1.2, "b_us": 6, "g_us": self.pick(0, 2), "rating_kva": 2000}
                self.add_line(near, far, ratio=self.pick(1, 1, 0.99), **values)
            else:
                self.add_wires(near, far, "abc", code="switch" if kind == "switch" else None)
            self.add_load(far, self.pick(WYE, WYE, DELTA, "a", "b", "c", "b-c"), most_kw=500)

    def add_regulators(self, near, far):
        """One for all phases or one for each. A few face the substation, and so are fed from behind."""
        line = self.add_line(near, far)
        front, back = (far, near) if self.chance(0.2) else (near, far)
        for connection in self.pick([WYE], ["a", "b", "c"]):
            windings = [(front, connection, PHASE_KV), (back, connection, PHASE_KV)]
            self.add(
                "regulators",
                transformer=self.add_transformer(line, 3000, windings, percent=0.005 + 0.01j),
                target_volts=self.pick(120, 122, 125),
                band_volts=self.pick(1, 2),
                pt_ratio=PT_RATIO,
                leg=self.pick("first", "third", "highest", "lowest") if connection == WYE else "first",
                delay_s=self.pick(15, 30),
                **self.pick({}, {"ct_primary_a": 100, "r_volts": 2, "x_volts": 3}, {"limit_volts": 123}),
                **self.pick({}, {}, {"tapped_winding": 1}, {"min_tap": 0.98, "max_tap": 1.02}),
            )

    def add_laterals(self):
        for _ in range(self.pick(2, 3, 4)):
            near = self.pick(*self.trunk[1:])
            phases = self.pick("a", "b", "c", "ab", "ac", "bc")
            for _ in range(self.pick(1, 2)):
                far = self.add_bus(phases)
                self.add_wires(near, far, phases)
                self.add_load(far, self.pick(None, phases[0], "-".join(phases)), most_kw=200)
                self.laterals[far] = phases
                near = far

    def add_transformers(self):
        for _ in range(self.pick(1, 2)):
            self.add_three_phase_service(self.pick(*self.trunk[1:]))
        for _ in range(self.pick(1, 2)):
            near = self.pick(*self.laterals)
            self.add_split_phase_service(near, self.laterals[near][0])
        if self.chance(0.3):
            self.add_four_wire_lateral(self.pick(*self.trunk[1:]))

    def add_three_phase_service(self, near):
        high, low = self.pick((WYE, WYE), (BACKWARD_DELTA, WYE), (DELTA, WYE), (DELTA, DELTA), (WYE, DELTA))
        far = self.add_bus("abc", base_kv=0.48, line_to_line=low == DELTA)
        windings = [
            (near, high, PHASE_KV if high == WYE else PRIMARY_KV),
            (far, low, 0.48 / math.sqrt(3) if low == WYE else 0.48),
        ]
        core = self.pick({}, {"no_load_loss_percent": 0.2, "magnetizing_percent": 0.5})
        self.add_transformer(self.add_line(near, far), 300, windings, rating_kva=self.pick(None, 150, 300), **core)
        self.add_load(far, self.pick(None, "a-b"), most_kw=200)
        if self.chance(0.3):
            self.add_store("storage", far, size_kw=150)

    def add_split_phase_service(self, near, phase):
        far = self.add_bus("ab", base_kv=0.208)
        windings = [(near, phase, PHASE_KV), (far, "a", 0.12), (far, "g-b", 0.12)]
        self.add_transformer(self.add_line(near, far), 50, windings, rating_kva=self.pick(25, 50))
        self.add_load(far, self.pick("a", "a b"), most_kw=20)
        self.add_load(far, "a-b", most_kw=20, leg_kv=0.24)
        if self.chance(0.5):
            self.add("renewables", bus=far, connection="a-b", leg_kv=0.24, p_max_kw=30)

    def add_four_wire_lateral(self, near):
        """Its neutral is grounded only where it leaves the trunk."""
        far = self.add_bus("abcn")
        row = {"r_ohm": 0, "x_ohm": 0, "from_bus": near, "to_bus": far}
        segment = {"code": "4 wires", "length_km": 1, "phases": "abcg", "to_phases": "abcn", "rating_a": 40}
        self.tables["segments"].append({"line": self.add("lines", id=f"{near}-{far}", **row), **segment})
        self.add_load(far, "a-n b-n c-n", most_kw=300)
        self.add_load(far, "b-n", most_kw=100)

    def add_ties(self):
        joined = {frozenset((line["from_bus"], line["to_bus"])) for line in self.tables["lines"]}
        for _ in range(4):
            near = self.pick(*self.trunk)
            far = self.pick(self.pick(*self.trunk), self.pick(*self.laterals))
            if near == far or frozenset((near, far)) in joined:
                continue
            joined.add(frozenset((near, far)))
            phases = self.laterals.get(far, "abc")
            self.add_wires(near, far, self.pick(phases, phases[-1]), switch="remote", normally_open=True)

    def add_capacitors(self):
        for _ in range(self.pick(1, 2, 3)):
            line = self.pick(
                *[row for row in self.tables["lines"] if {row["from_bus"], row["to_bus"]} <= {*self.trunk}]
            )
            bus = line["to_bus"]
            size = self.pick({"q_kvar": 150}, {"q_kvar": 450}, {"q_kvar": 450, "p_kw": 2}, {"q_kvar": -100})
            connection = self.pick(WYE, WYE, DELTA, "b")
            shunt = self.add("shunts", bus=bus, connection=connection, switchable=self.chance(0.5), **size)
            control = self.pick(
                None,
                {"kind": "voltage", "on_at": 0.985 * PHASE_KV, "off_at": 1.02 * PHASE_KV},
                {"kind": "current", "on_at": 30, "off_at": 15, "line": line["id"]},
                {"kind": "kvar", "on_at": 200, "off_at": -300, "line": line["id"], "max_kv": 1.03 * PHASE_KV},
            )
            if control and size["q_kvar"] > 0:
                self.add("capacitor_controls", shunt=shunt, bus=bus, starts_on=self.chance(0.5), **control)

    def add_store(self, table, bus, size_kw, **more):
        sizes = {"p_max_kw": size_kw, "q_max_kvar": size_kw, "rating_kva": size_kw, "capacity_kwh": 6 * size_kw}
        self.add(table, bus=bus, grid_forming=True, soc_initial=0.7, **sizes, **more)

    def add_units(self):
        sizes = {"p_max_kw": 600, "q_max_kvar": 400, "rating_kva": self.pick(None, 700)}
        self.add("generators", bus=self.pick(*self.trunk[2:]), grid_forming=True, cost_per_kwh=0.2, **sizes)
        self.add("renewables", bus=self.pick(*self.trunk[2:]), p_max_kw=self.pick(300, 1500), q_max_kvar=100)
        lateral = self.pick(*self.laterals)
        self.add_store("storage", lateral, size_kw=150, connection=self.laterals[lateral][0])
        self.add("renewables", bus=self.pick(*self.laterals), p_max_kw=self.pick(50, 400))
        if self.chance(0.3):
            self.add("svcs", bus=self.pick(*self.trunk[1:]), q_max_kvar=300, q_min_kvar=-300)

        one_phase_buses = [bus for bus, phases in self.laterals.items() if len(phases) == 1]
        stations = [self.pick(*self.trunk[2:]), self.pick(self.trunk[1], *one_phase_buses)]
        self.tables["stations"] = [{"bus": bus} for bus in stations]
        self.tables["distances"] = [{"from_bus": stations[0], "to_bus": stations[1], "distance_km": 5}]
        self.add_store("trucks", self.pick(*stations), size_kw=200)

    def add_faults(self, steps):
        lines = [line["id"] for line in self.tables["lines"] if line.get("switch") != "none"]
        for line in self.rng.choice(lines[:6], size=self.pick(1, 2), replace=False).tolist():
            self.tables["faults"].append(
                {"element": line, "repaired_at_min": 60 * self.rng.integers(1, steps + 1).item()}
            )
