"""TOML and JSON files as plain data."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..problem.checks import MAX_NESTING, mismatch, shown, within
from .files import SAVE_AS_UTF8, UNDECODED, read_text
from .tokens import USE_POINTS

_MAX_VALUES = 2_000_000

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+(?:""")? | "(?:[^"\\\n]|\\.)*+"?'''
    r"""| '''(?:[^']|'(?!''))*+(?:''')? | '[^'\n]*+'? | \#[^\n]*+""",
    re.VERBOSE | re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING}}}")

# What a line that does not parse may show, and the remedy.
_SLIPS = {
    UNDECODED: SAVE_AS_UTF8,
    "[“”‘’]": "Use straight quotes.",
    "[−–]": "Use a plain hyphen for a minus sign.",
    "[\u200b\u202f]": "It holds an invisible character; type it again.",
    r"\\": "Write a path with forward slashes.",
    r"[=:]\s*-?\d+,\d": USE_POINTS,
    r"=\s*\[[^\"']*(;|\d\s+-?\d)": 'Put MATLAB text in quotes: "[1 0; 0 1]".',
    r";": "Separate values by commas, and end a line with nothing.",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "A number needs a digit on each side of its point.",
    r"\b(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*(?!true|false|inf)[A-Za-z]": "Put text in quotes.",
    r"^\s*[]}],?\s*$|,\s*[]}]": "Look for a comma too many or too few just before it.",
    r"^\s*(//|/\*)|^[^\"=\[\]{}]*[A-Za-z][^\"=\[\]{}]*$": (
        "A title or a comment needs a # in front in TOML, and has no place in JSON."
    ),
}


def read_document(path: str | Path) -> dict[str, Any]:
    """Return the table in a TOML or JSON file. Errors name the file and the line."""
    path = Path(path)
    with within(path):
        text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
        if not text.strip():
            raise InputError("the file is empty.")
        _require_bounded(text)
        is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
        try:
            document = (
                json.loads(text, object_pairs_hook=_table) if is_json else tomllib.loads(text)
            )
        except InputError:
            raise
        except ValueError as error:
            raise _syntax_error("JSON" if is_json else "TOML", str(error), text) from None
        if not isinstance(document, dict):
            raise mismatch("", "a table of keys and values", shown(document))
        if UNDECODED in text:
            _require_decoded("", document)
        return document


def _require_bounded(text: str) -> None:
    """Look before parsing, since the parsers recurse, and take quadratic time on a dotted key."""
    bare = _STRING_OR_COMMENT.sub("s", text)
    if bare.count(",") > _MAX_VALUES:
        remedy = "Keep large matrices in .npy or .mat files."
        raise mismatch("", f"at most {_MAX_VALUES:,} values", "more", remedy)
    too_deep = mismatch("", f"at most {MAX_NESTING} levels of nesting", "more")
    depth = 0
    for bracket in re.finditer(r"[][{}]", bare):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MAX_NESTING:
            raise too_deep
    if _DEEP_KEY.search(bare):
        raise too_deep


def _table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON's parser would keep the last of two values in silence."""
    table = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {shown(key)} is given twice.")
        table[key] = value
    return table


def _syntax_error(language: str, cause: str, text: str) -> InputError:
    message = f"not valid {language}: {cause[:200]}."
    if place := re.search(r"line (\d+),? column (\d+)", cause):
        line = text.split("\n")[int(place[1]) - 1]
        near = line[max(0, int(place[2]) - 40) : int(place[2]) + 25]
        remedy = next((say for slip, say in _SLIPS.items() if re.search(slip, near)), "")
        message += f" The line has {shown(near.strip())}. {remedy}"
    return InputError(message.rstrip())


def _require_decoded(key: str, value: Any) -> None:
    if isinstance(value, str) and UNDECODED in value:
        raise mismatch(key, "text in UTF-8 or UTF-16", shown(value), SAVE_AS_UTF8)
    if isinstance(value, list):
        for item in value:
            _require_decoded(key, item)
    if isinstance(value, dict):
        for name, item in value.items():
            _require_decoded(f"{key}.{name}".lstrip("."), [name, item])
