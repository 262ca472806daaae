import importlib
import os
import sys

import numpy as np
import pytest

from adn_env.core import kernel_cache, kernel_parts
from adn_env.core.compiled import kernel
from adn_env.support import disk
from adn_env.support.disk import cached_arrays

INNER = """
from typing import NamedTuple
from adn_env.core.compiled import kernel
import toy_constants

class Pair(NamedTuple):
    {first}: float
    {second}: float

@kernel
def scaled(value):
    return value * toy_constants.SCALE + {offset}
"""
OUTER = """
from adn_env.core.compiled import kernel
from toy_inner import scaled

@kernel
def outer(pair):
    return scaled(pair.left)
"""


@pytest.fixture
def run_toy(tmp_path, monkeypatch):
    """Imports three modules afresh, as a new process would. Gives the result, and whether it came from the cache."""
    monkeypatch.setattr(kernel_cache, "cache_folder", lambda _: tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def run(scale=2, offset=0, first="left", second="right"):
        sources = {
            "toy_constants": f"SCALE = {scale}",
            "toy_inner": INNER.format(offset=offset, first=first, second=second),
            "toy_outer": OUTER,
        }
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(source)
            monkeypatch.delitem(sys.modules, name, raising=False)
        importlib.invalidate_caches()
        outer = importlib.import_module("toy_outer").outer
        result = outer(sys.modules["toy_inner"].Pair(1.0, 10.0))
        return result, bool(outer.stats.cache_hits)

    return run


def test_a_kernel_is_compiled_again_when_anything_in_it_changes(run_toy):
    assert run_toy() == (2, False)
    assert run_toy() == (2, True)
    assert run_toy(offset=5) == (7, False)
    assert run_toy(scale=3) == (3, False)
    assert run_toy(first="right", second="left") == (20, False)
    assert run_toy() == (2, True)


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: content[:100] + bytes(40) + content[140:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_kernel_is_rebuilt(run_toy, tmp_path, damage):
    run_toy()
    for path in tmp_path.glob("*.bin"):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert run_toy() == (2, False)
    assert run_toy() == (2, True)


def test_a_part_is_read_with_those_that_it_calls_or_not_at_all(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_folder", lambda _: tmp_path)
    inner = kernel(lambda value: value + 1)
    middle = kernel(lambda value: 2 * inner(value))
    assert kernel(lambda value: middle(value) + inner(value))(1) == 6
    paths = list(tmp_path.glob("*.part.bin"))

    def n_parts_by_file():
        monkeypatch.setattr(kernel_parts, "_PARTS", {})
        parts = [kernel_parts._stored(path) for path in paths]
        return [len(part.gather_libraries({})) if part else 0 for part in parts]

    counts = n_parts_by_file()
    assert sorted(counts) == [1, 2]
    paths[counts.index(1)].unlink()
    assert n_parts_by_file() == [0, 0]


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_arrays_are_computed_again(tmp_path, damage):
    path = tmp_path / "squares.npz"
    squares = np.arange(500) ** 2
    cached_arrays(path, lambda: {"squares": squares})
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    np.testing.assert_array_equal(cached_arrays(path, lambda: {"squares": squares})["squares"], squares)
    np.testing.assert_array_equal(cached_arrays(path, dict)["squares"], squares)


def test_a_cache_that_cannot_be_written_lends_its_kernels_to_one_that_workers_share(tmp_path, monkeypatch, capsys):
    def refuse(**_):
        raise PermissionError

    (tmp_path / "kernels").mkdir()
    (tmp_path / "kernels" / "step.bin").write_bytes(b"compiled")
    monkeypatch.setenv("ADN_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(disk.tempfile, "TemporaryFile", refuse)
    stand_in = disk._cache_root.__wrapped__()
    assert stand_in != tmp_path and os.environ["ADN_CACHE_DIR"] == str(stand_in)
    assert (stand_in / "kernels" / "step.bin").read_bytes() == b"compiled"
    assert "set ADN_CACHE_DIR" in capsys.readouterr().err
