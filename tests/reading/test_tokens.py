"""The rule for a comma between digits, and what each kind of text makes of it."""

import pytest

from hoplqg import InputError
from hoplqg.reading.matrix_text import parse_matrix
from hoplqg.reading.tables import Sheet
from hoplqg.reading.tokens import Comma, comma_meanings


@pytest.mark.parametrize(
    ("words", "separator", "meanings"),
    [
        (["1,5"], "", [Comma.SEPARATOR, Comma.DECIMAL]),
        (["1,200"], "", [Comma.SEPARATOR, Comma.DECIMAL, Comma.THOUSANDS]),
        (["1,200", "0.5"], "", [Comma.SEPARATOR]),
        (["1,200", "2,5"], " ", [Comma.DECIMAL]),
        (["1,200", "3"], " ", [Comma.DECIMAL, Comma.THOUSANDS]),
        (["1,200", "3"], ";", [Comma.DECIMAL]),
        (["0,200", "1,200e3"], " ", [Comma.DECIMAL]),
        (["1,5", "2.5"], " ", []),
    ],
)
def test_what_a_comma_may_mean(words, separator, meanings):
    assert comma_meanings(words, separator) == meanings


def as_table(row):
    sheet = Sheet.of_lines([row, row])
    return [sheet.number(1, cell) for cell in sheet.rows[0].cells]


def as_print(row):
    return parse_matrix("M", f"{row}\n{row}").options[0].value[0].tolist()


def as_brackets(row):
    return parse_matrix("M", f"[{row}]").options[0].value[0].tolist()


def outcome(read, row):
    try:
        return read(row)
    except InputError:
        return None


@pytest.mark.parametrize(
    ("row", "table", "printed", "brackets"),
    [
        ("1.5,2", [1.5, 2], [1.5, 2], [1.5, 2]),
        ("1, 5", [1, 5], [1, 5], [1, 5]),
        ("1,5", [1, 5], None, [1, 5]),
        ("1,5 2,5", [1.5, 2.5], None, None),
        ("1,200 3", None, None, None),
        ("1,5 2.5", None, None, None),
    ],
)
def test_each_kind_of_text_takes_only_the_meanings_that_it_can_have(row, table, printed, brackets):
    found = [outcome(read, row) for read in (as_table, as_print, as_brackets)]
    assert found == [table, printed, brackets]


def test_a_factor_with_an_exponent_may_have_a_decimal_comma():
    assert parse_matrix("M", "1,0e+02 *\n1 2").choose().tolist() == [[100, 200]]
