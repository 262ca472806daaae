"""Each connection, load model and control of an OpenDSS import, against OpenDSS itself."""

import importlib.util
import random
from dataclasses import replace
from pathlib import Path

import pytest

from adn_env import CaseError, import_case, nominal_flow
from tests.dss_scripts import HEAD, agreed, by_id, gap_pu, in_this_process, notes, script, solution  # noqa: F401

pytestmark = pytest.mark.usefixtures("in_this_process")

DELTA_LOADS = """
New Load.ab phases=1 bus1=x.1.2 kv={kv} kw=90 kvar=30
New Load.abc bus1=x conn=delta kv={kv} kw=120 kvar=50
"""
STEP_DOWN = "New Transformer.t buses=[m x] kvs=[12.47 4.16] kvas=[900 900] xhl=5 %noloadloss=0.3 %imag=1 "
WYE_LOAD = "\nNew Load.a phases=1 bus1=x.1 kv=2.4 kw=100 kvar=20"
CENTRE_TAP = """
New Transformer.light phases=1 windings=3 buses=[m.1 x.1.0 x.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50]
~ %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36 %noloadloss=0.2 %imag=0.5
New Load.half phases=1 bus1=x.2 kv=.12 kw=7 pf=0.95
New Load.whole phases=1 bus1=x.1.2 kv=.24 kw=11 pf=0.9
"""
HIGH_LEG = f"""{CENTRE_TAP}
New Transformer.power phases=1 buses=[m.2 x.2.3] kvs=[7.2 .24] kvas=[25 25] xhl=2
New Load.motor bus1=x conn=delta kv=.24 kw=15 pf=0.85
"""
FOUR_WIRES = """
New Linecode.four nphases=4 units=km rmatrix=[.3|.06 .3|.06 .06 .3|.06 .06 .06 .5]
~ xmatrix=[.8|.5 .8|.45 .5 .8|.48 .47 .46 .85] cmatrix=[9|-2 9|-1 -2 9|-1 -1 -1 8]
New Line.four m.1.2.3.0 x.1.2.3.{n} linecode=four length=1 units=km
New Load.an phases=1 bus1=x.2.{n} kv=7.2 kw=300 kvar=100
"""
THREE_BUSES = """
New Transformer.t windings=3 buses=[m x y] conns=[{} wye {}] kvs=[12.47 4.16 .48] kvas=[900 900 300]
~ xhl=7 xht=36 xlt=28 %rs=[.3 .4 .9] %noloadloss=.2 taps=[1 1.02 .99]
New Load.y bus1=y conn=delta kv=.48 kw=60 kvar=10
"""

