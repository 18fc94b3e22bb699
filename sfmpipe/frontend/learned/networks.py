"""ALIKED (Zhao et al., 2023) and LightGlue (Lindenberger et al., 2023), through kornia.

torch is imported only when one is made. Each takes its weights as the bytes of their makers' file. The
network is no field, since the fields are the cache key.
"""

import io
import re
import threading
from dataclasses import InitVar, dataclass
from importlib import import_module
from typing import Any

import numpy as np

from sfmpipe.arrays import Bytes, Floats, Ints
from sfmpipe.scene.features import PhotoFeatures

_AT_ONCE = threading.Semaphore(4)  # each search of a photo takes about a gigabyte
_LEAST_SCORE = 0.05  # of a keypoint; kornia's default leaves a photo at night too few
# LightGlue gives dozens of smooth, false matches to photos that share nothing, but is sure of only a few.
_SURE, _FEWEST_SURE = 0.5, 15


@dataclass(frozen=True)
class Aliked:
    """An `Extractor`."""

    max_size: int
    count: int
    weights: InitVar[bytes]
    version = "aliked-n16 1"

    def __post_init__(self, weights: bytes) -> None:
        network = import_module("kornia.feature").ALIKED("aliked-n16", self.count, _LEAST_SCORE)
        vars(self)["network"] = _loaded(network, _state(weights))

    def extract(self, pixels: Bytes, allowed: Bytes | None) -> tuple[Floats, Floats]:
        with _AT_ONCE:
            (found,) = _run(vars(self)["network"], _tensor(np.moveaxis(pixels, 2, 0) / 255))
        xy, descriptors = found.keypoints.cpu().numpy() + 0.5, found.descriptors.cpu().numpy()
        columns, rows = xy.astype(int).T
        kept = slice(None) if allowed is None else allowed[rows, columns] > 0
        return xy[kept], descriptors[kept]

    def harder(self) -> "Aliked":
        return self


@dataclass(frozen=True)
class LightGlue:
    """A `Matcher` of ALIKED's features."""

    weights: InitVar[bytes]
    version = "lightglue-aliked 2"

    def __post_init__(self, weights: bytes) -> None:
        network = import_module("kornia.feature").LightGlue(None, input_dim=128)
        layout = r"(self_attn|cross_attn)\.(\d+)", r"transformers.\2.\1"  # the makers' file has an older one
        state = {re.sub(*layout, name): each for name, each in _state(weights).items()}
        vars(self)["network"] = _loaded(network, dict(network.named_buffers()) | state)

    def prepare(self, features: PhotoFeatures) -> dict[str, Any]:
        """Features do not know the size of their frame, but about span it."""
        return {
            "keypoints": _tensor(features.xy),
            "descriptors": _tensor(features.descriptors),
            "image_size": _tensor(features.xy.max(axis=0)),
        }

    def match(self, first: dict[str, Any], second: dict[str, Any]) -> Ints:
        found = _run(vars(self)["network"], {"image0": first, "image1": second})
        matches, confidence = (found[name][0].cpu().numpy() for name in ("matches", "scores"))
        overlapping = np.count_nonzero(confidence > _SURE) >= _FEWEST_SURE
        return matches[np.argsort(-confidence, kind="stable")[: None if overlapping else 0]].astype(np.int32)


def _device() -> str:
    return "cuda" if import_module("torch").cuda.is_available() else "cpu"


def _state(weights: bytes) -> dict[str, Any]:
    return import_module("torch").load(io.BytesIO(weights), "cpu", weights_only=True)


def _loaded(network: Any, state: dict[str, Any]) -> Any:
    network.load_state_dict(state)
    return network.eval().to(_device())


def _tensor(array: np.ndarray) -> Any:
    """A batch of one."""
    return import_module("torch").from_numpy(np.array(array[None], np.float32)).to(_device())


def _run(network: Any, given: Any) -> Any:
    torch = import_module("torch")
    torch.set_num_threads(1)  # the workers are the threads
    with torch.inference_mode():
        return network(given)
