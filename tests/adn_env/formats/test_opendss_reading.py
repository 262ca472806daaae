"""How an OpenDSS script is read, and all that reading it must not do."""

import importlib.util
import os
import stat
import tempfile

import dss
import pytest

from adn_env import CaseError, CaseWarning, InputError, import_case, load_case, nominal_flow
from adn_env.formats.opendss import process
from adn_env.formats.opendss.words import words_of
from tests.dss_scripts import HEAD, TAIL, agreed, by_id, in_this_process, notes, script, solution  # noqa: F401
from tests.helpers import adn

quick = pytest.mark.usefixtures("in_this_process")


def contents(folder):
    return {path: (path.is_file() and path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*")}


def test_nothing_is_written_or_run_and_the_users_own_session_is_kept(tmp_path, monkeypatch):
    feeder = tmp_path / "my feeder"
    working = tmp_path / "working"
    temporary = tmp_path / "temporary"
    for folder in (feeder, working, temporary):
        folder.mkdir()
    editor = feeder / "editor.sh"
    editor.write_text(f"#!/bin/sh\ntouch '{working}/ran'\n")
    editor.chmod(stat.S_IRWXU)
    (feeder / "shape.csv").write_text("0.5\n0.2\n")
    plain = solution(script(feeder))
    script(
        feeder,
        tail=f"""{TAIL}
        Set editor="{editor}" recorder=yes log=yes querylog=yes tracecontrol=yes showexport=yes
        Set datapath="{feeder}/results" casename=study demandinterval=yes diverbose=yes overloadreport=yes
        CD "{working}"
        New Loadshape.year npts=2 interval=1 csvfile=shape.csv action=dblsave
        Load.base.yearly=year
        New Generator.idle bus1=m kw=0 kvar=0 debugtrace=yes userm="{feeder}/model.dll"
        New Monitor.m line.trunk action=save
        New Energymeter.e line.trunk 1 zonedump
        Solve
        Show voltages
        sho powers
        Export voltages "{feeder}/voltages.csv"
        Save circuit dir="{working}/saved"
        Dump
        Plot profile
        FileEdit Master.dss
        var @command=DOScmd
        @command touch "{working}/ran"
        Solve mode=yearly number=100000000 stepsize=1h
        CloseDI
        """,
    )
    (feeder / "Run_study.dss").write_text("Compile (Master.dss)\nShow taps\nSolve\n")
    dss.DSS.Text.Command = "clear"
    dss.DSS.Text.Command = "new circuit.mine"
    monkeypatch.chdir(working)
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    before = contents(feeder) | contents(working)

    imported = import_case(feeder / "Run_study.dss")

    assert contents(feeder) | contents(working) == before
    assert not contents(temporary)
    assert os.getcwd() == str(working)
    assert dss.DSS.ActiveCircuit.Name == "mine"
    assert nominal_flow(imported.case).loss_kw == pytest.approx(plain.loss_kw, rel=1e-6)
    assert "Skipped: set editor" in notes(imported)
    assert "Load shapes are left out" in notes(imported)


def test_the_commands_import_and_check(tmp_path):
    script(tmp_path, "Line.trunk.normamps=30")
    done = adn("import", "Master.dss", "--out", "mine", cwd=tmp_path)
    assert "rating_a in segments.csv" in done.stderr
    assert "--widen-limits" in done.stderr
    assert load_case(tmp_path / "mine").has_phases
    assert "--widen-limits" in adn("check", "mine", cwd=tmp_path).stderr
    assert "Warning" not in adn("import", "mine", "--widen-limits", "--out", "wide", cwd=tmp_path).stderr


@pytest.mark.parametrize(("last_act", "said"), [("os._exit(11)", "crashed"), ("time.sleep(600)", "made no progress")])
def test_a_crash_or_a_hang_names_the_line(last_act, said, tmp_path, monkeypatch):
    worker = f"import os, time, pathlib\npathlib.Path('place').write_text('Master.dss, line 7')\n{last_act}"
    (tmp_path / "failing_worker.py").write_text(worker)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(process, "WORKER", "failing_worker")
    monkeypatch.setattr(process, "HANG_S", 2.0 if "sleep" in last_act else 60.0)
    with pytest.raises(CaseError, match=f"Master.dss, line 7: OpenDSS {said}"):
        import_case(script(tmp_path))


def test_errors_and_warnings_come_back_from_the_process(tmp_path):
    (tmp_path / "Master.dss").write_bytes("! café\nNew Circuit.a\nNew Line.l a b linecode=none_such\n".encode("cp1252"))
    with pytest.warns(CaseWarning, match="Windows-1252"), pytest.raises(CaseError, match="line 3: OpenDSS says"):
        import_case(tmp_path / "Master.dss")


def test_the_extra_is_named_if_it_is_missing(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _name: None)
    with pytest.raises(InputError, match="`opendss` extra"):
        import_case(script(tmp_path))


@pytest.mark.parametrize(
    "line",
    [
        "a=1 b = 2,c=(1 2 +) d=[1, 2|3] 'x y' \"p=q\" {r} ! e=5",
        "line.l(r:a-b) bus1=a.1.2 // comment",
        "a\t=\t1 , 2,,3",
        "kw=5!comment",
        "file=dir/name.csv mult=(file=a.csv, col=2) open=[1 2",
    ],
)
def test_lines_are_split_as_opendss_splits_them(line):
    parser = dss.DSS.NewContext().Parser
    parser.AutoIncrement = False
    parser.CmdString = line
    expected = []
    while (pair := (parser.NextParam, parser.StrValue))[1]:
        expected.append(pair)
    assert [(word.name, word.value) for word in words_of(line)] == expected


@quick
def test_a_script_as_windows_leaves_it(tmp_path):
    expected = agreed(script(tmp_path, "New Load.more bus1=m kv=12.47 kw=70 kvar=0 model=2")).case
    (tmp_path / "Common Files").mkdir()
    (tmp_path / "feeder").mkdir()
    (tmp_path / "Common Files/Head.DSS").write_text(HEAD.replace("\n", "\r\n"), encoding="utf-16")
    (tmp_path / "Common Files/peak.CSV").write_text("\ufeff20\r\n70\r\n", encoding="utf-8")
    master = f"""\ufeff/* New Load.gone bus1=m
        kw=900 */
        redir "..\\common files\\head.dss"  // größer
        var @bus=m
        New Loadshape.s npts=2 mult=(file="..\\COMMON FILES\\peak.csv") useactual=yes
        New object=Load.more bus=@bus.1.2.3
        more kv=12.47 yearly=s
        model=2
        {TAIL}"""
    (tmp_path / "feeder/MASTER.DSS").write_text(master, encoding="utf-8")
    case = import_case(tmp_path / "feeder/MASTER.DSS").case
    assert case.digest == expected.digest


@quick
@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("Redirect lines.dss", "line 8: no file 'lines.dss'"),
        ("Redirect master.dss", "line 8: Master.dss is being read already"),
        ("\nNwe Line.a", "line 9: OpenDSS has no command 'nwe'"),
        ("New Lien.a", "line 8: OpenDSS has no class 'lien'"),
        ("New Line.a m x lenght=3", "line 8: OpenDSS has no line property 'lenght'.*length"),
        ("New Line.a m x length=far", "line 8: OpenDSS says"),
        ("New Loadshape.s npts=2 mult=(file=gone.csv)", "line 8: no file 'gone.csv'"),
        ("New Generator.g bus1=m model=6 usermodel=motor", "DLL"),
        ("MakePosSeq", "line 8: MakePosSeq"),
        ("Disable Vsource.source", "Master.dss"),
    ],
)
def test_errors_name_the_place_and_the_cause(body, said, tmp_path):
    with pytest.raises(CaseError, match=said):
        import_case(script(tmp_path, body))


@quick
@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "defines no circuit"),
        ("New Linecode.a nphases=1", "circuit"),
        ("New Line.a a b", "circuit"),
        ("~ kw=1", "no circuit yet"),
        ("Solve", "circuit"),
        ("New Circuit.a", "no line or transformer"),
    ],
)
def test_a_file_that_is_no_feeder(text, said, tmp_path):
    with pytest.raises(CaseError, match=said):
        import_case(script(tmp_path, text, head="", tail=""))