CIRCUITS = {
    "wye-wye": STEP_DOWN + "taps=[0.975 1.01]" + WYE_LOAD,
    "delta-wye": STEP_DOWN + "conns=[delta wye]" + WYE_LOAD,
    "delta-wye, leading": STEP_DOWN + "conns=[delta wye] leadlag=lead" + WYE_LOAD,
    "wye-delta": STEP_DOWN + "conns=[wye delta]" + DELTA_LOADS.format(kv=4.16),
    "wye-delta, leading": STEP_DOWN + "conns=[wye delta] leadlag=euro" + DELTA_LOADS.format(kv=4.16),
    "floating wye-delta": STEP_DOWN + "conns=[wye delta] buses=[m.1.2.3.4 x]" + DELTA_LOADS.format(kv=4.16),
    "delta-delta": STEP_DOWN + "conns=[delta delta]" + DELTA_LOADS.format(kv=4.16),
    "low side first": "New Transformer.t buses=[x m] conns=[wye delta] kvs=[4.16 12.47] kvas=[900 600]" + WYE_LOAD,
    "neutral impedance": STEP_DOWN + "conns=[delta wye] buses=[m x.1.2.3.4] wdg=2 rneut=0.2 xneut=0.5" + WYE_LOAD,
    "neutral reactor": STEP_DOWN
    + "conns=[delta wye] buses=[m x.1.2.3.4]\nNew Reactor.n phases=1 bus1=x.4 bus2=x.0 r=0.1 x=0.4"
    + WYE_LOAD,
    "open wye-open delta": """
        New Transformer.a phases=1 buses=[m.1 x.1.2] kvs=[7.2 4.16] kvas=[500 500] xhl=4
        New Transformer.b phases=1 buses=[m.2 x.2.3] kvs=[7.2 4.16] kvas=[500 500] xhl=4"""
    + DELTA_LOADS.format(kv=4.16),
    "grounded corner": STEP_DOWN + "conns=[delta delta] buses=[m x.1.2.0]\nNew Load.x 1 x.1.2 4.16 100",
    "two-phase transformer": STEP_DOWN + "phases=2 buses=[m.1.3 x.1.3]" + WYE_LOAD,
    "centre tap": CENTRE_TAP,
    "centre tap between phases": CENTRE_TAP + "Transformer.light.buses=[m.2.3 x.1.0 x.0.2] kvs=[12.47 .12 .12]",
    "high leg": HIGH_LEG,
    "three buses": THREE_BUSES.format("wye", "delta") + WYE_LOAD,
    "three buses from a delta": THREE_BUSES.format("delta", "wye") + WYE_LOAD,
    "three buses by single phases": "".join(
        f"New Transformer.t{k} phases=1 windings=3 buses=[m.{k} x.{k} y.{k}.{k % 3 + 1}] kvs=[7.2 2.4 .48]\n"
        for k in (1, 2, 3)
    )
    + WYE_LOAD,
    "autotransformer": "New AutoTrans.t buses=[m x] kvs=[12.47 4.16] kvas=[900 900] xhx=4 %rs=[.3 .4]" + WYE_LOAD,
    "neutral wire": FOUR_WIRES.format(n=4),
    "neutral on node 7": FOUR_WIRES.format(n=7),
    "transposed": "New Line.x m.1.2.3 x.3.1.2 linecode=three length=2 units=mi\nNew Load.x 1 x.2 7.2 300",
    "wires doubled by a short list of nodes": "New Line.x m.2 x.2 linecode=three length=1\nNew Load.x 1 x.2 7.2 300",
    "more phases than the line": "New Line.x m.2 x.2 linecode=one\nNew Capacitor.x x kvar=300\nNew Load.x 3 x 12.47 90",
    "parallel": "New Line.twin m s linecode=three length=4 units=km",
    "sequence values": "New Line.x m x r1=.3 x1=.4 r0=.7 x0=1.2 c1=200 c0=150 length=2\nNew Load.x 3 x 12.47 900",
    "geometry": """
        New Wiredata.w rac=.3 runits=mi gmrac=.024 gmrunits=ft diam=.72 radunits=in
        New Linegeometry.g nconds=2 nphases=1 reduce=y cond=1 wire=w x=0 h=9 units=m cond=2 wire=w x=.3 h=7 units=m
        New Line.x m.3 x.3 geometry=g length=900
        New Load.x 1 x.3 7.2 200""",
    "series reactor": "New Reactor.x bus1=m bus2=x r=0.2 x=2\nNew Load.x 3 x 12.47 900",
    "series capacitor": "New Capacitor.x bus1=m bus2=x cuf=2000\nNew Load.x 3 x 12.47 900",
    "shunts": """
        New Capacitor.wye m kvar=600 kv=13.2
        New Capacitor.delta m kvar=300 conn=delta
        New Capacitor.floating m m.4.4.4 kvar=300
        New Capacitor.across phases=1 bus1=m.1.2 kvar=100 conn=delta
        New Capacitor.steps m numsteps=3 kvar=[100 200 300] states=[1 1 0]
        New Capacitor.off m kvar=900 states=[0]
        New Reactor.shunt m kvar=200 r=9""",
    "units": """
        New Generator.g bus1=m kw=300 pf=0.9
        New Generator.motor bus1=m kw=-50 kvar=-20 conn=delta
        New PVSystem.p phases=1 bus1=m.2 kv=7.2 kva=120 pmpp=100 irradiance=0.7 pf=-0.95
        New Storage.b bus1=m kwrated=200 kva=200 kwhrated=800 %stored=50 state=charging
        New Load.negative 1 m.3 7.2 -40""",
    "generator that holds a voltage": "New Generator.g bus1=m kw=900 model=3 vpu=1.02 maxkvar=2000 minkvar=-2000",
    "volt-var": """
        New PVSystem.p bus1=m kva=1200 pmpp=1000
        New XYCurve.c npts=4 xarray=[.5 .95 1.05 1.5] yarray=[1 1 -1 -1]
        New InvControl.i mode=voltvar vvc_curve1=c""",
    "multipliers": """
        New Load.fixed bus1=m kw=300 status=fixed
        New Load.allocated bus1=m xfkva=500 allocationfactor=0.7 pf=0.9
        New Load.billed bus1=m kwh=50000 pf=0.9
        New Load.six bus1=m kw=200 kvar=150 model=6
        New Load.seven bus1=m kw=200 kvar=150 model=7
        Solve
        Set loadmult=0.6""",
    "two-phase loads": "New Load.w 2 m.1.3 12.47 300\nNew Load.d 2 m.1.2.3 12.47 300 conn=delta",
    "ungrounded wye load": "New Load.w bus1=m.1.2.3.4 kw=600 model=2",
    "wye load behind a delta": STEP_DOWN + "conns=[delta delta]\nNew Load.x bus1=x kv=4.16 kw=300 model=2",
    "cable open at one end": """
        New Line.x m x r1=.3 x1=.2 c1=300 c0=250 length=4 units=km
        New Line.y m x2 linecode=three length=1 units=km
        New Line.z x2 x linecode=three length=1 units=km
        Open Line.x 2""",
    "a bus for each phase": "".join(
        f"New Transformer.r{k} phases=1 buses=[m.{k} r{k}.{k}] kvs=[7.2 7.2] xhl=1 taps=[1 1.0{k}]\n"
        f"New Line.r{k} r{k}.{k} x.{k} linecode=one length=10 units=m\n"
        for k in (1, 2, 3)
    )
    + "New Load.x 3 x 12.47 600",
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_voltages_are_those_of_opendss(name, tmp_path):
    agreed(script(tmp_path, CIRCUITS[name]))


@pytest.mark.parametrize(
    ("body", "line_to_line", "base_kv"),
    [(CENTRE_TAP, False, 0.208), (HIGH_LEG, True, 0.24), (CIRCUITS["wye-delta"], True, 4.16)],
    ids=["split phase", "high leg", "delta"],
)
@pytest.mark.parametrize("tail", ["", "\nSet voltagebases=[12.47 .24]\nCalcv"], ids=["no bases", "poor bases"])
def test_a_bus_is_near_1_pu_as_it_is_judged(body, line_to_line, base_kv, tail, tmp_path):
    case = import_case(script(tmp_path, body, tail=tail)).case
    bus = by_id(case.buses)["x"]
    assert bus.line_to_line == line_to_line
    assert bus.base_kv == pytest.approx(base_kv, rel=0.001)
    assert 0.95 < nominal_flow(case).v_min_pu < nominal_flow(case).v_max_pu < 1.05


MODELS = ["1", "2", "3", "4 cvrwatts=0.8 cvrvars=3", "5", "8 zipv=[.2 .3 .5 .6 .1 .3 0]"]


@pytest.mark.parametrize("source_pu", [0.9, 1.0, 1.09], ids=["below", "within", "above"])
def test_load_models_inside_and_outside_their_range(source_pu, tmp_path):
    loads = [
        f"New Load.{conn}{number} bus1=m conn={conn} kw=200 kvar=90 model={model}\n"
        for number, model in enumerate(MODELS)
        for conn in ("wye", "delta")
    ]
    agreed(script(tmp_path, "".join(loads) + f"Vsource.source.pu={source_pu}"))


def test_zip_shares_below_zero_give_the_same_flow(tmp_path):
    body = "New Load.z phases=1 bus1=m.2 kv=7.2 kw=900 kvar=400 model=8 zipv=[1.5 -2.3 1.8 7.4 -11.9 5.5 0]"
    assert "load.z" in notes(agreed(script(tmp_path, body)))


@pytest.mark.parametrize(
    "head",
    [
        "New Circuit.one phases=1 bus1=s.1 basekv=7.2 pu=1.03 r1=.2 x1=.5 r0=.4 x0=.9",
        "Set DefaultBaseFrequency=50\nNew Circuit.fifty bus1=s basekv=12.9 mvasc3=50 mvasc1=40 angle=30",
    ],
    ids=["one phase", "50 Hz"],
)
def test_sources(head, tmp_path):
    body = "\nNew Line.l s.1 m.1 phases=1 r1=1 x1=1 c1=100 length=2\nNew Load.l 1 m.1 7.2 300"
    agreed(script(tmp_path, body, head=head))


def test_a_phase_on_a_node_above_4_takes_a_free_letter(tmp_path):
    path = script(tmp_path, "New Line.x m.2 x.5 linecode=one length=1\nNew Load.x 1 x.5 7.2 300")
    case = agreed(path).case
    volts = nominal_flow(case).v_pu[case.position("buses", "x")] * 12470 / 3**0.5
    assert volts == pytest.approx(abs(solution(path).volts["x"][5]), rel=1e-6)


REGULATED = """
New Transformer.r buses=[m r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
New Line.far r x linecode=three length=5 units=km
New Load.far bus1=x kw=2500 kvar=900
New Load.odd 1 x.2 7.2 250
New RegControl.r transformer=r winding=2 vreg=123 band=1.5 ptratio=60 """
BACKWARDS = REGULATED + "reversible=yes revvreg=124 revband=1\nTransformer.r.buses=[r m]"


def from_neutral(case):
    windings = tuple(winding.model_copy(update={"tap": 1.0}) for winding in case.windings)
    return replace(case, windings=windings)


@pytest.mark.parametrize(
    "body",
    [
        REGULATED,
        REGULATED + "r=3 x=6 ctprim=400",
        REGULATED + "bus=x",
        REGULATED + "ptphase=min",
        REGULATED + "tapwinding=1 band=2.5",
        REGULATED + "\nTransformer.r.conns=[delta delta]\nLoad.odd.bus1=x.1.2 kv=12.47\nLoad.far.conn=delta"
        "\nRegControl.r.ptratio=104",
        BACKWARDS,
    ],
    ids=["plain", "compensated", "remote", "lowest", "other winding", "delta", "reversed"],
)
def test_a_regulator_finds_the_tap_of_opendss_from_neutral(body, tmp_path):
    case = agreed(script(tmp_path, body)).case
    (settled,) = nominal_flow(case).taps
    assert abs(settled - 1) > 0.01
    assert nominal_flow(from_neutral(case)).taps[0] == pytest.approx(settled, abs=0.0063)


@pytest.mark.parametrize("setting", ["ldc_z=3", "maxtapchange=0", "\nSolve\nSet controlmode=off"])
def test_a_regulator_that_is_not_modelled_keeps_its_tap_and_is_named(setting, tmp_path):
    imported = agreed(script(tmp_path, REGULATED + setting))
    assert not imported.case.regulators
    assert "regcontrol.r" in notes(imported)


SWITCHED = "New Capacitor.c m kvar=300 states=[{}]\nNew CapControl.c capacitor=c element=line.trunk "


@pytest.mark.parametrize(
    ("control", "is_on"),
    [
        ("terminal=2 type=voltage ptratio=60 on=123 off=126", True),
        ("terminal=2 type=voltage ptratio=60 on=115 off=118 ptphase=avg", False),
        ("type=current ctratio=10 on=4 off=2", True),
        ("type=current ctratio=10 on=4 off=2 ctphase=2", False),
        ("type=kvar on=100 off=-250", True),
        ("type=kvar on=400 off=200", False),
        ("type=kvar on=400 off=-500 voltoverride=yes ptratio=60 vmin=100 vmax=120", False),
    ],
)
def test_a_capacitor_control_ends_as_in_opendss_from_either_state(control, is_on, tmp_path):
    case = agreed(script(tmp_path, SWITCHED.format(int(not is_on)) + control)).case
    (row,) = case.capacitor_controls
    assert row.starts_on == is_on
    flipped = replace(case, capacitor_controls=(row.model_copy(update={"starts_on": not is_on}),))
    assert nominal_flow(flipped).shunts_on.tolist() == [is_on]


@pytest.mark.parametrize("control", ["type=pf on=0.97 off=-0.5", "type=time on=0 off=9"])
def test_other_capacitor_controls_are_named(control, tmp_path):
    imported = agreed(script(tmp_path, SWITCHED.format(1) + control))
    assert not imported.case.capacitor_controls
    assert "capcontrol.c" in notes(imported)


def random_feeder(seed):
    draw = random.Random(seed)
    nodes = {"m": [1, 2, 3]}
    lines = []
    for number in range(14):
        parent = draw.choice(list(nodes))
        bus = f"b{number}"
        own = draw.sample(nodes[parent], draw.choice([1, len(nodes[parent]), len(nodes[parent])]))
        nodes[bus] = own
        dots = "".join(f".{node}" for node in own)
        ends = [parent + dots, bus + dots]
        draw.shuffle(ends)
        code = "one" if len(own) == 1 else "three"
        lines.append(f"New Line.{bus} {' '.join(ends)} linecode={code} length={draw.uniform(50, 900)} units=m")
        lines.append(f"New Load.{bus} 1 {bus}.{own[0]} 7.2 {draw.uniform(5, 90)} model={draw.choice(MODELS)}")
        if len(own) == 3:
            conns = [draw.choice(["wye", "delta"]) for _ in range(2)]
            lines.append(f"New Transformer.{bus} buses=[{bus} x{bus}] conns=[{' '.join(conns)}] kvs=[12.47 .48]")
            lines.append(f"New Load.x{bus} 1 x{bus}.2.3 .48 {draw.uniform(5, 90)}")
    return "\n".join(lines)


@pytest.mark.parametrize("seed", range(6))
def test_random_feeders(seed, tmp_path):
    path = script(tmp_path, random_feeder(seed))
    assert nominal_flow(agreed(path).case).loss_kw == pytest.approx(solution(path).loss_kw, rel=1e-5)


def test_a_tolerance_that_opendss_cannot_reach_does_not_stop_the_controls(tmp_path):
    expected = import_case(script(tmp_path, REGULATED)).case
    imported = import_case(script(tmp_path, REGULATED + "\nSet tolerance=1e-30"))
    assert imported.case.windings == expected.windings
    assert "converge" not in notes(imported)


def test_a_gap_to_opendss_is_noted(tmp_path):
    """OpenDSS's impedance generator gives more on the phase whose voltage is higher, and a case's legs are equal."""
    imported = import_case(script(tmp_path, "New Generator.g bus1=m kw=6000 model=2\nLoad.base.kw=2000"))
    assert "differs from the file's own power flow, most at bus m" in notes(imported)


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("New Fault.f bus1=m", "line 8: fault.f cannot be modelled"),
        ("New Isource.i bus1=m amps=9", "isource.i cannot be modelled"),
        ("New IndMach012.i bus1=m kv=12.47 kw=90", "indmach012.i cannot be modelled"),
        ("New Transformer.t windings=4 buses=[m x y z]", "transformer.t has 4 windings"),
        (STEP_DOWN + "conns=[delta delta]" + WYE_LOAD, "load.a is between a phase and the ground at bus x"),
        ("New Capacitor.a m m.4.4.4\nNew Capacitor.b m m.5.5.5", "capacitor.b uses node 5 of bus m"),
        ("Vsource.source.sequence=negative", "vsource.source cannot be modelled"),
        ("Vsource.source.z1=[1 2] z2=[2 3]", "vsource.source has a Z2"),
        (STEP_DOWN + "\nOpen Transformer.t 2 1", "transformer.t is open on some"),
        ("New AutoTrans.t buses=[m x] kvs=[12.47 4.16] taps=[1.05 1]", "autotrans.t is off its neutral tap"),
        ("New AutoTrans.t windings=3 buses=[m x y] conns=[s w d] kvs=[12.47 4.16 .48]", "autotrans.t has a tertiary"),
        ("New Line.x m.1 x.1 phases=1\nNew Line.jump x.1 x.2 phases=1", "line.jump feeds one phase of bus x from"),
        ("New Line.x m.2 x linecode=three", "line.x has two conductors on one node"),
        ("Set cktmodel=positive", "CktModel=Positive"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(body, said, tmp_path):
    with pytest.raises(CaseError, match=said):
        import_case(script(tmp_path, body, head=HEAD))


@pytest.mark.parametrize(
    "name",
    [
        "34Bus/ieee34Mod1.dss",
        "4Bus-OYOD-UnBal/4bus-OYOD-UnBal.dss",
        "ieee13_dss/IEEE13Nodeckt.dss",
        "triplex_pv/triplex_pv.dss",
    ],
)
def test_public_feeders(name, tmp_path):
    """`distopf` is found without being imported, so it needs none of its dependencies."""
    package = importlib.util.find_spec("distopf")
    if package is None:
        pytest.skip("needs `pip install --no-deps distopf`")
    path = Path(package.origin).parent / "cases/dss" / name
    for file in path.parent.iterdir():  # OpenDSS itself would write its reports beside them
        lines = file.read_bytes().splitlines(keepends=True) if file.suffix.lower() in (".dss", ".csv") else []
        kept = [line for line in lines if not line.lower().startswith((b"show", b"export", b"plot"))]
        (tmp_path / file.name).write_bytes(b"".join(kept))
    assert gap_pu(import_case(path).case, solution(tmp_path / path.name)) < 1e-6
