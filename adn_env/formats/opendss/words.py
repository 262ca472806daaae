"""The lines of an OpenDSS script, split as its parser splits them, and the files that they name."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from adn_env.case.text import read_text

_CLOSING_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_QUOTED = r""" "[^"]*"? | '[^']*'? | \([^)]*\)? | \[[^]]*]? | \{[^}]*}? """
_TOKEN = re.compile(rf"\s* (?P<text> {_QUOTED} | (?:(?!//)[^\s,=!])* ) \s* (?P<delimiter> [,=]? )", re.VERBOSE)
_VARIABLE = re.compile(r"@[^.^]+")
_DRIVE = re.compile(r"[A-Za-z]:/")


class Word(NamedTuple):
    """One parameter: `name=text`, or a text alone. The name is in lower case, and the text keeps its quotes."""

    name: str
    text: str

    @property
    def value(self) -> str:
        """The text without its quotes."""
        closing = _CLOSING_QUOTES.get(self.text[:1])
        return self.text if closing is None else self.text[1:].removesuffix(closing)

    def __str__(self) -> str:
        return f"{self.name}={self.text}" if self.name else self.text


def words_of(line: str, variables: Mapping[str, str] | None = None) -> list[Word]:
    """The parameters of a line, up to a comment or an empty one.

    Args:
        line: The line.
        variables: The text of each `@name` that a `Var` command has set.
    """
    words: list[Word] = []
    name = ""
    for token in _TOKEN.finditer(line):
        text = token["text"]
        if token["delimiter"] == "=" and not name:
            name = Word("", text).value.lower()
            continue
        if variables and (variable := _VARIABLE.match(Word("", text).value)):
            known = variables.get(variable[0].lower())
            text = text if known is None else known + variable.string[variable.end() :]
        if not Word(name, text).value:
            break
        words.append(Word(name, text))
        name = ""
    return words


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines of the file at `path` that are outside block comments, each with its number."""
    is_comment = False
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = line.strip()
        is_comment = is_comment or line.startswith("/*")
        if is_comment:
            is_comment = "*/" not in line
        elif line:
            yield number, line


def full_name(short: str, names: Sequence[str]) -> str | None:
    """What OpenDSS takes the name `short` for: itself, or else the first of `names` that starts with it."""
    if short in names:
        return short
    return next((name for name in names if name.startswith(short)), None)


def find_path(name: str, folder: Path) -> Path | None:
    """The file or folder that a name written on Windows means, or None.

    Args:
        name: With either kind of slash, and in any case.
        folder: Where a relative name starts.
    """
    name = name.strip().replace("\\", "/")
    try:
        if (folder / name).exists():
            return folder / name
        if _DRIVE.match(name):
            return None
        path = folder / Path(name).anchor
        for part in Path(name).relative_to(Path(name).anchor).parts:
            if (path / part).exists():
                path /= part
            else:
                path = min(entry for entry in path.iterdir() if entry.name.casefold() == part.casefold())
    except (OSError, ValueError):
        return None
    return path
