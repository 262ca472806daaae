"""Read text and TOML as people save them, and say where they are wrong."""

import codecs
import difflib
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from adn_env.case.toml_text import parse_toml
from adn_env.support.errors import CaseError, CaseWarning

MAX_FILE_BYTES = 200_000_000
MAX_NAMES_COMPARED = 2000  # in the search for what a misspelt name meant
MAX_NAMES_LISTED = 25
Schema = TypeVar("Schema", bound=BaseModel)

_ENCODING_BY_MARK = {  # UTF-32 first: its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"
_LINE_END = re.compile(r"\r\r\n|\r\n|\r")
_CODE_FENCE = re.compile(r"```\w*(\n.*\n)```\s*", re.DOTALL)  # copied with the text from a page of Markdown
_STRAY_BYTE = re.compile(r"[\udc80-\udcff]")  # as the error handler "surrogateescape" keeps it
_ENCODING_KEY = re.compile(rb"^[ \t]*encoding[ \t]*=[ \t]*[\"']([\w -]+)[\"']", re.MULTILINE)
_assumed_encoding: ContextVar[str | None] = ContextVar("assumed_encoding", default=None)


@contextmanager
def assumed_encoding(encoding: str | None, place: object = "encoding") -> Iterator[None]:
    """Within this block, `read_text` reads a file that is not Unicode in the given encoding.

    Args:
        encoding: A name that Python knows, such as "cp1250" or "gbk". None changes nothing.
        place: Where the user gave the name, for the message if it is unknown.
    """
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise CaseError(f"{place}: expected a name such as cp1250, cp1251 or gbk, got {encoding!r}") from None
    token = _assumed_encoding.set(encoding or _assumed_encoding.get())
    try:
        yield
    finally:
        _assumed_encoding.reset(token)


def declared_encoding(path: Path) -> str | None:
    """The `encoding` key of a TOML file, found without decoding the file, which may itself be in that encoding.

    Args:
        path: The file.
    """
    data = _read_bytes(path)
    if data.isascii() or _is_utf8(data):
        return None
    key = _ENCODING_KEY.search(data)
    return key[1].decode() if key else None


def check_file(path: Path) -> None:
    """Refuse what is not a file, or is too large to read.

    Args:
        path: The file.
    """
    if not path.exists():
        raise CaseError(f"{path}: no such file")
    if not path.is_file():
        raise CaseError(f"{path}: is not a file")
    size_bytes = path.stat().st_size
    if size_bytes > MAX_FILE_BYTES:
        raise CaseError(f"{path}: {size_bytes / 1e6:.0f} MB is above the limit of {MAX_FILE_BYTES / 1e6:.0f} MB")


def read_text(path: Path) -> str:
    """The text of a file, with each line ended by a line feed.

    UTF-8, UTF-16 and UTF-32 are recognised. Any other file is read in the `assumed_encoding`, or without one as
    Windows-1252, with a warning.

    Args:
        path: The file.
    """
    text = _decode(_read_bytes(path), path)
    if "\0" in text:
        raise CaseError(f"{path}: not a text file")
    text = text.replace(_BYTE_ORDER_MARK, "").rstrip(_DOS_END_OF_FILE)
    text = _LINE_END.sub("\n", text)
    if fenced := _CODE_FENCE.fullmatch(text):
        text = fenced[1]
    return unicodedata.normalize("NFC", text)


def _read_bytes(path: Path) -> bytes:
    check_file(path)
    try:
        return path.read_bytes()
    except OSError as error:
        raise CaseError(f"{path}: {error.strerror}") from None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that the first bytes give away."""
    for mark, encoding in _ENCODING_BY_MARK.items():
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:  # one half of an ASCII character in UTF-16
        return "utf-16-le" if data[0] else "utf-16-be"
    return None


def _decode(data: bytes, path: Path) -> str:
    if marked := _marked_encoding(data):
        try:
            return data.decode(marked)
        except UnicodeDecodeError:
            raise CaseError(f"{path}: starts as {marked} but is not; save it as UTF-8") from None
    if _is_utf8(data):
        return data.decode("utf-8")
    if assumed := _assumed_encoding.get():
        try:
            return data.decode(assumed)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise CaseError(f"{path}, line {line}: not {assumed}; name its encoding, or save it as UTF-8") from None
    return _decode_by_guess(data, path)


def _decode_by_guess(data: bytes, path: Path) -> str:
    """As Windows-1252: the whole file, or just the stray bytes of one that is otherwise UTF-8."""
    as_utf8 = data.decode("utf-8", errors="surrogateescape")
    strays = list(_STRAY_BYTE.finditer(as_utf8))
    n_not_ascii = len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore"))
    is_mostly_utf8 = n_not_ascii >= 2 * len(strays)
    if 0 not in data:
        line = as_utf8.count("\n", 0, strays[0].start()) + 1
        warnings.warn(
            f"{path}, line {line}: not UTF-8, so read as Windows-1252. If names look wrong, save it as UTF-8. "
            "A case or an import can also name its encoding: "
            'encoding = "cp1250" at the top of case.toml, or --encoding cp1250',
            CaseWarning,
            stacklevel=3,
        )
    if is_mostly_utf8:
        return _STRAY_BYTE.sub(lambda stray: _as_windows_1252(stray[0].encode(errors="surrogateescape")), as_utf8)
    return _as_windows_1252(data)


def _as_windows_1252(data: bytes) -> str:
    return data.decode("cp1252", errors="replace")


def read_toml(path: Path, *, holds_paths: bool = True) -> dict[str, Any]:
    """The keys and values of a TOML file, read past what word processors and Windows do to it.

    Args:
        path: The file.
        holds_paths: Whether its values may be paths, in which a backslash separates folders and is no escape.
    """
    text = read_text(path)
    if not text.strip():
        warnings.warn(f"{path}: the file is empty, so it sets nothing", CaseWarning, stacklevel=2)
    return parse_toml(text, path, holds_paths=holds_paths)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the name that was probably meant, or a short list of all.

    Args:
        word: The unknown name.
        known: The names that would have been right.
    """
    names = list(known)
    if close := difflib.get_close_matches(word, names[:MAX_NAMES_COMPARED], n=1):
        return f"; did you mean {close[0]!r}?"
    if 0 < len(names) <= MAX_NAMES_LISTED:
        return f"; expected one of {', '.join(names)}"
    return ""


def listed(items: Collection[object], most: int = 6) -> str:
    """A list for a message.

    Args:
        items: What to list.
        most: How many to spell out. The rest are counted.
    """
    text = ", ".join(str(item) for item in list(items)[:most])
    return f"{text} and {len(items) - most:,} more" if len(items) > most else text


def explain(error: ValidationError, schema: type[BaseModel]) -> tuple[str, str]:
    """The dotted key of the first problem, and its cause. A misspelt key comes before the one it misses.

    Args:
        error: What pydantic raised.
        schema: The model that raised it.
    """
    problems = error.errors()
    unknown_keys = [problem for problem in problems if problem["type"] == "extra_forbidden"]
    first = (unknown_keys or problems)[0]
    parts = [str(part) for part in first["loc"]]
    key = ".".join(parts)
    if unknown_keys:
        section = _section(schema, parts[:-1])
        return key, f"no such key{suggestion(parts[-1], section.model_fields)}"
    if first["type"] == "missing":
        return key, "a value is needed"
    cause = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if isinstance(first["input"], dict):
        return key, cause
    return key, f"{cause}, got {first['input']!r:.60}"


def _section(schema: type[BaseModel], names: list[str]) -> type[BaseModel]:
    """The model that these nested keys lead to, past any `| None`."""
    for name in names:
        annotation: Any = schema.model_fields[name].annotation
        schema = next(kind for kind in (*get_args(annotation), annotation) if hasattr(kind, "model_fields"))
    return schema


def validated(schema: type[Schema], values: Any, place: object) -> Schema:
    """The values as a model, or a CaseError that names the place, the key and the cause.

    Args:
        schema: The model.
        values: Its keys and values.
        place: Where they come from.
    """
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        key, cause = explain(error, schema)
        raise CaseError(f"{place}: {key}: {cause}" if key else f"{place}: {cause}") from None


def check_version(version: Any, newest: int, place: object) -> None:
    """Refuse a `format_version` that this release cannot read.

    Args:
        version: What the file says.
        newest: The highest version that can be read.
        place: The file.
    """
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise CaseError(f"{place}: format_version: expected {newest}, got {version!r}")
    if version > newest:
        raise CaseError(f"{place}: format_version {version} is newer than this adn-env reads; upgrade it")
