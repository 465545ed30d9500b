"""The one place where a user's file is opened: its bytes, its text, and the part that is wanted.

A reference such as "model.mat:sys.A" names a file, and in it a variable, a field or a sheet.
"""

import codecs
import re
import stat
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ..errors import InputError, suggestion
from ..problem.checks import MAX_NESTING, mismatch, shown

if TYPE_CHECKING:
    from zipfile import ZipFile

MAX_TEXT_BYTES = 32 * 2**20
MAX_BINARY_BYTES = 256 * 2**20

UNDECODED = "\N{REPLACEMENT CHARACTER}"
"""Stands for a byte of some code page. Nothing says which, so no value may depend on it."""

SAVE_AS_UTF8 = "The file is in a legacy code page, and does not say which. Save it as UTF-8."

Variables: TypeAlias = Mapping[str, Callable[[], Any]]
"""For each name, what reads its value. A struct's value is ``Variables`` again."""

EXTRACT = "Save the matrix as a variable of its own; for a system, [A, B, C] = ssdata(sys)."

_USUAL_FILE = r".+\.(?:csv|tsv|txt|dat|npy|npz|mat|xls[xm]?)"
# Any other name with an extension, as against a formula such as 2.e3 or one with a comment.
_OTHER_FILE = r"[^[%#=\n]+\.(?![ed]\d)[a-z]\w{0,9}"
_REFERENCE = re.compile(rf"({_USUAL_FILE}|{_OTHER_FILE})(?::([^:/\\]+))?", re.I)

# UTF-32 comes first, since one of its marks begins with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """Return a file's content. Errors leave the file's name to the caller."""
    too_large = mismatch("", f"a file of at most {limit // 2**20} MiB", "a larger one")
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise mismatch("", "a file", "a folder")
        if status.st_size > limit:
            raise too_large
        with path.open("rb") as file:
            # A pipe or a device has no size to check beforehand.
            content = file.read() if status.st_size else file.read(limit + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot read it: {getattr(error, 'strerror', error)}.") from None
    if len(content) > limit:
        raise too_large
    return content


def read_text(path: Path) -> str:
    """Return a file's text, with no byte-order mark and with every line ended by a line feed."""
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise mismatch("", "text", "a workbook or an archive", "Export it as text.")
    text = content.decode(_encoding(content), "replace").rstrip("\x00\x1a")
    if "\x00" in text:
        raise mismatch("", "text", "binary data")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r", "\n"))


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


@contextmanager
def damage_as_input_error(path: Path) -> Iterator[None]:
    """Guard a library's reader, which raises whatever a damaged file leads it into."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error!s:.100}"
        raise InputError(f"it is damaged, or is not a {path.suffix} file ({cause}).") from None


def require_unpackable(archive: "ZipFile") -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_BINARY_BYTES:
        raise mismatch("", f"at most {MAX_BINARY_BYTES // 2**20} MiB when unpacked", "more")


def reference(text: str) -> tuple[str, str | None] | None:
    """Return the file, and any variable or sheet, if the text is one such as "model.mat:A"."""
    named = _REFERENCE.fullmatch(text.strip())
    return (named[1], named[2] and named[2].strip()) if named else None


def beside(path: Path, name: str) -> Path:
    """Return the file that another file names, which may have been written on Windows."""
    return path.parent / name.strip().replace("\\", "/")


@dataclass(frozen=True)
class Wanted:
    """``variable``, such as "sys.A", if the user named one; else ``usual``, or the only one."""

    variable: str | None
    usual: str

    def among(self, variables: Variables, noun: str = "variable", remedy: str = "") -> Any:
        whole = self.variable in variables
        names = [self.variable] if whole else self.variable.split(".") if self.variable else []
        value: Any = variables
        path: list[str] = []
        while isinstance(value, Mapping) and len(path) < MAX_NESTING:
            given = names.pop(0) if names else None
            name = given or (next(iter(value)) if len(value) == 1 else self.usual)
            if name not in value:
                lack = f"{'.'.join(path)} has no field" if path else f"it has no {noun}"
                hint = suggestion(name, value) if value else "It has none."
                how = "" if given else f'Name one as "file:{".".join([*path, "name"])}".'
                raise InputError(f"{lack} {shown(name)}. {hint:.500} {how} {remedy}".rstrip())
            value = value[name]()
            path.append(name)
        if names:
            raise InputError(f"{'.'.join(path)} is no struct, so it has no field {names[0]!r}.")
        return value
