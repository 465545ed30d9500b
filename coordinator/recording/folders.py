"""Folders for results. Nothing that is already there is ever overwritten."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from hoplqg.errors import InputError
from hoplqg.problem.storage import cannot_write

_TEMPORARY = "hoplqg-result-"
_DRAFT, _LOCK = ".unfinished", ".lock"


def require_free(folder: Path) -> None:
    """Refuse a folder that ``filling`` would, before the work that is to be saved there."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if nearest == folder and (folder.is_file() or {*os.listdir(folder)} - {_DRAFT}):  # noqa: PTH208
            raise InputError(
                f"{folder} exists and is not an empty folder. Nothing was overwritten: "
                "choose another with --out, or remove it."
            )
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise cannot_write(folder, error) from None


@contextmanager
def filling(folder: Path, last: str = "", mode: int = 0o777) -> Iterator[Path]:
    """Yield a draft of a new or empty folder. Its files move there once all are written.

    So what a full disk or a kill leaves does not pass for a result, and the next try clears it.
    The file named ``last`` moves after the others. Of two commands at once, one is refused.
    """
    require_free(folder)
    draft, ours = folder / _DRAFT, False
    try:
        folder.mkdir(mode, parents=True, exist_ok=True)
        draft.mkdir(exist_ok=True)
        with locked(draft):
            ours = True
            require_free(folder)
            for stale in {*draft.iterdir()} - {draft / _LOCK}:
                stale.unlink()
            yield draft
            for path in sorted({*draft.iterdir()} - {draft / _LOCK}, key=lambda p: p.name == last):
                path.rename(folder / path.name)
    except BlockingIOError:
        raise InputError(
            f"Another command is writing to {folder}. Choose another folder."
        ) from None
    except OSError as error:
        raise cannot_write(folder, error) from None
    finally:
        if ours:
            shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second writer out, or raise ``BlockingIOError`` if one is there already.

    SQLite's is the one file lock in Python that every system has, and a kill releases it.
    """
    import sqlite3

    with ExitStack() as held:
        try:
            lock = held.enter_context(closing(sqlite3.connect(folder / _LOCK, timeout=0)))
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
