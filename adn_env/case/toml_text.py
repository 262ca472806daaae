"""TOML after a word processor, a web page or Windows has had it: read it right, or say what to change."""

import os
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from adn_env.support.errors import CaseError, CaseWarning

_DOUBLE_QUOTES = "\u201c\u201d\u201e\u201f\u00ab\u00bb\uff02"
_SINGLE_QUOTES = "\u2018\u2019\u201a\u201b"
_PLAIN_SIGNS = str.maketrans(
    {
        **dict.fromkeys("\u00a0\u1680\u2002\u2003\u2007\u2009\u200a\u202f\u3000\f\v", " "),
        **dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\u00ad", ""),  # invisible
        **dict.fromkeys("\u2010\u2011\u2013\u2212", "-"),
        **dict.fromkeys("\u0085\u2028\u2029", "\n"),
        "\uff1d": "=",  # full-width signs, from East Asian keyboards
        "\uff0c": ",",
    }
)
# Strings and comments are matched whole, so that nothing inside them is taken for syntax.
_TOKEN = re.compile(
    rf"""
      (?P<kept>\#[^\n]* | \"\"\"(?:\\.|[^\\])*?\"{{3,5}} | '''.*?'{{3,5}} | '[^'\n]*')
    | "(?P<string>(?:\\[^\n]|[^"\\\n])*)"
    | ["{_DOUBLE_QUOTES}](?P<curly_double>[^"{_DOUBLE_QUOTES}\n]*)["{_DOUBLE_QUOTES}]
    | ['{_SINGLE_QUOTES}](?P<curly_single>[^'{_SINGLE_QUOTES}\n]*)['{_SINGLE_QUOTES}]
    | (?P<truth>(?<![\w.-])(?:True|TRUE|False|FALSE)(?=[ \t]*(?:[,\]}}\#\n]|\Z)))
    | (?P<sign>[^\t\n -~])
    """,
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|.)")
_CONTROL_ESCAPES = set("bfnrt")
_QUOTING_ESCAPES = set('"\\')
_CALL = re.compile(r"(?P<name>([^()]*:)?\w+)(?P<options>\([^'\\]*=[^'\\]*\))")  # a policy, with no straight quotes
_PLAIN_QUOTES = str.maketrans(dict.fromkeys(_DOUBLE_QUOTES + _SINGLE_QUOTES, "'"))
_ENDS_A_KEY = re.compile(r"[ \t]*[=.]")
_ADVICE = {  # by what the faulty line looks like
    r'\\"\s*[,\]]?\s*(#.*)?$': "drop the backslash before the closing quote, and write paths with /",
    f"[{_DOUBLE_QUOTES}{_SINGLE_QUOTES}]": 'use straight quotes (") at both ends',
    r"^\s*(//|;|%)": "start a comment with #",
    r"^\s*[\w.-]+\s*:": "write key = value, with no colon",
    r"=\s*(#.*)?$": "give it a value, or delete the line",
    r"=\s*[+-]?\d+(,\d+)+\s*(#.*)?$": "write a number with a decimal point and no commas, or a list in [ ]",
    r"=\s*[+-]?(\.\d+|\d+\.)\s*(#.*)?$": "write a digit on each side of the decimal point",
    r"=\s*0\d+\s*(#.*)?$": "drop the leading zero",
    r"=\s*\[?\s*(?!true|false)([^\W\d]|\d+-\d)": "put text in double quotes",
}


def parse_toml(text: str, path: Path, *, holds_paths: bool) -> dict[str, Any]:
    """The keys and values in a text.

    Args:
        text: The content of a TOML file.
        path: The file, for messages and as the start of relative paths.
        holds_paths: Whether its values may be paths, in which a backslash separates folders and is no escape.
    """
    plain = _TOKEN.sub(lambda token: _plain_token(token, path, holds_paths), text)
    try:
        values = tomllib.loads(plain)
    except (ValueError, RecursionError) as error:
        raise CaseError(f"{path}: not valid TOML: {error}{_advice(plain, error)}") from None
    if holds_paths and os.sep == "/":
        return _with_forward_slashes(values, path.parent)
    return values


def _plain_token(token: re.Match[str], path: Path, holds_paths: bool) -> str:
    """A token as TOML spells it."""
    if token.lastgroup == "kept":
        return token[0]
    if token.lastgroup == "truth":
        return token[0].lower()
    if token.lastgroup == "sign":
        return token[0].translate(_PLAIN_SIGNS)
    if token.lastgroup == "curly_single":
        return f"'{token['curly_single']}'"

    content = token[0][1:-1]
    escapes = {escape for escape in _ESCAPE.findall(content) if len(escape) == 1}
    as_typed = '"' + content.replace("\\", "\\\\") + '"'
    if escapes - _CONTROL_ESCAPES - _QUOTING_ESCAPES:
        return as_typed
    is_value = not _ENDS_A_KEY.match(token.string, token.end())
    if holds_paths and is_value and escapes & _CONTROL_ESCAPES and '"' not in escapes:
        # "runs\new" is valid TOML, for "runs", a line break and "ew".
        line = token.string.count("\n", 0, token.start()) + 1
        message = f'{path}, line {line}: "{content}" is read as a Windows path, not as escapes; write it with /'
        warnings.warn(message, CaseWarning, stacklevel=2)
        return as_typed
    if holds_paths and is_value and (call := _CALL.fullmatch(content)):
        content = call["name"] + call["options"].translate(_PLAIN_SIGNS).translate(_PLAIN_QUOTES)
    return f'"{content}"'


def _advice(text: str, error: Exception) -> str:
    """The end of a message: the line that the parser stopped at, and what to change in it."""
    lines = text.rstrip().split("\n")
    if place := re.search(r"at line (\d+)", str(error)):
        line = lines[min(int(place[1]), len(lines)) - 1]
    elif "end of document" in str(error):
        line = lines[-1]
    else:
        return ""
    shown = f", in `{line.strip():.80}`"
    if "overwrite" in str(error) or "twice" in str(error):
        return f"{shown}; it is given twice, so delete one"
    for pattern, advice in _ADVICE.items():
        if re.search(pattern, line):
            return f"{shown}; {advice}"
    return shown


def _with_forward_slashes(value: Any, folder: Path) -> Any:
    """Make a relative Windows path work here. It is known by its first part, which is a folder."""
    if isinstance(value, dict):
        return {key: _with_forward_slashes(each, folder) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_forward_slashes(each, folder) for each in value]
    if isinstance(value, str):
        first_part, backslash, _ = value.partition("\\")
        if first_part and backslash and os.path.isdir(folder / first_part):
            return value.replace("\\", "/")
    return value
