"""Write the reference of Python and of the commands: ``python scripts/reference.py``."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import fields
from importlib import import_module
from inspect import Parameter, cleandoc, getdoc, isclass, signature
from pathlib import Path
from pkgutil import resolve_name
from textwrap import fill
from typing import Any

from typer.main import get_command

from hoplqg.coordinator.settings import Settings
from hoplqg.faults import Fault
from hoplqg.launch.commands import app
from hoplqg.problem import Design

FOLDER = Path(__file__).parents[1] / "docs/reference"
PACKAGES = ["hoplqg", "hoplqg.coordinator", "hoplqg.faults", "hoplqg.agents", "hoplqg.launch"]

# Classes that users get from the public functions, and have no need to import.
RESULTS = {
    "Controller of the exact law": "hoplqg.laws.exact.controller:Controller",
    "Controller of the local law": "hoplqg.laws.local.controller:Controller",
    "Actions": "hoplqg.modelling.fault_file:Actions",
    "LinkValue": "hoplqg.comparison:LinkValue",
    "ThreePlayerGains": "hoplqg.laws.exact.three_player:ThreePlayerGains",
    "Interval": "hoplqg.coordinator.results.intervals:Interval",
    "StringGains": "hoplqg.coordinator.results.string_gains:StringGains",
    "Trouble": "hoplqg.coordinator.results.trouble:Trouble",
    "Violation": "hoplqg.coordinator.results.audit:Violation",
}

# The public properties and methods. The others serve the rest of the package.
MEMBERS = {
    "Audit": "clean verdict summary",
    "ClosedLoop": "controller_system loop_system",
    "Controller": "save summary",
    "Export": "summary",
    "LinkValue": "summary",
    "Network": "lag slowed",
    "Problem": """players sparse input_range signal point number sample_seconds with_horizon
        with_design""",
    "Run": """problem controller settings status cause x u y setpoints announced missed timing
        stage_costs player_costs cost_per_step cost_interval expected_cost_per_step twin with_law
        optimum_cost_per_step difference_from broken_assumptions trouble at_limit given_up
        unsafe responses string_gains missed_inputs save_csv summary""",
    "StringGains": "amplifies",
    "Sweep": "rows parameters finished summary",
    "ThreePlayerGains": "cost_per_step controller",
    "UserCode": "of",
    "View": """y u has optimal setpoint u_rest u_min u_max output_names input_names units step
        player inputs sample_time""",
}

INTRODUCTION = """\
# Python reference

