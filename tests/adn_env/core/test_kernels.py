import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import cloudpickle
import numba
import numpy as np
import pytest

from adn_env.core import kernel_cache
from adn_env.core.compiled import bound, kernel, record
from adn_env.core.intrinsics import claim, laid_over
from adn_env.core.kernel_parts import KernelError

PAIR = record(left=np.float32, right=np.float32)


class Four(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray


class Nested(NamedTuple):
    four: Four
    scale: float


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_folder", lambda _: tmp_path)


@kernel
def add_to_a(four, amount, times=2):
    four.a[0] += amount * times
    return four.b[0]  # it may be the same array


@kernel
def through_nested(nested):
    return add_to_a(nested.four, amount=nested.scale) + add_to_a(nested.four, 1.0, times=3)


def test_parts_take_tuples_keywords_and_defaults_and_get_no_machine_code(tmp_path):
    @kernel
    def whole(nested):
        return through_nested(nested)

    shared = np.zeros(1)
    nested = Nested(Four(shared, shared, shared, shared), scale=5.0)
    assert whole(nested) == 10 + 13
    assert not add_to_a.overloads and not through_nested.overloads
    assert len(list(tmp_path.glob("add_to_a-*"))) == 1  # not once more for the literal 3
    assert numba.njit(lambda given: through_nested(given))(nested) == 23 + 26
    assert cloudpickle.loads(cloudpickle.dumps(whole))(nested) == 36 + 39


def test_a_bound_call_sees_what_its_arrays_hold_now():
    @kernel
    def first(four):
        return four.a[0]

    four = Four(*np.zeros((4, 1)))
    call = bound(first, four)
    four.a[0] = 7
    assert call() == 7


@kernel
def misspelt(four):
    return four.e


@kernel
def handed_back(four):
    return four


@kernel
def calls_itself(four):
    return calls_itself(four)


@pytest.mark.parametrize(
    ("part", "cause"),
    [(misspelt, "Unknown attribute 'e'"), (handed_back, "returns a tuple of arrays"), (calls_itself, "calls itself")],
)
def test_a_part_that_cannot_be_compiled_is_named(part, cause):
    with pytest.raises(KernelError, match=f"(?s)the kernel {part.__name__} .*{cause}"):
        kernel(lambda four: part(four))(Four(*np.zeros((4, 1))))


def test_each_entry_is_claimed_by_one_thread():
    @kernel
    def count_claims(claimed):
        n_claimed = 0
        for index in range(len(claimed)):
            n_claimed += claim(claimed, index, 0, 1)
        return n_claimed

    claimed = np.zeros(2_000_000, np.int64)
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(count_claims, [claimed] * 4)) == len(claimed)


def test_a_record_laid_over_an_array_writes_to_it():
    @kernel
    def fill(entries):
        for pair in laid_over(entries[1:5], PAIR):
            pair.right = 1

    entries = np.zeros(7, np.float32)
    fill(entries)
    assert entries.tolist() == [0, 0, 1, 0, 1, 0, 0]


def test_as_plain_python_too_a_part_of_a_record_at_the_end_is_left_out():
    entries = np.zeros(5, np.float32)
    for pair in laid_over(entries, PAIR):
        pair.right = 1
    assert entries.tolist() == [0, 1, 0, 1, 0]


RACE = """
import sys, time
from pathlib import Path
import numpy as np
from adn_env.core.structures import flatten

Path(sys.argv[1]).touch()
while len(list(Path().glob("ready-*"))) < 3:
    time.sleep(0.001)
flatten(np.zeros(3, np.int64))
print(len(flatten.stats.cache_misses))
"""


def test_one_process_compiles_and_says_so_while_the_others_wait(tmp_path):
    environment = {**os.environ, "ADN_CACHE_DIR": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    commands = [[sys.executable, "-c", RACE, f"ready-{number}"] for number in range(3)]
    processes = [subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes) for command in commands]
    printed = [process.communicate()[0] for process in processes]
    assert sorted(text.split()[-1] for text in printed) == ["0", "0", "1"]
    assert "".join(printed).count("is compiling") == 1


def test_a_terminal_gets_a_bar_that_counts_the_parts(monkeypatch, capsys):
    @kernel
    def inner(value):
        return value + 1

    @kernel
    def middle(value):
        return inner(value)

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert kernel(lambda value: middle(value))(1) == 2
    shown = capsys.readouterr().err
    assert shown.index("1 of 2 parts") < shown.index("2 of 2 parts") < shown.index("optimising")
