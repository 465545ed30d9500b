"""Wrap a player's C as an FMU for co-simulation, in FMI 2.0."""

import sys
from hashlib import sha256
from io import BytesIO
from typing import NamedTuple
from uuid import UUID
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from ..errors import InputError
from .compiler import SUFFIX, shared_library
from .device import Device, Link, Port
from .text import distinct, printable

MISSING = 1e30
"""Stands for NaN in messages. It survives a master that keeps single precision."""

_MEANINGS = {"y": "", "u": "", "d": "", "r": "The set point of "}


class Variable(NamedTuple):
    name: str
    kind: str
    causality: str
    start: float
    description: str
    unit: str = ""


def fmu_of(device: Device) -> bytes:
    """Return the archive, with its sources and a binary for this machine."""
    if any(link.peer and not link.delay for link in (*device.links_in, *device.links_out)):
        raise InputError(
            "FMUs exchange messages once a step, and these gains need links with no delay. "
            "Use the pattern network, or export them --to c."
        )
    sources, variables = device.sources(), _variables(device)
    guid = UUID(bytes=sha256(b"".join(sources.values())).digest()[:16])
    reals, integers = ([v for v in variables if v.kind == kind] for kind in ("Real", "Integer"))
    values = {"guid": guid, "variables": variables, "reals": reals, "integers": integers}
    values["period"] = float(device.problem.sample_seconds or 1)
    values["missing"] = MISSING
    sources["fmu.c"] = device.render("fmu.c", **values)
    binary = shared_library(sources, "-DFMI2_OVERRIDE_FUNCTION_PREFIX")
    members = {
        "modelDescription.xml": device.render("modelDescription.xml", **values),
        f"binaries/{_platform()}/{device.prefix}{SUFFIX}": binary,
        **{f"sources/{name}": text for name, text in sources.items()},
    }
    with ZipFile(content := BytesIO(), "w") as archive:
        for name, data in members.items():
            member = ZipInfo(name)
            member.external_attr = 0o644 << 16
            archive.writestr(member, data, ZIP_DEFLATED)
    return content.getvalue()


def _variables(device: Device) -> list[Variable]:
    """Those of one type come in the order in which the wrapper keeps them."""

    def own(port: Port, causality: str, description: str, ending: str = "") -> Variable:
        name, unit = map(printable, port.signal)
        return Variable(name + ending, "Real", causality, port.rest, description, unit)

    def switch(port: Port, description: str, ending: str) -> Variable:
        return Variable(
            printable(port.signal.name) + ending, "Boolean", "input", False, description
        )

    def message(link: Link, way: str, causality: str) -> list[Variable]:
        stamp = f"The step at which the message {way} {link.label} was made; -1 if there is none"
        found = [Variable(f"{way}_{link.peer}.stamp", "Integer", causality, -1, stamp)]
        for n, (column, age) in enumerate(link.entries, 1):
            signal, meaning = device.signals[int(column)], _MEANINGS[device.kinds[int(column)]]
            about = f"{meaning}{signal}, {age} steps before the stamp; {MISSING:g} if missing"
            found.append(Variable(f"{way}_{link.peer}.value_{n}", "Real", causality, 0.0, about))
        return found

    signals = [
        *(own(port, "input", "A measurement") for port in device.outputs),
        *(own(port, "input", "A set point", ".setpoint") for port in device.setpoints),
        *(own(port, "output", "An input of the plant") for port in device.inputs),
    ]
    fixed = [
        Variable("status", "Integer", "output", 0, "0 complete, 1 gaps filled, 2 fallen back"),
        *(v for link in device.links_in if link.peer for v in message(link, "from", "input")),
        *(v for link in device.links_out for v in message(link, "to", "output")),
    ]
    if device.layer and device.setpoints:
        scheduled = (device.layer.targets != [port.rest for port in device.setpoints]).any()
        about = "Follow the problem's own set points, and not the inputs"
        fixed.append(Variable("scheduled", "Boolean", "parameter", bool(scheduled), about))
    by_hand, manual = "In manual, the input goes to this when it changes", "Put it in manual"
    follow = "Let the set point follow the measurement"
    operating = [
        *(own(port, "input", "A measured disturbance") for port in device.disturbances),
        *(own(port, "input", by_hand, ".by_hand") for port in device.inputs),
        *(switch(port, manual, ".manual") for port in device.inputs),
        *(switch(port, follow, ".follow") for port in device.setpoints),
    ]
    # The names that join FMUs never give way to a user's.
    names = distinct(variable.name for variable in (*fixed, *signals, *operating))[len(fixed) :]
    named = [v._replace(name=name) for v, name in zip(signals + operating, names, strict=True)]
    return named[: len(signals)] + fixed + named[len(signals) :]


def _platform() -> str:
    system = {"win32": "win"}.get(sys.platform, sys.platform)
    return system + ("64" if sys.maxsize > 2**32 else "32")
