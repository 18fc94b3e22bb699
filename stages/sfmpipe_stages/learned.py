from importlib.util import find_spec
from pathlib import Path

from pydantic import Field

from sfmpipe import InputError, Options, stage
from sfmpipe.io.photos.collection import Collection
from sfmpipe_stages.steps.learning import Networks


class LearnedOptions(Options):
    enabled: bool = Field(False, description="match what SIFT cannot with ALIKED and LightGlue, as a repair")
    instead_of_sift: bool = Field(
        False, description="use them for all photos from the start, as a run does when SIFT gives no model"
    )
    weights: Path | None = Field(
        None, description="a folder with aliked-n16.pth and aliked_lightglue.pth; else they are downloaded"
    )
    max_size: int = Field(800, ge=128, le=2048, description="px; the longer side of ALIKED's copy of a photo")
    keypoints: int = Field(1536, ge=64, le=8192, description="the most learned features in one photo")
    pairs: int = Field(4, ge=1, description="that LightGlue matches, for each photo that is to be reached")
    max_photos: int = Field(200, ge=2, le=2000, description="the most that the networks see")

    @property
    def networks(self) -> Networks:
        weights = str(self.weights) if self.weights else None
        return Networks(weights, self.max_size, self.keypoints, self.pairs, self.max_photos)


@stage(reads=("photos",), caching="source")
def learned(photos: Collection, options: LearnedOptions) -> Networks | None:
    """Refuse at once a run that could not use the networks. Give them only where they replace SIFT.

    As a repair they are `second_pass`'s, so that adding the flag to a finished run repeats no earlier stage.
    """
    if not (options.enabled or options.instead_of_sift):
        return None
    if not all(map(find_spec, ("torch", "kornia"))):
        raise InputError("--learned needs torch and kornia. Install the extra: pip install '.[learned]'.")
    if photos.database:
        raise InputError(f"--learned cannot add features to those of {photos.database.path}. Give only one.")
    if options.weights and not options.weights.is_dir():
        raise InputError(f"learned.weights must be the folder of the weights, and {options.weights} is none.")
    if options.instead_of_sift and len(photos) > options.max_photos:
        raise InputError(
            f"learned.instead_of_sift would give the networks {len(photos):,} photos, and learned.max_photos "
            f"is {options.max_photos}. Raise that, or let SIFT go first."
        )
    return options.networks if options.instead_of_sift else None
