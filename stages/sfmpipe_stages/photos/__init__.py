from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from pydantic import Field

from sfmpipe import Context, InputError, Options, ReconstructionError, stage
from sfmpipe.io.database import database_files
from sfmpipe.io.photos.clip import Clip
from sfmpipe.io.photos.collection import Collection, collect
from sfmpipe.io.photos.discovery import check_count, first_photo, is_video, survey_folder
from sfmpipe.io.photos.exif import Exif
from sfmpipe.io.photos.header import Header
from sfmpipe.io.photos.masks import find_mask
from sfmpipe.io.photos.suffixes import PHOTO_SUFFIXES, VIDEO_SUFFIXES
from sfmpipe.io.poses import read_poses
from sfmpipe.scene.names import natural_order
from sfmpipe_stages.photos import reading
from sfmpipe_stages.photos.database import with_database
from sfmpipe_stages.photos.known_poses import earlier_photos, with_known_poses
from sfmpipe_stages.photos.lenses import as_rig, split_into_lenses
from sfmpipe_stages.photos.lists import listed_files, with_listed_pairs
from sfmpipe_stages.photos.locating import with_positions
from sfmpipe_stages.photos.orienting import with_turns, without_mirror_images
from sfmpipe_stages.photos.panoramas import Projection, with_projections
from sfmpipe_stages.photos.repeats import without_repeats
from sfmpipe_stages.photos.rigs import given_lenses, with_rig


class PhotoOptions(Options):
    intrinsics: Path | None = Field(
        None, description="a calibration file, or a folder of them; held unless the photos contradict it"
    )
    single_camera: bool = Field(False, description="one camera for all photos, whatever their EXIF says")
    camera_per_folder: bool = Field(False, description="one camera for the photos of each folder")
    image_list: Path | None = Field(
        None, description="a text file that names the photos to use, one on each line"
    )
    pair_list: Path | None = Field(
        None, description="a text file of pairs to match besides the chosen ones, two names on each line"
    )
    masks: Path | None = Field(
        None, description="a folder with a mask for each photo, or one mask for all; black is ignored"
    )
    database: Path | None = Field(
        None, description="a COLMAP database whose keypoints and matches are used; it is only read"
    )
    poses: Path | None = Field(
        None, description="a model, transforms.json or benchmark scene whose poses and cameras are held"
    )
    projection: Projection = Field(
        "auto",
        description="of photos twice as wide as high; auto asks their GPano tags, or else their matches",
    )
    rig: bool = Field(
        False,
        description="each subfolder is one camera of a rig; equal names or close timestamps are one instant",
    )
    geo: Path | None = Field(
        None,
        description="the photos' positions, as OpenDroneMap's geo.txt; one among the photos is found unasked",
    )
    start: float = Field(0.0, ge=0, description="s; each video is used from here on")
    end: float | None = Field(None, gt=0, description="s; each video is used up to here")
    frames: int | None = Field(
        None, ge=2, description="of each video, the sharpest of equal stretches; else as the picture moves"
    )
    copy_tolerance: float = Field(
        0.1,
        ge=0,
        le=1,
        description="RMS difference of two thumbnails over their contrast, below which the smaller photo is "
        "a copy of the larger; resizing changes less, a step aside more. 0 keeps all",
    )


@stage(version=2, caching="source")
def photos(options: PhotoOptions, context: Context) -> Collection:
    """Find the photos, choose frames from the videos, and group them all by camera."""
    calibration = given_lenses(options.intrinsics, options.rig, context.photo_folder)
    poses = read_poses(options.poses) if options.poses else {}
    if options.database:
        database_files(options.database)  # a wrong file is refused before any photo is read
    files, unread = _find(options.masks, context)
    if options.image_list:
        files, unread = listed_files(files, options.image_list, context), {}
    earlier = earlier_photos(options.poses, poses, list(files)) if options.poses else {}
    files = (
        dict(sorted((earlier | files).items(), key=lambda each: natural_order(each[0]))) if earlier else files
    )
    context.notes.files.update({name: str(file) for name, file in earlier.items() if files[name] == file})
    clip = _clip(options, list(files), context)
    stills = {name: path for name, path in files.items() if not is_video(name)}
    headers = dict(zip(stills, reading.read_headers(list(stills.values()), context), strict=True))
    headers = without_mirror_images(headers, context)
    if calibration:
        headers = with_turns(headers, calibration, context)
    video_of: dict[str, str] = {}
    for video in filter(is_video, files):
        frames = _frames(video, files[video], options.masks, clip, context)
        headers |= frames
        video_of |= {name: video for name, header in frames.items() if not header.fault}
        check_count(context.photo_folder, len(headers))

    def file_of(name: str) -> Path:
        return reading.frame_file(headers[name], context) if name in video_of else files[name]

    headers = with_positions(headers, files, options.geo, context)
    about_whole_photos = calibration or options.masks or options.database or poses or options.rig
    lenses = (
        options.projection == "auto"
        and not about_whole_photos
        and split_into_lenses(headers, file_of, context)
    )
    headers = lenses or with_projections(
        headers, "perspective" if calibration else options.projection, file_of, context
    )
    database = None
    if options.database:
        headers, database = with_database(headers, options.database, context, calibrated=bool(calibration))
    headers = without_repeats(headers, options.copy_tolerance, context)
    headers |= {name: Header(fault=reason) for name, reason in unread.items()}
    found = collect(
        headers, calibration, options.single_camera, database, per_folder=options.camera_per_folder
    )
    for name, fault in found.faults.items():
        context.leave_out(name, fault)
    context.report(photos=len(found), cameras=len(found.cameras), video_frames=len(video_of))
    if len(found) < 2:
        _fail_for_too_few(found, context)
    if options.pair_list:
        found = with_listed_pairs(found, options.pair_list, context)
    if options.poses:
        found = with_known_poses(found, poses, options.poses, context)
    if options.rig or lenses:
        found = with_rig(found, as_rig(found.names) if lenses else found.names, options.intrinsics, context)

    usable = dict(zip(found.names, found.headers, strict=True))
    saved = {name: reading.frame_file(headers[name], context) for name in context.notes.frames}
    return replace(
        found,
        frames={name: file.relative_to(context.output_folder).as_posix() for name, file in saved.items()}
        | context.notes.files,
        masks=reading.read_masks(options.masks, usable, video_of, context) if options.masks else {},
    )


