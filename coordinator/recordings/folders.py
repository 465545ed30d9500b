"""Folders for results. Nothing that is already there is ever overwritten."""

import shutil
import tempfile
import weakref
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


def temporary_folder(owner: object) -> Path:
    """Return a new folder that lasts as long as ``owner``, which the result must hold."""
    folder = tempfile.mkdtemp(prefix=_TEMPORARY)
    weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def is_temporary(folder: Path) -> bool:
    return folder.name.startswith(_TEMPORARY) and folder.parent == Path(tempfile.gettempdir())
