"""The reference is current, and covers all that is public."""

import re
import runpy
from importlib import import_module
from inspect import isfunction, signature

import pytest

from hoplqg.modelling.problem_file import _KINDS

from ..support import ROOT

SCRIPT = runpy.run_path(str(ROOT / "scripts/reference.py"))
PUBLIC = {
    name: getattr(package, name)
    for package in map(import_module, SCRIPT["PACKAGES"])
    for name in package.__all__
}
PAGE = (ROOT / "docs/reference/api.md").read_text("utf-8")
ENTRIES = dict(re.findall(r"^### (.*?)\n(.*?)(?=^##|\Z)", PAGE, re.M | re.S))


@pytest.mark.parametrize("file", SCRIPT["PAGES"])
def test_the_page_is_what_the_source_says(file):
    written = (SCRIPT["FOLDER"] / file).read_text("utf-8")
    assert SCRIPT["PAGES"][file]() == written, "Run python scripts/reference.py"


def test_every_key_of_a_problem_file_is_listed():
    page = (SCRIPT["FOLDER"] / "problem-files.md").read_text("utf-8")
    cells = re.findall(r"^\| (`.*?) \|", page, re.M)
    for table, keys in _KINDS.items():
        listed = " ".join(cell for cell in cells if re.search(rf"`\[*{table}\b", cell))
        assert listed, table
        if isinstance(keys, dict):
            assert set(keys) <= set(re.findall(r"\.(\w+)`", listed)), table


def test_every_public_name_is_described():
    assert set(PUBLIC) <= set(ENTRIES)
    assert [name for name, thing in PUBLIC.items() if not thing.__doc__] == []


@pytest.mark.parametrize("name", [n for n in PUBLIC if isfunction(PUBLIC[n]) and n != "run_async"])
def test_every_optional_argument_is_described(name):
    words = set(re.findall(r"`(\w+)`", SCRIPT["INTRODUCTION"] + ENTRIES[name]))
    optional = {p.name for p in signature(PUBLIC[name]).parameters.values() if p.default != p.empty}
    assert optional <= words


def test_the_manual_imports_only_public_names():
    text = "".join(
        page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    )
    for package, names in re.findall(r"^from (hoplqg\S*) import (.*)", text, re.M):
        assert package in SCRIPT["PACKAGES"]
        assert set(names.split(", ")) <= set(import_module(package).__all__)
