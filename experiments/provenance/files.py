"""See which of the user's files a policy reads and writes, through Python's audit events."""

import importlib.util
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType
from typing import Any

from experiments.provenance.maker import MISSING
from experiments.provenance.places import file_state, is_inside, is_library, is_own

WRITING_FLAGS = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
NO_FOLDER_HANDLE = (None, -1)
EVENTS = frozenset({"open", "import", "ctypes.dlopen", "sqlite3.connect", "os.rename", "os.remove", "tempfile.mkdtemp"})

_listening: list["FileLog"] = []
_this_thread = threading.local()


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in EVENTS or not _listening or getattr(_this_thread, "busy", False):
        return
    _this_thread.busy = True  # taking a digest opens a file too
    try:
        _listening[-1].hear(event, arguments)
    finally:
        _this_thread.busy = False


@cache
def _install_hook() -> None:
    """Once, since an audit hook cannot be removed."""
    sys.addaudithook(_hear)


def _is_a_librarys_own_business() -> bool:
    """Whether a file is opened by a library that is being imported, or to quote a line in a warning."""
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        file = frame.f_code.co_filename
        if frame.f_globals.get("__name__") == "linecache":
            return True
        if not file.startswith("<"):
            if not is_library(os.path.abspath(file)):
                return False
            if frame.f_code.co_name == "<module>":
                return frame.f_globals.get("__name__") != "__main__"
        frame = frame.f_back
    return False


def _source_of(path: str) -> str:
    """A module that is loaded from cached bytecode depends on its source."""
    if path.endswith(".pyc") and "__pycache__" in path:
        try:
            return importlib.util.source_from_cache(path)
        except ValueError:
            return path
    return path


class FileLog:
    """Tells of the user's files that one policy touches.

    A file that the policy names by a relative path keeps that name, since it depends on the working folder.

    Args:
        home: The policy's folder.
        working_folder: That of the process which started the run.
        run_folder: The run's own files never count.
        on_read: Called with a file's name and its state, before the policy reads it.
        on_written: Called with the name of a file that the policy writes.
    """

    def __init__(
        self,
        home: str,
        working_folder: str,
        run_folder: str,
        on_read: Callable[[str, str], None],
        on_written: Callable[[str], None],
    ) -> None:
        self._home = home
        self._working_folder = working_folder
        self._run_folder = run_folder
        self._on_read = on_read
        self._on_written = on_written
        self._written: set[str] = set()
        self._scratch_folders: list[str] = []
        self._writable: dict[str, str] = {}  # the first state of files that it could change unseen
        self._only_thread: int | None = None

    @contextmanager
    def listening(self, all_threads: bool) -> Iterator[None]:
        """Listen while the policy runs.

        Args:
            all_threads: Whether every thread of this process works for the policy, or only the present one.
        """
        _install_hook()
        self._only_thread = None if all_threads else threading.get_ident()
        _listening.append(self)
        try:
            yield
        finally:
            _listening.remove(self)
            for path, state in self._writable.items():
                if file_state(path) != state:
                    self._write(path)
            self._writable.clear()
            self._scratch_folders = list(filter(os.path.isdir, self._scratch_folders))

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Take in an audit event.

        Args:
            event: One of `EVENTS`.
            arguments: As in Python's table of audit events.
        """
        if self._only_thread not in (None, threading.get_ident()):
            return
        # `import` gives a name and, for a compiled module, its file; `os.rename` gives a source and a target.
        target = arguments[1] if event in ("import", "os.rename") else arguments[0]
        if not isinstance(target, str | bytes | os.PathLike):
            return
        path = os.fsdecode(target)
        if event == "open":
            self._open(path, flags=arguments[-1])
        elif event == "sqlite3.connect":
            self._open(path, flags=os.O_RDWR)
        elif event == "tempfile.mkdtemp":
            self._scratch_folders.append(os.path.abspath(path))
        elif event in ("os.rename", "os.remove"):
            # `shutil.rmtree` gives bare names, which count from another folder than the working one.
            if os.path.isabs(path) or arguments[-1] in NO_FOLDER_HANDLE:
                self._write(path)
        elif os.path.isfile(path):
            self.read([path])

    def read(self, paths: Iterable[str]) -> None:
        """Count files as read.

        Args:
            paths: As the policy would name them.
        """
        for path in filter(self._counts, paths):
            self._on_read(self._name(path), file_state(path))

    def _open(self, path: str, flags: int) -> None:
        if flags & WRITING_FLAGS:
            self._write(path)
            return
        path = _source_of(path)
        if not self._counts(path) or _is_a_librarys_own_business():
            return
        state = file_state(path)
        if flags & os.O_RDWR:
            self._writable.setdefault(path, state)
        if state != MISSING or not os.path.exists(path):  # not a folder or a pipe
            self._on_read(self._name(path), state)

    def _write(self, path: str) -> None:
        if not self._counts(path):
            return
        absolute = os.path.abspath(path)
        self._written.add(absolute)
        self._on_written(absolute)
        if is_inside(absolute, self._working_folder):  # it may have been read by its relative name
            self._on_written(os.path.relpath(absolute, self._working_folder))
        self._on_written(self._name(path))

    def _counts(self, path: str) -> bool:
        absolute = os.path.abspath(path)
        if absolute in self._written or not is_own(absolute, self._home):
            return False
        if is_inside(absolute, self._run_folder) and not is_inside(self._home, self._run_folder):
            return False
        return not any(is_inside(absolute, folder) for folder in self._scratch_folders)

    def _name(self, path: str) -> str:
        return os.path.normpath(path) if os.getcwd() == self._working_folder else os.path.abspath(path)
