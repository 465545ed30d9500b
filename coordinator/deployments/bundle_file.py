"""The file that takes a member's bundle to its host."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hoplqg import store
from hoplqg.errors import InputError
from hoplqg.protocol.bundle import Bundle
from hoplqg.protocol.packing import pack, unpack
from hoplqg.protocol.wire import PLANT, VERSION

from ..planning.plan import Plan


def write_bundle(path: Path, bundle: Bundle, plan: Plan) -> None:
    header = {"kind": "bundle", "format_version": store.FORMAT_VERSION, "wire_version": VERSION}
    contents: dict[str, Any] = {"bundle": bundle}
    if bundle.number == PLANT:  # It writes the recording, for which it needs the whole plan.
        contents = {"bundle": replace(bundle, spec=None), "plan": plan}
    with store.replacing(path, mode=0o600) as file:
        file.write(pack(header | contents))


def read_bundle(path: Path, role: str) -> tuple[Bundle, dict[str, Any]]:
    """Return the bundle of a "plant" or a "player", and all that its file holds."""
    try:
        stored = unpack(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (KeyError, TypeError, ValueError):
        stored = None
    store.require_format(path, stored, "bundle")
    with store.restoring(path):
        if stored["wire_version"] != VERSION:
            raise InputError(
                f"{path} is for version {stored['wire_version']} of the wire format, and this "
                f"hoplqg speaks version {VERSION}. Install the same hoplqg on every host."
            )
        bundle = Bundle.restore(stored["bundle"])
        if stored["format_version"] == 1 and bundle.spec:
            _upgrade(bundle.spec)
        if role != (its_role := "plant" if bundle.number == PLANT else "player"):
            raise InputError(f"{path} is for {bundle.label}. Start it with `hoplqg {its_role}`.")
    return bundle, stored


def _upgrade(spec: dict[str, Any]) -> None:
    """Format 1 had one law, whose settings lay beside its gains, and no limits or set points."""
    spec["gains"] |= {key: spec.pop(key) for key in list(spec) if key.startswith("checkpoint_")}
    spec["gains"] |= {"player": spec["number"], "players": len(spec["inputs"])}
    spec["gains"]["window"] = spec["window"]
    ages = {key: spec.pop(key) for key in ("output_ages", "input_ages")}
    spec["oldest"] = max(1, *ages["output_ages"])
    inputs, outputs = (spec[key][spec["number"] - 1] for key in ("inputs", "outputs"))
    spec["briefing"] = spec["policy"] and ages | {
        "output_names": [f"y{n + 1}" for n in range(sum(spec["outputs"]))],
        "input_names": [f"u{n + 1}" for n in range(sum(spec["inputs"]))],
        "u_rest": np.zeros(inputs),
        "u_min": np.full(inputs, -np.inf),
        "u_max": np.full(inputs, np.inf),
        "starts": np.zeros(1, int),
        "targets": np.zeros((1, outputs)),
        "held": np.zeros(0, int),
    }
