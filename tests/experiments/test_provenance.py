"""A row knows what made it, and a table holds one version of each policy."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import distributed
import numpy as np
import pytest
import torch

from adn_env import InputError
from experiments import Run, RunWarning, write_report
from experiments.policies import PolicySpec
from experiments.preparation import prepare
from experiments.provenance import code
from experiments.provenance.changes import changed_parts, relocated
from experiments.provenance.code import Installation
from experiments.provenance.fingerprint import Fingerprint
from experiments.provenance.maker import SIMULATOR, Kind, Part
from tests.experiments.runs import FULL_COST, one_load, played, shares, table, write
from tests.helpers import cost_of

pytestmark = pytest.mark.filterwarnings("error::experiments.notices.RunWarning")

WITH_HELPER = """
import helper

def make():
    return lambda view: view.command(load_share={"1": helper.SHARE})
"""
# Its helper is imported while playing, and reads the weights once in a process. It also writes in several ways.
BUSY = """
import os, pathlib, tempfile
HERE = pathlib.Path(__file__).parent

def make(seed):
    def policy(view):
        import lazy
        with open(HERE / "log.txt", "a") as log:
            log.write(f"{view.step}\\n")
        (HERE / "log.txt").read_text()
        with tempfile.NamedTemporaryFile() as scratch:
            open(scratch.name).close()
        return view.command(load_share={"1": lazy.share()})
    return policy
"""
LAZY = """
import functools, pathlib
import numpy as np

@functools.cache
def share():
    return float(np.load(pathlib.Path(__file__).parent.parent / "data" / "weights.npy"))
"""
# In the second episode that it plays.
HANGING = """
import os, pathlib, time

def make():
    def policy(view):
        if view.step == 0 and os.path.exists("started"):
            pathlib.Path("draft").write_text(str(os.getpid()))
            os.replace("draft", "pid")
            time.sleep(1000)
        pathlib.Path("started").touch()
        return view.command()
    return policy
"""
READING = """
def make():
    share = float(open("share.txt").read())
    return lambda view: view.command(load_share={"1": share})
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def local_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    return distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options)


def maker_of(policy, folder=Path()):
    spec = PolicySpec.of("mine", policy, folder)
    return prepare(spec, [one_load()], 0, Path("run"), Installation()).maker


def changes_since(maker, policy, folder=Path()):
    today = maker_of(policy, folder)
    return [os.path.basename(part.name) for part in changed_parts(relocated(maker, today.home), today, Installation())]


def test_each_policy_has_its_own_helper_and_is_played_again_when_that_changes(here, monkeypatch):
    for folder, share in (("a", 0.25), ("b", 0.75)):
        write(f"{folder}/policy.py", WITH_HELPER)
        write(f"{folder}/helper.py", f"SHARE = {share}")
    write("helper.py", "SHARE = 0.99")
    monkeypatch.syspath_prepend(here)
    policies = ["a/policy.py:make", "b/policy.py:make"]
    before, _ = played(policies, in_a_worker=True)
    assert shares(before) == [0.25, 0.25, 0.75, 0.75]
    assert "helper" not in sys.modules

    write("b/helper.py", "SHARE = 0.55")
    with pytest.warns(RunWarning, match=r"b/policy.py:make: .*helper\.py changed; 2 set aside"):
        after, n_played = played(policies)
    assert n_played == 2
    assert shares(after) == [0.25, 0.25, 0.55, 0.55]
    assert len({row["made_by"] for row in table("run/episodes.csv")} - {row["made_by"] for row in before}) == 1
    assert Run("run/outdated/1").rows() == before[2:]


