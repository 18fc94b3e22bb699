from dataclasses import dataclass

from sfmpipe import stage
from sfmpipe.frontend.matching.matcher import Matches
from sfmpipe.scene.regions import Regions


@dataclass(frozen=True)
class Ignored:
    regions: Regions | None


@stage(reads=("matches",))
def regions(matches: Matches) -> Ignored:
    """Keep which parts of the photos are ignored, so that the matches, which are large, can be let go."""
    return Ignored(matches.ignored)
