"""Which files are a user's own, and what they hold."""

import hashlib
import os
import stat
import sysconfig
from functools import cache, lru_cache
from pathlib import Path

from experiments.provenance.maker import DIGEST_LENGTH, MISSING

PROJECT_ROOT = Path(__file__).resolve().parents[2]
PROJECT_PACKAGES = ("adn_env", "agents", "baselines", "experiments")
PACKAGE_FOLDERS = frozenset({"site-packages", "dist-packages"})
METADATA_ENDINGS = (".dist-info", ".egg-info")
SYSTEM_FOLDERS = ("/dev", "/etc", "/proc", "/sys", "/System", "/usr/lib", "/usr/local/lib", "/usr/share")
CACHE_VARIABLES = ("ADN_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
HOME_CACHES = ("~/.cache", "~/Library/Caches")
LARGE_FILE_BYTES = 1_000_000


def is_inside(path: str, folder: str) -> bool:
    """Whether a path is a folder or lies in it, going by their names alone.

    Args:
        path: An absolute path.
        folder: An absolute path, or nothing.
    """
    return bool(folder) and (path == folder or path.startswith(os.path.join(folder, "")))


@cache
def _library_folders() -> tuple[str, ...]:
    python = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    project = [str(PROJECT_ROOT / package) for package in PROJECT_PACKAGES]
    return tuple(os.path.realpath(folder) for folder in python + project)


@lru_cache(maxsize=10_000)
def is_library(path: str) -> bool:
    """Whether a file belongs to Python, an installed package or adn-env. Those are recorded as wholes.

    Args:
        path: An absolute path.
    """
    names = Path(path).parts
    if any(name in PACKAGE_FOLDERS or name.endswith(METADATA_ENDINGS) for name in names):
        return True
    real_path = os.path.realpath(path)
    return any(is_inside(real_path, folder) for folder in _library_folders())


def is_own(path: str, home: str) -> bool:
    """Whether a file is the user's: no part of a library, the system or a cache.

    Args:
        path: An absolute path.
        home: The policy's folder, which counts wherever it lies.
    """
    if is_library(path) or "__pycache__" in Path(path).parts:
        return False
    caches = [os.environ[name] for name in CACHE_VARIABLES if os.environ.get(name)]
    caches += [os.path.expanduser(folder) for folder in HOME_CACHES]
    for folder in map(os.path.abspath, (*SYSTEM_FOLDERS, *caches)):
        if is_inside(path, folder):
            return is_inside(home, folder) and is_inside(path, home)
    return True


def file_state(path: str | Path) -> str:
    """A digest of the file's content, or `MISSING` if it is no ordinary file that can be read.

    Args:
        path: The file.
    """
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            return MISSING
        if status.st_size < LARGE_FILE_BYTES:
            return _read_digest(path)
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        return _remembered_digest(os.path.abspath(path), stamp)
    except (OSError, ValueError):
        return MISSING


def _read_digest(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:DIGEST_LENGTH]


@lru_cache(maxsize=1000)
def _remembered_digest(path: str, stamp: tuple[int, ...]) -> str:
    """Large weights are read again only when the file system says that they were touched."""
    return _read_digest(path)


def places_after_move(path: str, old_home: str, new_home: str) -> list[str]:
    """Where a policy may find today a file that it once read.

    Args:
        path: Where it was. A relative path starts at the working folder, as it did then.
        old_home: The policy's folder then.
        new_home: The policy's folder today.
    """
    if old_home == new_home or not old_home or not new_home:
        return [path]
    old_root = Path(old_home)
    new_root = Path(new_home)
    while old_root.name and old_root.name == new_root.name:
        old_root = old_root.parent
        new_root = new_root.parent
    if not is_inside(path, str(old_root)):
        return [path]
    moved = str(new_root / Path(path).relative_to(old_root))
    if not os.path.exists(path):
        return [moved]
    if not os.path.exists(moved):
        return [moved] if is_inside(path, old_home) else [path]
    # The folder was copied. Modules come from the copy, but data may be named by its full, old path.
    return [moved] if path.endswith(".py") else [moved, path]
