"""What a matcher of features is, and the matches that one gives for a set of pairs."""

from dataclasses import dataclass
from typing import Any, Protocol

from sfmpipe.arrays import Ints
from sfmpipe.scene.features import PhotoFeatures
from sfmpipe.scene.regions import Regions


class Matcher(Protocol):
    """A frozen dataclass, whose `version` and fields are the cache key of its matches."""

    @property
    def version(self) -> int | str: ...

    def prepare(self, features: PhotoFeatures) -> Any:
        """Whatever `match` wants of one photo. It is kept for the photo's next pairs."""

    def match(self, first: Any, second: Any) -> Ints:
        """One-to-one rows (i, j) of int32, the clearest first."""


@dataclass(frozen=True)
class Matches:
    edges: Ints  # (m, 2) photos
    indices: tuple[Ints, ...]  # for each edge, (n, 2) features
    keys: tuple[str, ...]  # each names its edge's matches by content
    matcher: Matcher | None  # for every later pass; None where the matches came from elsewhere
    still_camera: bool = False  # so the matches that did not move were dropped
    ignored: Regions | None = None  # as were those in these
