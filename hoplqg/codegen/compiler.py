"""Build exported C into a shared library with this machine's compiler."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import InputError

SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")

_COMPILERS = ("cc", "gcc", "clang")
# Fused products would make the last digits depend on the processor.
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-fPIC", "-shared")


def find_compiler() -> list[str]:
    """Return the command that the variable CC gives, or else the first usual compiler."""
    named = os.environ.get("CC", "").strip()
    try:
        words = [named] if shutil.which(named) else shlex.split(named)
    except ValueError:
        words = [named]
    for program, *options in [words] if words else ([name] for name in _COMPILERS):
        if found := shutil.which(program):
            return [str(Path(found).absolute()), *options]
    missing = f"CC names {named!r}, which is not there" if named else "there is no cc, gcc or clang"
    raise InputError(
        f"This needs a C compiler, and {missing}. Install gcc or clang, or name one with the "
        "variable CC. `hoplqg export --to c` and a run without --compiled need none."
    )


def shared_library(sources: Mapping[str, bytes], *flags: str) -> bytes:
    """Return the library that these files make. Flags in CC win over ours."""
    (compiler, *own_flags), target = find_compiler(), f"library{SUFFIX}"
    units = [name for name in sources if name.endswith(".c")]
    try:
        with TemporaryDirectory(prefix="hoplqg-build-") as folder:
            for name, text in sources.items():
                Path(folder, name).write_bytes(text)
            command = [compiler, *_FLAGS, *flags, *own_flags, *units, "-o", target]
            subprocess.run(command, cwd=folder, capture_output=True, check=True)
            return Path(folder, target).read_bytes()
    except subprocess.CalledProcessError as error:
        cause = error.stderr.decode(errors="replace").strip()[:2000] or "It gave no reason."
    except OSError as error:
        cause = f"{error.strerror}."
    raise InputError(
        f"The compiler {compiler} could not build {units[0]}. Name one that takes the options "
        f"of gcc with the variable CC.\n{cause}"
    )