def test_policies_that_are_made_by_hand_have_their_own_helpers(here, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    costs = []
    for folder, share in (("a", 0.25), ("b", 0.75)):
        write(f"{folder}/policy.py", WITH_HELPER)
        write(f"{folder}/helper.py", f"SHARE = {share}")
        costs.append(cost_of(one_load(), PolicySpec.of("mine", f"{folder}/policy.py:make", here).make(one_load(), 0)))
    del sys.modules["helper"]
    assert costs == pytest.approx([0.75 * FULL_COST, 0.25 * FULL_COST])


def test_weights_read_once_while_playing_count_but_logs_and_a_move_do_not(here):
    write("project/code/policy.py", BUSY)
    write("project/code/lazy.py", LAZY)
    write("project/data/notes.txt", "")
    np.save("project/data/weights.npy", 0.5)
    first, _ = played(["code/policy.py:make"], out="project/run", folder=Path("project"))
    Path("project/run/episodes/case0-policy0-seed0.npz").unlink()  # seed 1 did not open the weights itself

    os.rename("project", "moved")
    write("moved/code/log.txt", "cleared")
    assert played(["code/policy.py:make"], "1-1", "moved/run", folder=Path("moved")) == (first[1:], 0)

    np.save("moved/data/weights.npy", 0.25)
    with pytest.warns(RunWarning, match=r"weights\.npy changed"):
        rows, _ = played(["code/policy.py:make"], out="moved/run", folder=Path("moved"))
    assert shares(first + rows) == [0.5, 0.5, 0.25, 0.25]


def test_a_file_that_changes_in_mid_run_gives_one_version():
    changing = READING.replace("    return", "    open('made.txt', 'a').write('.')\n    wait()\n    return")
    waiting = (
        "import os, time\ndef wait():\n"
        "    while os.path.getsize('made.txt') > 2 and open('share.txt').read() == '0.5':\n        time.sleep(0.01)\n"
    )
    write("policy.py", waiting + changing)
    write("share.txt", "0.5")

    def change(n_played):
        write("new.txt", "0.75")
        os.replace("new.txt", "share.txt")

    with pytest.warns(RunWarning) as caught:
        rows, _ = played(["policy.py:make"], "0-2", after_each=change)
    assert "share.txt changed during the run" in str(caught.pop(RunWarning).message)
    assert shares(rows) == [0.75] * 3
    assert shares(Run("run/outdated/1").rows()) == [0.5]


def test_a_replay_that_is_cut_short_reports_one_version_and_resumes():
    write("policy.py", READING)
    write("share.txt", "0.5")
    played(["policy.py:make", "hold"], "0-2")
    write("share.txt", "0.75")

    def interrupt(n_played):
        raise KeyboardInterrupt

    with pytest.warns(RunWarning), pytest.raises(KeyboardInterrupt):
        played(["policy.py:make", "hold"], "0-2", after_each=interrupt)
    assert not Path("run/episodes.csv").exists()
    assert "Means over 1 of 3 seeds" in write_report("run").read_text()
    assert [float(line["cost"]) for line in table("run/report/ranking.csv")] == pytest.approx([0, 0.25 * FULL_COST])

    shutil.copy("run/outdated/1/episodes/case0-policy0-seed2.npz", "run/episodes")
    with pytest.raises(InputError, match=r"differ in share\.txt"):
        Run("run").rows()


def test_an_episode_that_hung_is_played_again_when_what_it_had_loaded_is_mended():
    write("policy.py", "make = lambda: lambda view: __import__('slow').decide(view)")
    write("slow.py", "import time\ndecide = lambda view: time.sleep(1000)")
    (row,), _ = played(["policy.py:make"], 0, in_a_worker=True, timeout_s=1)
    assert row["failed"]
    write("slow.py", "decide = lambda view: view.command()")
    with pytest.warns(RunWarning, match=r"slow\.py changed"):
        rows, _ = played(["policy.py:make"], 0)
    assert shares(rows) == [1]


def test_a_cluster_that_outlives_a_run_plays_the_new_helper():
    write("policy.py", WITH_HELPER)
    write("helper.py", "SHARE = 0.25")
    with local_cluster() as cluster:
        before, _ = played(["policy.py:make"], scheduler=cluster.scheduler_address)
        write("helper.py", "SHARE = 0.75")
        with pytest.warns(RunWarning, match=r"helper\.py changed"):
            after, _ = played(["policy.py:make"], scheduler=cluster.scheduler_address)
    assert shares(before + after) == [0.25, 0.25, 0.75, 0.75]


def test_an_interruption_ends_the_episode_that_a_cluster_is_playing():
    write("policy.py", HANGING)

    def interrupt(n_played):
        while not Path("pid").exists():
            time.sleep(0.05)
        raise KeyboardInterrupt

    with local_cluster() as cluster:
        with pytest.raises(KeyboardInterrupt):
            played(["policy.py:make"], after_each=interrupt, scheduler=cluster.scheduler_address)
        with pytest.raises(ProcessLookupError):
            os.kill(int(Path("pid").read_text()), 0)
    assert len(Run("run").rows()) == 1


def test_a_callable_is_played_again_when_an_array_that_it_closes_over_changes():
    weights = np.array([0.5])

    def make():
        return lambda view: view.command(load_share={"1": weights[0]})

    before, _ = played([make])
    assert played([make]) == (before, 0)
    weights[0] = 0.25
    with pytest.warns(RunWarning, match="a value that the code uses changed"):
        after, _ = played([make])
    assert shares(before + after) == [0.5, 0.5, 0.25, 0.25]


SCRIPT = """
import functools, pathlib, torch
HERE = pathlib.Path(__file__).parent
NAMES = {"a", "b", "c", "d"}
SCALE = 2
UNUSED = 1
torch.manual_seed(0)
net = torch.nn.Linear(2, 2)

class Rule:
    limit = 5
    def __call__(self, view):
        return helper(self.limit)

def helper(x, power=2):
    return SCALE * x ** power, NAMES, HERE / "weights.npy", net, helper

factory = functools.partial(lambda gain: Rule(), gain=3)
"""


def fingerprint_of(script, home="/project"):
    names = {"__name__": "__main__", "__file__": f"{home}/script.py"}
    with torch.random.fork_rng([]):
        exec(compile(script, names["__file__"], "exec"), names)
    return Fingerprint(names["factory"], home).digest


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE = 2", "SCALE = 3"),
        ('"d"', '"e"'),
        ("manual_seed(0)", "manual_seed(1)"),
        ("limit = 5", "limit = 6"),
        ("power=2", "power=3"),
        ("SCALE * x", "SCALE + x"),
        ("gain=3", "gain=4"),
        ("weights.npy", "others.npy"),
    ],
)
def test_a_fingerprint_follows_all_that_a_callable_uses(old, new):
    assert fingerprint_of(SCRIPT.replace(old, new)) != fingerprint_of(SCRIPT)


