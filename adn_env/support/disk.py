"""Where the package keeps what it has computed, and how it writes files."""

import atexit
import hashlib
import io
import json
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from adn_env.support.errors import InputError

KERNELS_FOLDER = "kernels"


def _configured_cache_root() -> Path:
    chosen = os.environ.get("ADN_CACHE_DIR")
    if chosen:
        return Path(chosen)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(user_cache, "adn-env")


@cache
def _cache_root() -> Path:
    """The configured folder if it can be written to, and else one that lasts as long as this process."""
    root = _configured_cache_root()
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()  # only writing shows whether it can be written to
    except OSError:
        return _stand_in_for(root)
    return root


def _stand_in_for(root: Path) -> Path:
    # Cached kernels are code, so the stand-in is a new private folder, not a name that others could have made.
    stand_in = Path(tempfile.mkdtemp(prefix="adn-env-"))
    atexit.register(shutil.rmtree, stand_in, ignore_errors=True)
    os.environ["ADN_CACHE_DIR"] = str(stand_in)  # or each worker would compile for itself
    print(f"adn-env cannot write to {root}; to keep what it compiles, set ADN_CACHE_DIR.", file=sys.stderr)
    (stand_in / KERNELS_FOLDER).mkdir()
    with suppress(OSError):  # a read-only image may come with its kernels
        for path in (root / KERNELS_FOLDER).glob("*.bin"):
            shutil.copyfile(path, stand_in / KERNELS_FOLDER / path.name)
    return stand_in


def cache_folder(name: str) -> Path:
    """A writable folder under `ADN_CACHE_DIR`, or the user's cache folder. It is safe to delete.

    Args:
        name: The folder's own name, one for each kind of result.
    """
    folder = _cache_root() / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@cache
def source_digest(*packages: str) -> str:
    """A hash of source code, so that a cached result never outlives what computed it.

    Args:
        *packages: Top-level packages of this project, such as "adn_env".
    """
    folder_of_packages = Path(__file__).parents[2]
    paths: list[Path] = []
    for package in packages:
        paths.extend((folder_of_packages / package).rglob("*.py"))
    digest = hashlib.sha256()
    for path in sorted(paths):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _draft_beside(path: Path) -> Path:
    """A hidden name that nobody else uses. It is in the same folder, since only there is a rename sure to be atomic."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Leave either the old file or the whole new one, whatever interrupts the write.

    Args:
        path: The file, in a folder that exists.
        content: Text is written as UTF-8.
    """
    if isinstance(content, str):
        content = content.encode()
    draft = _draft_beside(path)
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def cached_arrays(path: Path, compute: Callable[[], Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """The arrays in an npz file of the cache. If it is missing or damaged, they are computed and stored.

    Args:
        path: The file, in a `cache_folder`.
        compute: Returns the arrays, or numbers, by name.
    """
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return dict(stored)
    except Exception:  # damage shows as an error of zipfile, zlib or NumPy's header parser
        pass
    arrays: dict[str, Any] = {name: np.asarray(value) for name, value in compute().items()}
    content = io.BytesIO()
    np.savez_compressed(content, **arrays)
    write_atomically(path, content.getvalue())
    return arrays


def _is_new_or_empty(folder: Path) -> bool:
    if not folder.exists():
        return True
    return folder.is_dir() and not any(folder.iterdir())


def write_folder_atomically(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Make a folder with all of these files, or with none.

    Args:
        folder: New or empty.
        files: The content of each, by its path within the folder.

    Raises:
        InputError: If something is there already.
    """
    if not _is_new_or_empty(folder):
        raise InputError(f"{folder}: already exists and is not empty; choose another folder")
    folder = folder.resolve()
    draft = _draft_beside(folder)
    try:
        draft.mkdir(parents=True)
        for name, content in files.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(draft / name, content)
        if folder.exists():  # it may be someone's working directory, so fill it where it is
            for path in draft.iterdir():
                path.rename(folder / path.name)
        else:
            draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def locked_folder(
    folder: Path,
    marker: str,
    identity: dict[str, Any],
    files: Mapping[str, str | bytes],
) -> Iterator[dict[str, Any]]:
    """Work in a folder that no other process is working in. Yields what its marker says of the work that it holds.

    Args:
        folder: New, empty, or started by an earlier call.
        marker: The name of the JSON file that describes the work.
        identity: What a new folder's marker says.
        files: What else a new folder starts with, by relative path.

    Raises:
        InputError: If the folder holds something else, or another process is working in it.
    """
    from filelock import FileLock, Timeout

    if not (folder / marker).is_file():
        write_folder_atomically(folder, {**files, marker: json.dumps(identity, indent=1)})
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another process is working in it") from None
    try:
        yield read_json(folder / marker)
    finally:
        lock.release()


def read_json(path: Path) -> dict[str, Any]:
    """The object in a JSON file.

    Args:
        path: The file.

    Raises:
        InputError: If it cannot be read, or holds anything but an object.
    """
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a JSON object")
    return content
