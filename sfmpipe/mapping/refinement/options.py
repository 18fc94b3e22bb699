"""The options of the stage `bundle`."""

from typing import ClassVar, Literal

from pydantic import Field

from sfmpipe.mapping.adjustment.bundle import Solver
from sfmpipe.options import Options
from sfmpipe.scene.picture import MEASURING_SIZE


class BundleOptions(Options):
    adjust: bool = Field(
        True, description="run bundle adjustment; without it the poses are the location solver's"
    )
    solver: Solver = Field(
        "sfmpipe", description="ceres hands what it can express to pycolmap, and is slower"
    )
    rolling_shutter: Literal["auto", "always", "never"] = Field(
        "auto", description="give each photo an angular velocity; auto does so where the photos show one"
    )
    refine_extrinsics: bool = Field(
        False, description="a rig's given extrinsics are only a start, and give the scale"
    )
    tracks_per_photo: int = Field(
        600,
        ge=20,
        description="tracks of each photo in bundle adjustment; 0.4 of it beyond 30 photos, but up to "
        "twice it between 200 and 5,000",
    )
    points_per_photo: int = Field(
        2800, ge=0, description="a photo that sees fewer points follows as many corners into its neighbours"
    )
    remeasure: bool = Field(True, description="measure the observations again on the full-size photos")
    max_size: int = Field(
        MEASURING_SIZE, ge=128, description="px; larger photos are reduced to this for measuring"
    )
    max_error: float = Field(
        4.0, gt=0, description="px; observations further off are dropped (at least 1 detection px)"
    )
    min_angle_deg: float = Field(1.5, ge=0, le=45, description="points whose rays span less are dropped")
    unknown_price: float = Field(
        0.12,
        gt=0,
        description="model-selection penalty: the share of one photo's squared error that a further unknown "
        "must remove, or less where the error is mere noise; in sound models of real photos, one removes up "
        "to 0.09",
    )

    guided_radius: float = Field(1.5, ge=0, description="detection px; how far guided matching looks")
    guided_distance: float = Field(
        0.5, gt=0, description="in descriptor norms, for guided matching; unrelated ones lie 0.8 apart"
    )
    min_correlation: float = Field(
        0.8, ge=0, lt=1, description="of two patches, for a new measurement to count"
    )
    by_quality: ClassVar = {
        "fast": {"tracks_per_photo": 200, "points_per_photo": 1200, "remeasure": False},
        "high": {"tracks_per_photo": 4000, "points_per_photo": 8000, "max_error": 2.0},
    }