This page lists all that is public. Anything else may change between releases. For a first
example, see [Running](../how-to/running.md#from-python).

Players count from 1 and steps from 0. In the shapes of arrays, n, q and p are the numbers of
states, inputs and outputs. Some arguments mean the same wherever they appear:

- `problem` is a [`Problem`](#problem).
- `out` is where to write the result.
- `progress` is a function that is called with the work done and the work in all.
- `allow_code` lets the classes run that a file or a recording names.

<!-- scripts/reference.py writes this page. Edit the docstrings, and run it. -->"""

COMMANDS = """\
# Commands

`hoplqg COMMAND --help` says the same as this page. A `PROBLEM` is a
[problem file](problem-files.md), an [experiment](../how-to/sweeps.md#experiment-files) or the name
of an [example](../first-steps/examples.md), and by default `three-player`.
[Output and JSON](formats.md) has the exit statuses.

<!-- scripts/reference.py writes this page. Edit the commands' help, and run it. -->"""


def commands_page() -> str:
    group: Any = get_command(app)
    calls = []
    users: dict[tuple[str, str], list[str]] = {}
    for name, command in group.commands.items():
        words = ["hoplqg", name]
        for item in command.params:
            if item.param_type_name == "argument":
                words.append(item.metavar if item.required else f"[{item.metavar}]")
            else:
                flag = f"{', '.join(item.opts)} {item.metavar or ''}".strip()
                users.setdefault((flag, item.help), []).append(name)
        calls.append((f"`{' '.join(words)}`", command.help.split("\n\n")[0]))
    flags = [(f"`{flag}`", text, ", ".join(names)) for (flag, text), names in sorted(users.items())]
    parts = [COMMANDS, _table(("Command", "What it does"), calls)]
    return "\n\n".join([*parts, "## Flags", _table(("Flag", "Meaning", "Commands"), flags)]) + "\n"


def python_page() -> str:
    packages = {name: import_module(name) for name in PACKAGES}
    # Functions first, then classes, and errors last.
    contents = {
        name: sorted(package.__all__, key=lambda item: _rank(getattr(package, item)))
        for name, package in packages.items()
    }
    index = [
        (f"`{name}`", ", ".join(f"[`{item}`](#{_anchor(item, contents)})" for item in items))
        for name, items in contents.items()
    ]
    parts = [INTRODUCTION, _table(("Package", "Names"), index)]
    for name, package in packages.items():
        parts += [f"## {name}", *_docstring(package.__doc__)]
        for item in contents[name]:
            parts += _entry(item, getattr(package, item))
    parts += ["## Results", "Functions above return these. You need not import them."]
    for title, home in RESULTS.items():
        parts += _entry(title, resolve_name(home))
    options = [
        (f"`{item.name}={item.default!r}`", f"{item.metadata['text']} {_choices(item.metadata)}")
        for item in (*fields(Design), *fields(Settings))
    ]
    parts += ["## Options", "Several functions share these keywords."]
    return "\n\n".join([*parts, _table(("Keyword", "Meaning"), options)]) + "\n"


def _rank(thing: Any) -> int:
    return 0 if not isclass(thing) else 2 if issubclass(thing, BaseException) else 1


def _anchor(name: str, contents: dict[str, list[str]]) -> str:
    """Headings that differ only in case, such as ``run`` and ``Run``, get numbered anchors."""
    alike = [item for items in contents.values() for item in items if item.lower() == name.lower()]
    return name.lower() + (f"-{alike.index(name)}" if alike.index(name) else "")


def _choices(metadata: Any) -> str:
    words = (metadata["metavar"] or "").split("|")
    return " or ".join(f'`"{word}"`' for word in words) + "." if len(words) > 1 else ""


def _entry(title: str, thing: Any) -> Iterator[str]:
    yield f"### {title}"
    if title in ("Link", "Network") or not isclass(thing) or issubclass(thing, Fault):
        call = fill(_call(thing.__name__, thing), 100, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    elif issubclass(thing, BaseException):
        yield f"A kind of {' and of '.join(f'`{base.__name__}`' for base in thing.__bases__)}."
    yield from _docstring(thing.__doc__, list(_members(title, thing)) if isclass(thing) else [])


def _call(name: str, function: Any) -> str:
    """Return a call with its defaults, but with no types and without the shared options."""
    shared = re.findall(r"^\w+$", _sections(function.__doc__).get("Other Parameters", ""), re.M)
    kept = [
        parameter.replace(annotation=Parameter.empty)
        for parameter in signature(function).parameters.values()
        if parameter.name not in ("self", *shared)
    ]
    kept += [Parameter("options", Parameter.VAR_KEYWORD)] if shared else []
    return name + str(
        signature(function).replace(parameters=kept, return_annotation=Parameter.empty)
    )


def _members(title: str, kind: type) -> Iterator[tuple[str, str]]:
    for name in MEMBERS.get(title, "").split():
        member = getattr(kind, name)
        if not (text := getdoc(member)):
            raise ValueError(f"{title}.{name} is public, and needs a docstring.")
        yield f"`{_call(name, member) if callable(member) else name}`", text


def _sections(docstring: str | None) -> dict[str, str]:
    """Split a numpydoc docstring at its headings. The opening text has the heading ""."""
    parts = ["", *re.split(r"^(.+)\n-{3,}\n", cleandoc(docstring or ""), flags=re.M)]
    return dict(zip(parts[::2], parts[1::2], strict=True))


def _docstring(text: str | None, members: list[tuple[str, str]] | None = None) -> Iterator[str]:
    sections = _sections(text)
    yield _markdown(sections[""].strip())
    if rows := _entries(sections.get("Attributes", "")) + (members or []):
        yield _table(("Member", "Meaning"), rows)
    if rows := _entries(sections.get("Parameters", "")):
        yield _table(("Parameter", "Meaning"), rows)
    if rows := _entries(sections.get("Other Parameters", "")):
        yield fill(f"The [options](#options) are {', '.join(name for name, _ in rows)}.", 100)
    if rows := _entries(sections.get("Raises", "")):
        yield _table(("Raises", "When"), rows)
    if "Examples" in sections:
        yield f"```pycon\n{sections['Examples'].strip()}\n```"


def _entries(section: str) -> list[tuple[str, str]]:
    """Return (names, description) for each ``names : shape`` and its indented lines."""
    found = re.findall(r"^(\S.*?)(?: : (.*))?\n((?: +.*\n?)+)", section, re.M)
    return [
        (re.sub(r"\w+", r"`\g<0>`", names) + (f" {shape}" if shape else ""), text)
        for names, shape, text in found
    ]


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [
        "| " + " | ".join(" ".join(_markdown(cell).split()).replace("|", r"\|") for cell in row)
        for row in [header, *rows]
    ]
    return " |\n".join([lines[0], "|---" * len(header), *lines[1:]]).replace("--- |", "---|") + " |"


def _markdown(text: str) -> str:
    return re.sub(r":\w+:(?=`)", "", text).replace("``", "`")


PAGES = {"api.md": python_page, "commands.md": commands_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (FOLDER / file).write_text(page(), "utf-8")
