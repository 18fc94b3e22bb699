import threading

import numpy as np
from PIL import Image

from sfmpipe.io.photos.decoding import read_picture
from sfmpipe.io.photos.head_start import claim, decoding_ahead


def finish():
    for thread in threading.enumerate():
        if thread.name == "sfmpipe-head-start":
            thread.join()


def photo(path, seed):
    Image.fromarray(np.random.default_rng(seed).integers(256, size=(90, 1200, 3), dtype=np.uint8)).save(path)
    return path


def test_a_claim_gives_what_reading_would_and_only_once(tmp_path):
    file = photo(tmp_path / "a.jpg", 0)
    with decoding_ahead(tmp_path, tmp_path / "out"):
        finish()
        assert claim(file, 800, True) is None
        for size, colour in (1024, True), (4096, False):
            assert np.array_equal(
                claim(file, size, colour).pixels, read_picture(file, size, colour=colour).pixels
            )
            assert claim(file, size, colour) is None


def test_a_photo_that_was_replaced_meanwhile_is_not_given(tmp_path):
    file = photo(tmp_path / "a.jpg", 0)
    with decoding_ahead(tmp_path, tmp_path / "out"):
        finish()
        photo(tmp_path / "b.jpg", 1).replace(file)
        assert claim(file, 1024, True) is None


def test_a_damaged_photo_is_left_for_the_run_to_explain(tmp_path):
    (file := tmp_path / "a.jpg").write_text("not a photo")
    with decoding_ahead(tmp_path, tmp_path / "out"):
        finish()
        assert claim(file, 1024, True) is None
