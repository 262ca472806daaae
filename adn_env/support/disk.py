"""Where the package keeps what it has computed, and how it writes files."""

import atexit
import hashlib
import io
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from adn_env.support.errors import InputError


@cache
def _cache_root() -> Path:
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("ADN_CACHE_DIR") or Path(home_cache, "adn-env"))
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        # Cached kernels are code, so the stand-in is private to this process, not a shared name.
        root = Path(tempfile.mkdtemp(prefix="adn-env-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


def cache_folder(name: str) -> Path:
    """A writable folder under `ADN_CACHE_DIR`, or the user's cache folder. It is safe to delete."""
    folder = _cache_root() / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@cache
def source_digest(*packages: str) -> str:
    """Changes with the code of these packages, so that a cached result never outlives what computed it."""
    root = Path(__file__).parents[2]
    paths = sorted(path for package in packages for path in (root / package).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def write_atomically(path: Path, content: str | bytes) -> None:
    """Leave either the old file or the whole new one, whatever interrupts the write."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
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


def write_folder_atomically(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Make a folder with all of these files, or with none. It must be new or empty."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: already exists and is not empty; choose another folder")
    folder = folder.resolve()
    draft = folder.with_name(f".{folder.name}.{uuid.uuid4().hex}.tmp")
    try:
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


@contextmanager
def claimed_folder(
    folder: Path,
    marker: str,
    identity: dict[str, Any],
    files: Mapping[str, str | bytes],
) -> Iterator[None]:
    """`locked_folder`, for work that cannot grow: a folder whose marker differs from `identity` is refused."""
    with locked_folder(folder, marker, identity, files) as stored:
        if changed := [key for key in identity if stored.get(key) != identity[key]]:
            raise InputError(
                f"{folder}: holds other work, which differs in {', '.join(changed)} (see its {marker}); "
                "choose another folder"
            )
        yield


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a JSON object")
    return content
