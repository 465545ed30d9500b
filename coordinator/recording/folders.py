"""Folders for results. Nothing that is already there is ever overwritten."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from hoplqg.errors import InputError

_TEMPORARY = "hoplqg-result-"


def claim_folder(folder: Path, first_file: str, mode: int = 0o777) -> None:
    """Make an empty folder ours. Of two commands that try at once, one is refused."""
    try:
        folder.mkdir(mode, parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise FileExistsError
        (folder / first_file).touch(exist_ok=False)
    except FileExistsError:
        raise InputError(
            f"{folder} exists and is not an empty folder. Nothing was overwritten: "
            "choose another with --out, or remove it."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder with --out."
        ) from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second writer out, or raise ``BlockingIOError`` if one is there already.

    SQLite's is the one file lock in Python that every system has, and a kill releases it.
    """
    import sqlite3

    with ExitStack() as held:
        try:
            lock = held.enter_context(closing(sqlite3.connect(folder / ".lock", timeout=0)))
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:  # Some network file systems have no locks, so go without.
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise BlockingIOError from None
        yield


def temporary_folder(owner: object, prefix: str = _TEMPORARY) -> Path:
    """Return a new folder that lasts as long as ``owner``."""
    folder = tempfile.mkdtemp(prefix=prefix)
    weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def is_temporary(folder: Path) -> bool:
    return folder.name.startswith(_TEMPORARY) and folder.parent == Path(tempfile.gettempdir())
