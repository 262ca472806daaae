"""The words of a MATLAB file, one at a time."""

import re
from pathlib import Path
from typing import NoReturn

from adn_env.support.errors import CaseError

NUMBER = r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
STATEMENT_ENDS = ("\n", ";", ",")
NOT_UNDERSTOOD = "this statement is not understood"
CLOSERS = {"(": ")", "[": "]", "{": "}"}

_TOKEN = re.compile(rf"{NUMBER}|[A-Za-z]\w*|\.[*/^]|\S|\n", re.ASCII)
_STRING = re.compile(r"""'(?:[^'\n]|'')*'|"[^"\n]*\"""")
_BLANK = re.compile(r"(?:[^\S\n]+|[%#][^\n]*|\.\.\.[^\n]*\n)*")  # spaces, comments and continued lines
_BEFORE_TRANSPOSE = re.compile(r"[\w)\]}.']")  # after these, an apostrophe does not open a text


def _without_block_comments(text: str) -> str:
    """Lines from `%{` to `%}` become empty, so that the others keep their numbers. Such blocks nest."""
    kept = []
    depth = 0
    for line in text.split("\n"):
        if line.strip() in ("%{", "#{"):
            depth += 1
        kept.append("" if depth else line)
        if depth and line.strip() in ("%}", "#}"):
            depth -= 1
    return "\n".join(kept)


class Scanner:
    """A place in a file's text. A token is a number, a name, an operator, or any other single character.

    Args:
        text: The file's content, with lines that end in a line feed.
        path: The file, as messages name it.
    """

    def __init__(self, text: str, path: Path) -> None:
        self.text = _without_block_comments(text) + "\n"
        self.path = path
        self.at = 0  # just after the last token taken

    def refuse(self, cause: str = NOT_UNDERSTOOD) -> NoReturn:
        """Raise an error that quotes the present line.

        Args:
            cause: What is wrong with it.
        """
        n_lines_before = self.text.count("\n", 0, self.at)
        line = self.text.split("\n", n_lines_before + 1)[n_lines_before].strip()
        raise CaseError(f"{self.path}, line {n_lines_before + 1}: {cause}: {line!r:.100}")

    def next_start(self) -> int:
        """Where the next token begins."""
        blank = _BLANK.match(self.text, self.at)
        return blank.end() if blank else self.at

    def peek(self) -> str:
        """The next token, or nothing at the end of the file."""
        token = _TOKEN.match(self.text, self.next_start())
        return token[0] if token else ""

    def take(self, *wanted: str) -> str:
        """Move past the next token, and return it.

        Args:
            wanted: If any are given, the token must be one of them.
        """
        token = self.peek()
        if not token or (wanted and token not in wanted):
            self.refuse()
        self.at = self.next_start() + len(token)
        return token

    def take_if(self, *wanted: str) -> bool:
        """Move past the next token if it is one of these, and say whether it was.

        Args:
            wanted: Tokens.
        """
        found = self.peek() in wanted
        if found:
            self.take()
        return found

    def take_name(self) -> str:
        """A variable's name, with its fields: `mpc.bus`."""
        parts = []
        while True:
            if not self.peek()[:1].isalpha():
                self.refuse()
            parts.append(self.take())
            if not self.take_if("."):
                return ".".join(parts)

    def take_string(self) -> str:
        """What stands between two quotation marks."""
        found = _STRING.match(self.text, self.next_start())
        if not found:
            self.refuse("a quotation mark is left open")
        self.at = found.end()
        return found[0][1:-1]

    def skip_statement(self) -> None:
        """Move to the end of the present statement, without working it out."""
        start = self.at
        awaited: list[str] = []  # closing brackets
        while awaited or self.peek() not in (*STATEMENT_ENDS, ""):
            token = self.peek()
            if not token or (token in CLOSERS.values() and awaited[-1:] != [token]):
                self.at = start
                self.refuse("the brackets of this statement do not match")
            if token == '"' or (token == "'" and not _BEFORE_TRANSPOSE.match(self.text, self.next_start() - 1)):
                self.take_string()
                continue
            self.take()
            if token in CLOSERS:
                awaited.append(CLOSERS[token])
            elif token in CLOSERS.values():
                awaited.pop()
