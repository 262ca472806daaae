"""Where the package keeps what it has computed, and how it writes files."""

import os
import tempfile
import uuid
from functools import cache
from pathlib import Path


@cache
def _cache_root() -> Path:
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("ADN_CACHE_DIR") or Path(home_cache, "adn-env"))
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        # Cached kernels are code, so the stand-in is private to this process, not a shared name.
        import atexit
        import shutil

        root = Path(tempfile.mkdtemp(prefix="adn-env-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


def cache_folder(name: str) -> Path:
    """A writable folder under `ADN_CACHE_DIR`, or the user's cache folder. It is safe to delete."""
    folder = _cache_root() / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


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