def _find(masks: Path | None, context: Context) -> tuple[dict[str, Path], dict[str, str]]:
    """The photos and videos, and why each other picture is not read."""
    source = context.photo_folder
    if masks and not masks.exists():
        raise InputError(
            f"{masks} does not exist. Give the folder that holds the masks, or one mask for all."
        )
    if source.is_file():
        return {source.name: source}, {}
    names, unread = survey_folder(source, filter(None, (context.output_folder, masks)))
    files, out = {name: source / name for name in names}, context.output_folder
    if source.resolve() in out.resolve().parents and (passed := first_photo(out, filter(None, [masks]))):
        context.warn(f"Pictures in the output folder, such as {out / passed}, are not taken for photos.")
    if masks and (masks.is_file() or masks.samefile(source)):
        beside = {mask.resolve() for name in names if (mask := find_mask(masks, name, files[name]))}
        files = {name: path for name, path in files.items() if path.resolve() not in beside}
    if not files and not unread:
        suffixes = " ".join(PHOTO_SUFFIXES + VIDEO_SUFFIXES)
        raise InputError(f"{source} holds no photos. These are read, in subfolders too: {suffixes}.")
    return files, unread


def _clip(options: PhotoOptions, names: list[str], context: Context) -> Clip | None:
    if (clip := Clip(options.start, options.end, options.frames)) == Clip():
        return None
    if clip.end is not None and clip.end <= clip.start:
        raise InputError(f"--end {clip.end:g} must be later than --start {clip.start:g}.")
    if not any(map(is_video, names)):
        context.warn(f"--start, --end and --frames are for videos, and {context.photo_folder} holds none.")
    return clip


def _frames(
    name: str, path: Path, masks: Path | None, clip: Clip | None, context: Context
) -> dict[str, Header]:
    """The headers of a video's chosen frames, or its own with the reason why it gave none."""
    video = reading.read_frames(path, find_mask(masks, name, path) if masks else None, clip, context)
    if not video.frames:
        blank = "shows no texture that could be matched" + (
            " between --start and --end, or ends before" if clip else ""
        )
        cause = f"cannot be read: {video.damage}" if video.damage else blank
        return {name: Header(fault=f"the video {cause}.")}
    if video.damage:
        context.warn(f"{name} is damaged after {video.frames[-1].time:.1f} s, and is used up to there.")
    headers = {}
    for frame in video.frames:
        photo = f"{name}/{frame.number:06}.jpg"
        # A calibration is for the frames as shown, unless only their stored shape fits it.
        turns = frame.turns if frame.turns % 2 else 0
        headers[photo] = replace(frame.header, exif=Exif(device=f"video {name}"), turns=turns)
        context.add_frame(photo, name, frame.time, reading.frame_file(frame.header, context))
    return headers


def _fail_for_too_few(found: Collection, context: Context) -> NoReturn:
    faults = "".join(f" {name}: {fault}" for name, fault in list(found.faults.items())[:3])
    usable = f"only one usable photo, {found.names[0]}" if len(found) else "no usable photo"
    for name in found.names:
        context.leave_out(name, "it is the only usable photo.")
    still = " A video gives more only as its camera moves." if context.notes.frames else ""
    raise ReconstructionError(
        f"{context.photo_folder} holds {usable}. A model needs two or more that overlap.{still}{faults}"
    )
