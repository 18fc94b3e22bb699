import numpy as np

from sfmpipe.frontend.pairs.retrieval import similarities
from sfmpipe.frontend.pairs.selection import (
    missing_links,
    name_neighbours,
    retrieved_pairs,
)
from sfmpipe.geometry.graphs import distinct_pairs, near_in_space

NONE_WEAK = np.zeros(60, bool)


def ring_signatures(count):
    """Photos around a ring, each like its neighbours."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def further_pairs(verified, weak=NONE_WEAK, firm=None):
    firm = np.ones(len(verified), bool) if firm is None else firm
    links = missing_links(ring_signatures(60), verified, firm, verified, weak, 1)
    return set(map(tuple, distinct_pairs(links).tolist()))


def test_a_second_look_closes_the_loop_of_a_chain():
    assert (0, 59) in further_pairs(distinct_pairs(name_neighbours(60, 2)))


def test_a_weak_photo_is_tried_with_the_most_similar_ones_beyond_its_weak_links():
    chain, weak = distinct_pairs(name_neighbours(60, 4)), np.arange(60) == 30
    firm = (chain[:, 0] < 31) == (chain[:, 1] < 31)
    assert further_pairs(chain, weak, firm) - further_pairs(chain) == {(30, k) for k in (35, 36, 37, 38)}


def test_a_second_look_bridges_two_parts_and_repeats_no_pair():
    chain = distinct_pairs(name_neighbours(60, 4))
    halves = chain[(chain[:, 0] < 30) == (chain[:, 1] < 30)]
    found = further_pairs(halves)
    assert (29, 30) in found
    assert not found & set(map(tuple, halves.tolist()))


def test_a_large_collection_finds_its_neighbours_without_comparing_every_two():
    rng = np.random.default_rng(0)
    place = rng.permutation(3000)  # along a street; each photo sees eight things, seven of them with the next
    things = rng.normal(size=(3008, 512))
    signatures = sum(things[place + k] for k in range(8)) + 2 * rng.normal(size=(3000, 512))
    pairs = distinct_pairs(retrieved_pairs(signatures, 12))
    assert (np.abs(np.diff(place[pairs])) == 1).sum() > 0.99 * 2999
    assert np.mean([len(others) for _, others, _ in similarities(signatures)]) < 3000 / 3


def test_photos_pair_with_their_nearest_fix_and_those_without_one_with_none():
    positions = np.array([[0, 0], [100, 0], [np.nan, np.nan], [1, 0], [100, 2]])
    assert distinct_pairs(near_in_space(positions, 1)).tolist() == [[0, 3], [1, 4]]
