"""Runs a script command by command, so that OpenDSS gets only what builds and solves one snapshot.

The engine never opens the user's files. It gets each command with its names written out, and copies of data files.
"""

import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import dss

from adn_env.case.text import check_file, read_text, suggestion
from adn_env.formats.opendss import vocabulary
from adn_env.formats.opendss.coordinates import read_places
from adn_env.formats.opendss.records import PROTECTION_KINDS, Properties
from adn_env.formats.opendss.words import Word, find_path, full_name, numbered_lines, words_of
from adn_env.support.errors import CaseError

MOST_NESTED_FILES = 50
CONTROLS_STILL_MOVING = 485  # OpenDSS's number for that error
_SNAPSHOT_MODES = ("snapshot", "direct")


class Script:
    """An engine, and what is known of the commands that it has had.

    Args:
        scratch: A folder for copies of data files, and for whatever the engine writes.
        report: Is told where the reading has got to.
    """

    def __init__(self, scratch: Path, report: Callable[[str], None]) -> None:
        self.engine = vocabulary.new_engine()
        self.engine.DataPath = str(scratch)
        self.scratch = scratch
        self.report = report
        self.place = ""
        self.folder = Path()  # where relative names start
        self.open_files: list[Path] = []
        self.copies: dict[Path, str] = {}
        self.variables: dict[str, str] = {}
        self.not_run: dict[str, None] = {}  # an ordered set
        self.n_circuits = 0
        self._forget_circuit()

    def _forget_circuit(self) -> None:
        self.defined_at: dict[str, str] = {}  # these four go by labels such as `line.l1`
        self.units: dict[str, str] = {}  # OpenDSS forgets a line's when its impedance is set
        self.given = defaultdict[str, set[str]](set)
        self.held_protection: set[str] = set()
        self.options = Properties()
        self.places: dict[str, complex] = {}
        self.notes: list[str] = []
        self.is_snapshot = True

    def error(self, cause: str) -> CaseError:
        """An error that gives the present file and line, and then the `cause`."""
        return CaseError(f"{self.place}: {cause}")

    def move_to(self, place: str) -> None:
        """Make `place` the one that errors name, a crash's included."""
        self.place = place
        self.report(place)

    def send(self, command: str) -> None:
        """Give the engine one `command`, as it is."""
        try:
            self.engine.Text.Command = command
        except dss.DSSException as error:
            raise self.error(f"OpenDSS says: {' '.join(str(error.args[-1]).split())}") from None

    def solve(self) -> bool:
        """Solve a snapshot, in which no fuse, recloser or relay trips. False if the controls do not come to rest."""
        circuit = self.engine.ActiveCircuit
        for label in self.defined_at:
            if label.partition(".")[0] in PROTECTION_KINDS:
                circuit.SetActiveElement(label)
                if circuit.ActiveCktElement.Enabled:
                    circuit.ActiveCktElement.Enabled = False
                    self.held_protection.add(label)
        try:
            self.engine.Text.Command = "solve"
        except dss.DSSException as error:
            if "user-written model" in str(error):
                raise self.error(f"a model in a DLL is never loaded, so use a built-in one: {error.args[-1]}") from None
            if error.args[0] != CONTROLS_STILL_MOVING:
                raise self.error(f"OpenDSS cannot solve it: {' '.join(str(error.args[-1]).split())}") from None
            return False
        return True

    def run_file(self, path: Path) -> None:
        """Run the script at `path`, from its own folder."""
        if len(self.open_files) == MOST_NESTED_FILES or any(map(path.samefile, self.open_files)):
            raise self.error(f"{path.name} is being read already, so the files would read each other for ever")
        self.open_files.append(path)
        self.folder = path.parent
        for number, line in numbered_lines(path):
            self.move_to(f"{path}, line {number}")
            if words := words_of(f"~ {line[1:]}" if line.startswith("~") else line, self.variables):
                self._run(words[0], words[1:])
        self.open_files.pop()

    def _run(self, first: Word, words: list[Word]) -> None:
        if first.name:  # line.l1.r1=0.1
            target, _, name = first.name.rpartition(".")
            self._edit("edit" if target else "~", target, [Word(name, first.text), *words])
            return
        command = self._full_name(first.value.lower(), vocabulary.command_names(), "command")
        argument = words[0].value if words else ""
        match command:
            case "new" | "edit" | "batchedit":
                self._edit(command, argument, words[1:])
            case "more" | "m" | "~":
                self._edit("~", "", words)
            case "redirect" | "compile":
                self._include(argument, keeps_folder=command == "redirect")
            case "set" | "solve":
                self._set(words, then_solve=command == "solve")
            case "clear" | "clearall":
                self.send("clear")
                self._forget_circuit()
            case "buscoords" | "latlongcoords":
                self._add_places(argument, in_degrees=command == "latlongcoords")
            case "setbusxy":
                self._add_place(words)
            case "cd":
                self._change_folder(argument)
            case "var":
                self.variables |= {word.name: word.text for word in words}
            case "estimate":  # which would also export its result
                self.send("allocateloads")
            case "makeposseq":
                raise self.error("MakePosSeq drops the phases; import the circuit without it")
            case _ if command in vocabulary.PLAIN_COMMANDS:
                self.send(" ".join([command, *map(str, words)]))
            case _:
                self.not_run[command] = None

    def _full_name(self, short: str, names: Sequence[str], what: str) -> str:
        name = full_name(short, names)
        if name is None:
            raise self.error(f"OpenDSS has no {what} {short[:80]!r}{suggestion(short, names)}")
        return name

    def _named(self, words: list[Word], names: Sequence[str], what: str) -> Iterator[Word]:
        """A value with no name belongs to the name after the last one."""
        position = -1
        for word in words:
            position = names.index(self._full_name(word.name, names, what)) if word.name else position + 1
            if position == len(names):
                raise self.error(f"no {what} is left for the value {word.text!r}")
            yield Word(names[position], word.text)

    # Elements.

    def _edit(self, command: str, target: str, words: list[Word]) -> None:
        label = self._label(command, target)
        head = command if command == "~" else f"{command} {_quoted(label)}"
        label = label.lower()
        kind = label.partition(".")[0]
        if kind == "circuit" and command == "new":
            self.n_circuits += 1
            kind = "vsource"
            label = "vsource.source"
        if kind not in vocabulary.class_names():
            raise self.error(f"OpenDSS has no class {kind!r}{suggestion(kind, vocabulary.class_names())}")
        if command == "new":
            self.defined_at[label] = self.place

        given = self.given[f"{kind}.*" if command == "batchedit" else label]
        kept = []
        for word in self._named(words, vocabulary.property_names(kind), f"{kind} property"):
            given.add(word.name)
            if word.name == "units":
                self.units[label] = word.value.lower()
            if word.name == "like":
                given |= self.given[f"{kind}.{word.value.lower()}"]
            if word.name in vocabulary.LIBRARY_PROPERTIES or vocabulary.writes_a_file(kind, word.name, word.value):
                self.not_run[f"{word.name} of {label}"] = None
            else:
                kept.append(self._with_copied_file(word))
        self.send(" ".join([head, *map(str, kept)]))

    def _label(self, command: str, target: str) -> str:
        """The class and name of the element that a command is about."""
        if "." in target:
            return target
        if command != "~" and not target:
            raise self.error(f"{command} needs an element, such as Line.L1")
        if not self.engine.NumCircuits and not self.defined_at:
            raise self.error("there is no circuit yet: import the file that has `New Circuit`, often Master.dss")
        active = self.engine.ActiveClass
        return f"{active.ActiveClassName}.{target or active.Name}"

    # Options.

    def _set(self, words: list[Word], then_solve: bool) -> None:
        for word in self._named(words, vocabulary.option_names(), "option"):
            if word.name == "mode":
                self.is_snapshot = word.value.lower() != "d" and bool(full_name(word.value.lower(), _SNAPSHOT_MODES))
            elif word.name == "datapath":
                self._change_folder(word.value)
            elif word.name == "controlmode" and not word.value.lower().startswith("o"):
                self.send("set controlmode=static")  # the other modes wait for time to pass
                self.options.pop(word.name, None)
            elif word.name in vocabulary.SNAPSHOT_OPTIONS:
                self.send(f"set {self._with_copied_file(word)}")
                self.options[word.name] = word.value.lower()
            else:
                self.not_run[f"set {word.name}"] = None
        if then_solve and self.is_snapshot:
            self.solve()
        elif then_solve:
            self.not_run["solve in a mode other than snapshot"] = None

    # Files.

    def _change_folder(self, name: str) -> None:
        """A folder that is not there was one for results, or is on its author's computer."""
        folder = find_path(name, self.folder)
        if folder is not None and folder.is_dir():
            self.folder = folder

    def _find(self, name: str) -> Path | None:
        """From the present folder, or else beside the file that is being read."""
        for folder in (self.folder, self.open_files[-1].parent):
            for spelling in (name, f"{name}.dss"):
                if (path := find_path(spelling, folder)) and path.is_file():
                    return path
        return None

    def _file(self, name: str) -> Path:
        path = self._find(name)
        if path is None:
            raise self.error(f"no file '{name}' in {self.folder}")
        return path

    def _include(self, name: str, keeps_folder: bool) -> None:
        folder = self.folder
        self.run_file(self._file(name))
        if keeps_folder:
            self.folder = folder

    def _with_copied_file(self, word: Word) -> Word:
        """`csvfile=name` or `mult=(file=name)`, with the name of a copy."""
        if word.name in vocabulary.FILE_PROPERTIES:
            return Word(word.name, self._copy(word))
        inner = words_of(word.value, self.variables) if "=" in word.value else []
        if inner and (name := full_name(inner[0].name or "?", sorted(vocabulary.FILE_PROPERTIES, key=len))):
            copied = Word(name, self._copy(Word(name, inner[0].text)))
            return Word(word.name, f"({' '.join(map(str, [copied, *inner[1:]]))})")
        return word

    def _copy(self, word: Word) -> str:
        path = self._file(word.value)
        if path not in self.copies:
            self.copies[path] = f"data{len(self.copies)}"
            copy = self.scratch / self.copies[path]
            if word.name in vocabulary.TEXT_FILE_PROPERTIES:
                copy.write_text(read_text(path), encoding="utf-8")
            else:
                check_file(path)
                shutil.copyfile(path, copy)
        return self.copies[path]

    def _add_places(self, name: str, in_degrees: bool) -> None:
        if path := self._find(name):
            self.places |= read_places(path, in_degrees, self.notes)
        else:
            self.notes.append(f"The file of coordinates '{name}' is missing ({self.place}).")

    def _add_place(self, words: list[Word]) -> None:
        values = {word.name: word.value for word in self._named(words, ("bus", "x", "y"), "SetBusXY parameter")}
        try:
            self.places[values["bus"].lower()] = complex(float(values["x"]), float(values["y"]))
        except (KeyError, ValueError):
            raise self.error("SetBusXY needs a bus and two numbers") from None


def _quoted(label: str) -> str:
    return label if words_of(label) == [Word("", label)] else f'"{label}"'
