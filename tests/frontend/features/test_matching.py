import os
import subprocess
import sys

import numpy as np
import pytest

from sfmpipe.frontend.features.extractor import detect_features
from sfmpipe.frontend.features.sift import Sift
from sfmpipe.frontend.matching.neighbours import DescriptorIndex
from sfmpipe.frontend.matching.ratio_test import match_descriptors
from sfmpipe.io.photos.decoding import read_picture


def squared_distances(first, second):
    a, b = first.astype(float), second.astype(float)
    return (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T


def brute_force_matches(first, second, ratio):
    distances = squared_distances(first, second)
    clear = [distances < ratio**2 * np.partition(distances, 1, axis).take([1], axis) for axis in (0, 1)]
    return set(map(tuple, np.argwhere(clear[0] & clear[1]).tolist()))


@pytest.mark.parametrize(("queries", "candidates"), [(1, 1), (5, 3), (33, 9), (70, 513), (40, 1300)])
def test_exact_search_equals_brute_force_up_to_the_largest_bytes(queries, candidates):
    rng = np.random.default_rng(candidates)
    a, b = (rng.integers(0, 128, (count, 128), np.uint8) for count in (queries, candidates))
    a[0], a[-1], b[0], b[-1] = 0, 127, 0, 127
    found, truth = DescriptorIndex(b, exact=True).search(a), squared_distances(a, b)
    kept = min(4, candidates)
    np.testing.assert_array_equal(found.squared_distance[:, :kept], np.sort(truth)[:, :kept])
    np.testing.assert_array_equal(
        np.take_along_axis(truth, found.nearest[:, :kept], 1), np.sort(truth)[:, :kept]
    )
    assert (found.nearest[:, kept:] == -1).all()


def test_the_other_instruction_sets_are_exact_too(tmp_path):
    from numba.core.codegen import get_host_cpu_features

    targets = [{"NUMBA_CPU_NAME": "generic"}]
    if "+avx2" in get_host_cpu_features().split(","):
        targets.append({"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2"})
    test = f"{__file__}::{test_exact_search_equals_brute_force_up_to_the_largest_bytes.__name__}"
    for target in targets:
        environment = os.environ | target | {"NUMBA_CACHE_DIR": str(tmp_path)}
        run = subprocess.run([sys.executable, "-m", "pytest", test], env=environment, capture_output=True)
        assert run.returncode == 0, run.stdout.decode()


def test_the_inverted_file_finds_nearly_all_exact_matches_of_real_photos(shared):
    files = (shared / "data/fountain-P11/images" / name for name in ("0003.jpg", "0005.jpg"))
    a, b = (
        detect_features(read_picture(file, 1024, colour=True), Sift(1024, 4096, 0.015)).descriptors
        for file in files
    )
    truth = brute_force_matches(a, b, 0.85)
    exact, quick = (
        set(
            map(tuple, match_descriptors(DescriptorIndex(a, exact), DescriptorIndex(b, exact), 0.85).tolist())
        )
        for exact in (True, False)
    )
    assert exact == truth
    assert len(quick & truth) > 0.94 * len(truth) > 700
    assert len(quick - truth) < 0.05 * len(truth)


@pytest.mark.parametrize("counts", [(0, 0), (0, 5), (5, 0), (1, 1), (1500, 1500)])
def test_too_few_or_identical_descriptors_match_nothing(counts):
    first, second = (DescriptorIndex(np.full((count, 128), 9, np.uint8)) for count in counts)
    assert match_descriptors(first, second, 0.85).shape == (0, 2)
