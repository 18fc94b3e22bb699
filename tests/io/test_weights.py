"""With file: addresses in the place of the makers' sites."""

import hashlib

import pytest

from sfmpipe import InputError
from sfmpipe.io.weights import Weights, read_weights


@pytest.fixture
def wanted(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    urls = tuple((tmp_path / name).as_uri() for name in ("net.pth", "mirror.pth"))
    return {"net": Weights(urls, hashlib.sha256(b"weights").hexdigest())}


@pytest.mark.parametrize("source", ["net.pth", "mirror.pth"])
def test_they_are_fetched_once_from_whichever_source_has_them(wanted, tmp_path, source):
    (tmp_path / source).write_bytes(b"weights")
    assert read_weights(None, wanted) == {"net": b"weights"}
    (tmp_path / source).unlink()
    assert read_weights(None, wanted) == {"net": b"weights"}


@pytest.mark.parametrize("named", [False, True])
def test_another_file_is_refused_and_not_kept(wanted, tmp_path, named):
    (tmp_path / "net.pth").write_bytes(b"a page that asks to log in")
    with pytest.raises(InputError, match=f"net.pth is damaged.*{wanted['net'].sha256}"):
        read_weights(tmp_path if named else None, wanted)
    assert not (tmp_path / "home").exists()


def test_without_a_source_the_message_says_what_to_put_where(wanted):
    with pytest.raises(InputError, match=f"Put {wanted['net'].urls[0]} into .*home.sfmpipe"):
        read_weights(None, wanted)


def test_nothing_is_fetched_into_a_folder_that_the_user_named(wanted, tmp_path):
    (tmp_path / "net.pth").write_bytes(b"weights")
    (tmp_path / "mine").mkdir()
    with pytest.raises(InputError, match=r"into .*mine"):
        read_weights(tmp_path / "mine", wanted)
    assert not any((tmp_path / "mine").iterdir())
