"""`feature_extractor` and the matchers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from sqlite3 import Connection

from sfmpipe.api.pipeline import run_pipeline
from sfmpipe.api.standin.lenses import NO_PANORAMAS, checked_params, first_setting, widened
from sfmpipe.api.standin.recipe import TABLES, Recipe
from sfmpipe.api.standin.workspace import contents_of, listing_of, rewriting, workspace_of
from sfmpipe.errors import InputError, ReconstructionError
from sfmpipe.io.database_notes import FEATURE_TABLES, MATCH_TABLES
from sfmpipe.io.database_writing import write_features, write_images, write_matches
from sfmpipe.io.photos.discovery import find_files, is_video
from sfmpipe.runner.plug_ins import installed_pipeline
from sfmpipe.runner.run import Run
from sfmpipe.runner.summary import Summary
from sfmpipe.scene.camera import Camera


def extract_features(
    database: Path,
    photos: Path,
    model: str,
    params: str,
    options: Mapping[str, object],
    limits: Mapping[str, int],
) -> Summary:
    """Write a new database with cameras of `model`. `limits` bound options of the stage `features`.

    It matches too, as only that tells which photos need more features, and parks the matches for a matcher.
    """
    given = checked_params(model, params)
    _check_photos(photos, database)
    _refuse_to_overwrite(database, photos)
    chosen = {**options, **_lowered(limits), **NO_PANORAMAS, "calibration.model": first_setting(model)}
    recipe = Recipe(str(photos.resolve()), listing_of(photos, database), chosen, calibrated=bool(given))

    def stated(camera: Camera) -> Camera:
        return replace(camera, model=model, params=given, source="given") if given else widened(camera, model)

    def write(run: Run) -> None:
        found = run.artifact("photos")
        with rewriting(database, recipe, TABLES) as draft:
            write_images(draft, found.names, list(map(stated, found.cameras)), found.camera_of)
            if "second_look" in run.outcomes:
                _write_view_graph(draft, run)
            else:
                write_features(draft, run.artifact("features").photos)

    advance = partial(run_pipeline, photos, workspace_of(database), chosen, progress=True, visit=write)
    try:
        return advance(until="second_look")
    except ReconstructionError:  # that no photos overlap is for the matcher to say
        return advance(until="features")


def match_features(database: Path, options: Mapping[str, object]) -> None:
    """Match again, where the parked matches will not do."""
    contents = contents_of(database)
    recipe = contents.recipe
    if recipe is None or not contents.untouched.issuperset(FEATURE_TABLES):
        raise InputError(
            f"{database} has images or keypoints from another tool, and sfmpipe matches only its own. "
            "Match them with that tool, or delete the file and begin with feature_extractor."
        )
    if not contents.untouched.issuperset(MATCH_TABLES):
        raise InputError(
            f"{database} holds another tool's matches, which ours would replace. Go on to mapper."
        )
    photos = Path(recipe.photos)
    if not photos.is_dir() or listing_of(photos, database) != recipe.listing:
        raise InputError(f"{photos} has changed since {database} was made. Run feature_extractor again.")
    recipe = replace(recipe, options={**recipe.options, **options}, matched=True)

    def write(run: Run) -> None:
        with rewriting(database, recipe, ("keypoints", *MATCH_TABLES)) as draft:
            _write_view_graph(draft, run)

    run_pipeline(
        photos, workspace_of(database), recipe.options, until="second_look", progress=True, visit=write
    )


def _write_view_graph(database: Connection, run: Run) -> None:
    before, features, first = map(run.artifact, ("features", "more_features", "matches"))
    raw = {
        (i, j): indices
        for (i, j), indices in zip(first.edges.tolist(), first.indices, strict=True)
        if all(before.keys[photo] == features.keys[photo] for photo in (i, j))
    }
    write_features(database, features.photos)
    write_matches(database, raw, run.artifact("second_look"), run.artifact("calibration"))


def _lowered(limits: Mapping[str, int]) -> dict[str, int]:
    """Our defaults already keep to a limit that lies above them."""
    (fields,) = (each.options_type.model_fields for each in installed_pipeline() if each.name == "features")
    return {
        f"features.{name}": limit
        for name, limit in limits.items()
        if name in fields and 0 < limit < fields[name].default
    }


def _check_photos(photos: Path, database: Path) -> None:
    if not photos.is_dir():
        raise InputError(f"--image_path {photos} is not a folder.")
    if video := next(filter(is_video, find_files(photos, [workspace_of(database).path])), None):
        raise InputError(
            f"{photos / video} is a video, whose frames no script would find in --image_path. "
            "Move it away, or use `sfmpipe run`."
        )


def _refuse_to_overwrite(database: Path, photos: Path) -> None:
    """Only what can be made again is replaced: an empty database, or our own of the same folder."""
    if not database.exists() or (database.is_file() and not database.stat().st_size):
        return
    contents = contents_of(database)
    ours = contents.recipe and Path(contents.recipe.photos) == photos.resolve()
    if contents.images and not (ours and contents.untouched.issuperset(TABLES)):
        raise InputError(
            f"{database} holds other photos or another tool's work, and sfmpipe cannot add to it. "
            "Delete it, or choose another --database_path."
        )
