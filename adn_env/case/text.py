"""Read text and TOML as people save them, and say where they are wrong."""

import codecs
import difflib
import tomllib
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from adn_env.errors import CaseError, CaseWarning

MAX_FILE_BYTES = 200_000_000
_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
Schema = TypeVar("Schema", bound=BaseModel)


def check_file(path: Path) -> None:
    if not path.is_file():
        raise CaseError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise CaseError(f"{path}: {size / 1e6:.0f} MB is above the limit of {MAX_FILE_BYTES / 1e6:.0f} MB")


def read_text(path: Path) -> str:
    """A file in UTF-8, UTF-16, UTF-32 or, with a warning, Windows-1252. Lines end in a line feed."""
    check_file(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise CaseError(f"{path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise CaseError(f"{path}: starts as {encoding} but is not; save it as UTF-8") from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            message = f"{path}: not UTF-8, so read as Windows-1252; if names look wrong, save it as UTF-8"
            warnings.warn(message, CaseWarning, stacklevel=2)
    if "\0" in text:
        raise CaseError(f"{path}: not a text file")
    text = text.replace("\ufeff", "").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r", "\n"))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise CaseError(f"{path}: not valid TOML: {error}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    known = list(known)
    if close := difflib.get_close_matches(word, known[:2000], 1):
        return f"; did you mean {close[0]!r}?"
    return f"; expected one of {', '.join(known)}" if 0 < len(known) <= 25 else ""


def explain(error: ValidationError, schema: type[BaseModel]) -> tuple[str, str]:
    """The dotted key of the first problem, and its cause. A misspelt key comes before the one it misses."""
    first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    key = ".".join(map(str, first["loc"]))
    if first["type"] == "extra_forbidden":
        for part in first["loc"][:-1]:
            annotation = schema.model_fields[str(part)].annotation
            schema = next(kind for kind in (*get_args(annotation), annotation) if hasattr(kind, "model_fields"))
        return key, f"no such key{suggestion(str(first['loc'][-1]), schema.model_fields)}"
    if first["type"] == "missing":
        return key, "a value is needed"
    cause = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return key, cause if isinstance(first["input"], dict) else f"{cause}, got {first['input']!r:.60}"


def validated(schema: type[Schema], values: Any, place: object) -> Schema:
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        key, cause = explain(error, schema)
        raise CaseError(f"{place}: {key}: {cause}" if key else f"{place}: {cause}") from None


def check_version(version: Any, newest: int, place: object) -> None:
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise CaseError(f"{place}: format_version: expected {newest}, got {version!r}")
    if version > newest:
        raise CaseError(f"{place}: format_version {version} is newer than this adn-env reads; upgrade it")
