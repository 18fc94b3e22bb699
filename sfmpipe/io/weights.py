"""The weights of the learned networks: from a folder, or fetched once, and always checked."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from sfmpipe.errors import InputError, SfmpipeError
from sfmpipe.io.publishing.holding import publishing_file

_PATIENCE = 30  # s
_LARGEST = 100 << 20  # bytes


@dataclass(frozen=True)
class Weights:
    urls: tuple[str, ...]  # the makers' own, and then kornia's copy
    sha256: str

    @property
    def name(self) -> str:
        return self.urls[0].rpartition("/")[2]


WEIGHTS = {
    "aliked": Weights(
        (
            "https://github.com/Shiaoming/ALIKED/raw/main/models/aliked-n16.pth",
            "https://huggingface.co/kornia/aliked/resolve/main/aliked-n16.pth",
        ),
        "5be8704840ed662d9d8c561bf7279c222092674e7eb05fd0feab94899e9d82f2",
    ),
    "lightglue": Weights(
        (
            "https://github.com/cvg/LightGlue/releases/download/v0.1_arxiv/aliked_lightglue.pth",
            "https://huggingface.co/kornia/lightglue/resolve/main/aliked_lightglue.pth",
        ),
        "d975e965b105311a6143194852297dff4f02aea5cc2e10cecfed966ca0e22503",
    ),
}


class _Unusable(Exception):
    """Names a file or an address, and says why."""


def read_weights(folder: Path | None, wanted: Mapping[str, Weights] = WEIGHTS) -> dict[str, bytes]:
    """From `folder`, into which nothing is downloaded; or else from the user's cache."""
    home = folder or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sfmpipe"
    try:
        return {
            network: _checked(path, each) if folder or path.exists() else _fetched(each, path)
            for network, each in wanted.items()
            for path in [home / each.name]
        }
    except _Unusable as error:
        raise InputError(
            f"{error}. Put {' and '.join(each.urls[0] for each in wanted.values())} into {home}, or into a "
            "folder that you name with --set learned.weights=FOLDER. The same command will go on from here."
        ) from None


def _fetched(weights: Weights, path: Path) -> bytes:
    faults = []
    for url in weights.urls:
        try:
            content = _checked(url, weights)
        except _Unusable as error:
            faults.append(error)
            continue
        with suppress(SfmpipeError), publishing_file(path) as staged:  # a home may be read-only
            staged.write_bytes(content)
        return content
    raise faults[0]


def _checked(source: Path | str, weights: Weights) -> bytes:
    try:
        with source.open("rb") if isinstance(source, Path) else urlopen(source, timeout=_PATIENCE) as file:
            content = file.read(_LARGEST)
    except (OSError, HTTPException) as error:
        cause = getattr(error, "strerror", None) or getattr(error, "reason", error)
        raise _Unusable(f"{source} cannot be read: {cause}") from None
    if hashlib.sha256(content).hexdigest() != weights.sha256:
        raise _Unusable(f"{source} is damaged or another file: its SHA-256 should be {weights.sha256}")
    return content