def test_a_fingerprint_ignores_the_process_the_folder_and_what_is_not_used():
    assert fingerprint_of("\n\n" + SCRIPT.replace("UNUSED = 1", "UNUSED = 2"), "/moved") == fingerprint_of(SCRIPT)
    script = SCRIPT.replace(", torch", "").replace("torch.manual_seed(0)", "").replace("torch.nn.Linear(2, 2)", "0")
    ending = "from experiments.provenance.fingerprint import Fingerprint\nprint(Fingerprint(factory, str(HERE)).digest)"
    write("script.py", script + ending)
    printed = subprocess.run(
        [sys.executable, os.path.abspath("script.py")],
        env=os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": str(code.PROJECT_ROOT)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert printed.stdout.strip() == fingerprint_of(script)


@pytest.mark.parametrize(
    ("body", "file"),
    [
        ("sorted(pathlib.Path().glob('*.ckpt'))[-1].read_text()", "2.ckpt"),  # a newer checkpoint
        ("os.path.exists('tuned.json') and open('tuned.json').close()", "tuned.json"),
        ("with contextlib.suppress(OSError): open('tuned.json').close()", "tuned.json"),
        ("pass", "model.onnx"),  # only its option names it
        ("open('1.ckpt', 'r+').close()", "1.ckpt"),
        ("with tempfile.TemporaryDirectory() as scratch: shutil.copy('1.ckpt', scratch)", "1.ckpt"),
    ],
)
def test_files_that_decide_are_noticed(body, file):
    write(
        "policy.py", f"import contextlib, os, pathlib, shutil, tempfile\ndef make(model):\n    {body}\n    return print"
    )
    write("1.ckpt", "old")
    write("model.onnx", "old")
    policy = "policy.py:make(model='model.onnx')"
    maker = maker_of(policy)
    write("unrelated.txt", "new")
    assert changes_since(maker, policy) == []
    write(file, "new")
    assert set(changes_since(maker, policy)) == {file}


def test_a_policys_own_cache_and_log_do_not_count():
    write(
        "policy.py",
        "import os\ndef make(log):\n    open(log, 'a').write('made')\n    if not os.path.exists('cache.txt'):\n"
        "        open('draft', 'w').write(str(os.urandom(8)))\n        os.replace('draft', 'cache.txt')\n"
        "    open('cache.txt').close()\n    return print",
    )
    write("log.txt", "")
    policy = "policy.py:make(log='log.txt')"
    maker = maker_of(policy)
    assert changes_since(maker, policy) == []
    os.remove("cache.txt")
    assert changes_since(maker, policy) == []


def test_installed_packages_count_by_version(monkeypatch):
    write("policy.py", "def make():\n    import dateutil.parser\n    return print")
    maker = maker_of("policy.py:make")
    assert maker.parts[Part(Kind.PACKAGE, "dateutil")] == code.metadata.version("python-dateutil")
    assert [os.path.basename(part.name) for part in maker.parts if part.kind == Kind.FILE] == ["policy.py"]
    installed = code.package_version
    monkeypatch.setattr(code, "package_version", lambda name: "99" if name == "dateutil" else installed(name))
    assert changes_since(maker, "policy.py:make") == ["dateutil"]


def test_a_planners_code_counts_for_those_that_use_it(here, monkeypatch):
    for package in code.PROJECT_PACKAGES:
        shutil.copytree(code.PROJECT_ROOT / package, here / "copy" / package, ignore=shutil.ignore_patterns("*.pyc"))
    monkeypatch.setattr(code, "PROJECT_ROOT", here / "copy")
    write("policy.py", "def make():\n    from baselines import Mpc\n    return lambda view: Mpc()(view)")
    policies = ["hold", "mpc", "oracle", "policy.py:make"]
    makers = {policy: maker_of(policy) for policy in policies}

    with open("copy/baselines/model/solve.py", "a") as file:
        file.write("# edited\n")
    changes = [changes_since(maker, policy) for policy, maker in makers.items()]
    assert changes == [[], ["solve.py"], ["solve.py"], ["solve.py"]]

    with open("copy/adn_env/sim/simulation.py", "a") as file:
        file.write("# edited\n")
    assert changes_since(makers["hold"], "hold") == [SIMULATOR.name]


def test_a_callable_that_cannot_be_pickled_is_refused_before_any_work():
    generator = (share for share in [0.5])
    with pytest.raises(InputError, match="cannot be sent to a worker"):
        played({"mine": lambda: lambda view: next(generator)})
    assert not Path("run").exists()
