"""Run a policy, and keep the record of all that it has loaded."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from experiments.provenance.code import Installation, imported_names
from experiments.provenance.files import FileLog
from experiments.provenance.maker import MISSING, Kind, Maker, Part
from experiments.provenance.modules import OwnModules
from experiments.provenance.places import file_state


class Surroundings(NamedTuple):
    """Where a policy runs. All paths are absolute.

    Attributes:
        home: The folder of the policy's file or code. A built-in policy has none, and its files are not watched.
        module_folder: Where its imports look first, if anywhere.
        working_folder: That of the process which started the run.
        run_folder: Where the episodes are stored.
    """

    home: str
    module_folder: str
    working_folder: str
    run_folder: str


class Watch:
    """One policy in one process. The record outlasts an episode, since modules and cached weights are read once.

    Args:
        surroundings: Where the policy runs.
        installation: The code and packages of this process.
        tell: Called with each addition to the record, so that it is known even if the process is killed.
    """

    def __init__(
        self,
        surroundings: Surroundings,
        installation: Installation,
        tell: Callable[[Maker], None] | None = None,
    ) -> None:
        self.maker = Maker(parts=installation.simulator(), home=surroundings.home)
        self._installation = installation
        self._tell = tell
        self._modules = OwnModules(surroundings.module_folder)
        self._followed: set[str] = set()  # files and modules whose imports are in the record
        self._files = FileLog(
            home=surroundings.home,
            working_folder=surroundings.working_folder,
            run_folder=surroundings.run_folder,
            on_read=self._note_read,
            on_written=self._note_written,
        )

    @contextmanager
    def watching(self, own_modules: bool = True, all_threads: bool = True) -> Iterator[None]:
        """Record what is loaded within.

        Args:
            own_modules: Whether the user's modules are imported for this policy alone.
            all_threads: Whether every thread of this process works for the policy.
        """
        try:
            with ExitStack() as stack:
                if self.maker.home and own_modules:
                    stack.enter_context(self._modules.in_place())
                if self.maker.home:
                    stack.enter_context(self._files.listening(all_threads))
                yield
        except ModuleNotFoundError as error:
            self._note_missing_module(error.name or "")
            raise
        finally:
            self._forget_temporary_files()
            self._follow_imports()

    def note(self, parts: dict[Part, str]) -> None:
        """Add to the record.

        Args:
            parts: Each with its state.
        """
        news = Maker(parts={part: state for part, state in parts.items() if self.maker.parts.get(part) != state})
        self.maker.add(news)
        if news.parts and self._tell:
            self._tell(news)

    def note_modules(self, modules: Iterable[str]) -> None:
        """Add the project's code and the packages that some modules bring in.

        Args:
            modules: Dotted names.
        """
        new_modules = set(modules) - self._followed
        self._followed |= new_modules
        self.note(self._installation.behind(new_modules))

    def note_files(self, paths: Iterable[str]) -> None:
        """Add files that a compiled library may read unseen.

        Args:
            paths: As the policy would name them.
        """
        self._files.read(paths)

    def forget_written(self) -> None:
        """Once they are reported. Otherwise each episode's record would list the logs of all before it."""
        self.maker = Maker(parts=self.maker.inputs(), home=self.maker.home)

    def _note_read(self, name: str, state: str) -> None:
        self.note({Part(Kind.FILE, name): state})

    def _note_written(self, name: str) -> None:
        self.maker.written.add(name)
        if self._tell:
            self._tell(Maker(written={name}))

    def _note_missing_module(self, module: str) -> None:
        """So that an episode which failed for want of it is played again once it is there."""
        if not module or not self.maker.home:
            return
        stem = os.path.join(self.maker.home, *module.split("."))
        for path in (f"{stem}.py", os.path.join(stem, "__init__.py")):
            self._note_read(path, file_state(path))
        package = Part(Kind.PACKAGE, module.partition(".")[0])
        if self._installation.state(package) == MISSING:
            self.note({package: MISSING})

    def _forget_temporary_files(self) -> None:
        for name in [name for name in self.maker.written if not os.path.exists(name)]:
            self.maker.written.remove(name)
            self.maker.parts.pop(Part(Kind.FILE, name), None)

    def _follow_imports(self) -> None:
        modules = [part.name for part in self.maker.inputs() if part.kind == Kind.FILE and part.name.endswith(".py")]
        for path in set(modules) - self._followed:
            self._followed.add(path)
            with suppress(OSError):
                self.note_modules(imported_names(Path(path).read_bytes()))
