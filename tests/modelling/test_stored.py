"""A dataclass is stored and rebuilt by its fields' types alone."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from hoplqg import InputError, Link, UserCode
from hoplqg.arrays import Array
from hoplqg.faults import Crash, Fault, Loss
from hoplqg.problem import Design, storage
from hoplqg.problem.stored import Stored
from hoplqg.protocol.packing import pack, unpack


@dataclass
class Part:
    gain: Array
    code: UserCode | None = None


@dataclass
class Whole(Stored):
    parts: dict[int, Part]
    links: tuple[Link, ...] = ()
    faults: list[Fault] = field(default_factory=list)
    pair: tuple[str, Design] | None = None
    inner: "Whole | None" = None


WHOLE = Whole(
    {3: Part(np.eye(1), UserCode.of("module:Class", gains=[1, 2]))},
    (Link(1, 2, 3),),
    [Loss(probability=0.5, link=(1, 2)), Crash(player=2, start=4)],
    ("late", Design(margin=2)),
    Whole({}),
)


def test_it_comes_back_from_a_file_and_from_another_process(tmp_path):
    storage.save(tmp_path / "whole", "whole", WHOLE.stored())
    for data in storage.load(tmp_path / "whole", "whole"), unpack(pack(WHOLE)):
        assert repr(Whole.restore(data, allow_code=True)) == repr(WHOLE)


def test_a_field_that_is_lacking_takes_its_default_and_an_unknown_one_is_refused():
    assert Whole.restore({"parts": {}, "links": [[1, 2]]}) == Whole({}, (Link(1, 2, 1),))
    with pytest.raises(KeyError, match="colour"):
        Whole.restore({"parts": {}, "colour": "red"})


def test_only_the_caller_can_allow_code():
    data = WHOLE.stored()
    with pytest.raises(InputError, match="allow-code"):
        Whole.restore(data).parts[3].code.instantiate()
    data["parts"]["3"]["code"]["allowed"] = True
    with pytest.raises(TypeError, match="allowed"):
        Whole.restore(data)
