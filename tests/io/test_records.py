from dataclasses import dataclass

import numpy as np
import pytest

from sfmpipe.io.records import DamagedRecordError, decode, digest, encode


@dataclass(frozen=True)
class Leaf:
    values: np.ndarray
    pair: tuple[float, str] | None


@dataclass(frozen=True)
class Tree:
    leaves: tuple[Leaf, ...]
    named: dict[str, Leaf]


@pytest.mark.parametrize("seed", range(20))
def test_any_array_comes_back_with_its_shape_and_type(seed):
    rng = np.random.default_rng(seed)
    shape, dtype = rng.integers(0, 5, rng.integers(1, 4)), rng.choice(["u1", "i4", "i8", "f2", "f8", "?"])
    array = rng.uniform(0, 100, shape).astype(dtype).T
    tree = Tree((Leaf(np.arange(3, dtype="u1"), None), Leaf(array, (0.1, "é"))), {"名": Leaf(array, None)})
    back = decode(encode(tree), Tree)
    np.testing.assert_array_equal(back.leaves[1].values, array, strict=True)
    np.testing.assert_array_equal(back.named["名"].values, array, strict=True)
    assert [leaf.pair for leaf in back.leaves] == [None, (0.1, "é")]


def test_every_flipped_byte_and_every_cut_is_noticed():
    record = encode(Leaf(np.arange(4.0), (1.0, "a")))
    for at in range(len(record)):
        for damaged in (record[:at], record[:at] + bytes([record[at] ^ 16]) + record[at + 1 :]):
            with pytest.raises(DamagedRecordError):
                decode(damaged, Leaf)


def test_objects_that_would_need_pickling_are_refused():
    with pytest.raises(TypeError, match="not set"):
        encode({1, 2})


def test_keys_tell_shapes_and_groupings_apart():
    values = [np.zeros(4), np.zeros((2, 2)), ["ab", "c"], ["a", "bc"]]
    assert len({digest(value) for value in values}) == 4
