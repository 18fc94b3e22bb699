"""How far each camera could stand from where the model has it: a linearised parametric bootstrap.

Noise like the model's own is drawn for the observations, and the adjustment's normal equations say how the
cameras would answer it. Points and lenses answer too, so a hinge between two well-held parts shows, and so
does a shape that trades against focal lengths or principal points.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.rays import row_norms
from sfmpipe.mapping.linearisation import POSE, Jacobians
from sfmpipe.mapping.track_selection import thinned
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.lenses import CENTRE, FOCAL
from sfmpipe.scene.model import Model
from sfmpipe.scene.views import Views
from sfmpipe.solvers.block_matrices import factorize

_DRAWS = 32
_TRACKS, _GRID = 60, 6  # for each photo; real errors are correlated, so further ones would add little
_BATCH = 200_000  # observations; each takes over a kilobyte while it is linearised
_FEWEST_SHARED = 8  # points of two photos, to count as a tie between them
_MIN_NOISE = 0.1  # detection px
_FOCAL_PRIOR = {"given": 1e-6, "projection": 1e-6, "exif": 0.05, "guess": 0.3, "photos": 0.3}  # of its log
_CENTRE_PRIOR = 0.05  # longer sides, for a principal point that the adjustment moved
_LENS = [FOCAL, *CENTRE]
_HELD = 1e3  # how much more precise a known pose is than its photo's points would make it
_DAMPING = 1e-10  # relative; fixes the gauge, and is far below any real curvature


@dataclass(frozen=True)
class Uncertainty:
    """Standard errors by photo, against the best-held part of the model. NaN for one that is not in it."""

    position: Floats  # over the cameras' spread, or over its own distance from their middle if that is more
    rotation: Floats  # rad
    scale: float  # relative, of the whole; it means something only where a rig fixes the scale


def camera_uncertainty(model: Model, seed: int) -> Uncertainty:
    views, photos = model.views, np.flatnonzero(model.support)
    noise = max(float(np.nanmedian(model.errors)), _MIN_NOISE * float(np.median(views.pixel[photos])))
    few = _without_chance_ties(thinned(model, _GRID, _TRACKS), model.shared_points)
    poses, zooms = _answers(
        few.observing(np.isfinite(few.errors)), photos, noise, np.random.default_rng(seed)
    )
    # A lone camera that zooms in as it steps back takes the same photo, and harms no other.
    alone = np.bincount(views.camera_of[photos])[views.camera_of[photos]] == 1
    poses[:, 5] -= (alone * model.distances[photos] / views.focals[photos])[:, None] * zooms
    steps = -(views.rotations[photos, None].mT @ poses.reshape(-1, 2, 3, _DRAWS)).reshape(poses.shape)

    centres = views.centres[photos] - np.median(views.centres[photos], axis=0)
    spread = np.quantile(row_norms(centres), 0.75)
    steps[:, 3:] /= spread
    rest, growth = _without_gauge(steps, centres / spread)
    variances = (rest**2).mean(axis=2)
    variances[:, 3:] /= np.maximum(1, row_norms(centres) / spread)[:, None] ** 2
    errors = np.full((2, len(views)), np.nan)
    errors[:, photos] = np.sqrt([variances[:, 3:].sum(axis=1), variances[:, :3].sum(axis=1)])
    return Uncertainty(errors[0], errors[1], float(growth.std()))


def _without_chance_ties(model: Model, shared: sparse.csr_array) -> Model:
    """A handful of false matches can fit any scale across a hinge, and would then seem to fix it."""
    tracks, slight = model.tracks, sparse.triu(shared, 1, "csr")
    slight.data *= slight.data < _FEWEST_SHARED
    sees = sparse.csr_array(
        (np.ones(len(tracks.photo)), tracks.photo, tracks.offsets), (len(tracks), shared.shape[1])
    )
    return model.observing((sees @ slight).tocsr()[tracks.track, tracks.photo] == 0)


def _answers(model: Model, photos: Ints, noise: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The steps of the poses (photos, 6, draws) and focal lengths (photos, draws) for `noise` px."""
    views = model.views
    cameras, lens = np.unique(views.camera_of[photos], return_inverse=True)
    spreads = np.array([_lens_spreads(views.cameras[k]) for k in cameras]).ravel()
    first_lens, size = POSE * len(photos), (POSE + len(_LENS)) * len(photos)
    terms = first_lens + len(_LENS) * lens[:, None] + np.arange(len(_LENS))
    unknown = np.column_stack([np.arange(first_lens).reshape(-1, POSE), terms]).ravel()
    ties = sparse.csr_array((np.ones(size), unknown, np.arange(size + 1)))
    if views.rig:
        ties = ties @ sparse.block_diag([_rig_ties(views, photos), sparse.eye_array(len(spreads))], "csr")

    batch_of = model.tracks.offsets[:-1] // _BATCH
    parts = [_evidence(model.select(batch_of == each), photos, noise, rng) for each in np.unique(batch_of)]
    direct, indirect, pulls = (sum(each[1:], each[0]) for each in zip(*parts, strict=True))
    direct, indirect, pulls = ties.T @ direct @ ties, ties.T @ indirect @ ties, ties.T @ pulls
    priors = np.zeros(ties.shape[1])
    priors[-len(spreads) :] = noise / spreads

    if views.known:
        posed = np.flatnonzero(views.known.given[photos].repeat(POSE))
        priors[posed] = _HELD * np.sqrt(direct.diagonal()[posed].clip(1))

    # The damping draws noise like any prior. Without that, a direction that is wholly open would stay put.
    damping = _DAMPING * direct.diagonal().clip(_DAMPING)
    pulls += np.sqrt(priors**2 + damping)[:, None] * rng.normal(0, noise, pulls.shape)
    information = direct - indirect + sparse.diags_array(priors**2)
    try:
        answers = factorize(information + sparse.diags_array(damping))(pulls)
    except np.linalg.LinAlgError:  # points near infinity can leave more rounding error than that
        answers = factorize(information + sparse.diags_array(1e4 * damping))(pulls)
    steps = (ties @ answers).reshape(len(photos), -1, _DRAWS)
    return steps[:, :POSE], steps[:, POSE]


def _evidence(
    model: Model, photos: Ints, noise: float, rng: np.random.Generator
) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
    """On each photo's pose and lens: the information, what of it the points take up, and the noise's pull."""
    tracks, jacobians, count = model.tracks, Jacobians.of(model), len(model.tracks.photo)
    by_photo = np.concatenate([jacobians.by_pose, jacobians.by_terms[:, :, _LENS]], axis=2)
    place, rows = np.searchsorted(photos, tracks.photo), np.arange(count + 1)
    rest = sparse.bsr_array((by_photo, place, rows), (2 * count, by_photo.shape[2] * len(photos)))
    points = sparse.bsr_array((jacobians.by_point, tracks.track, rows), (2 * count, 3 * len(tracks)))
    coupling, draws = points.T @ rest, rng.normal(0, noise, (2 * count, _DRAWS))
    pulls = rest.T @ draws - coupling.T @ (points.T @ draws)
    return (rest.T @ rest).tocsr(), (coupling.T @ coupling).tocsr(), pulls


def _lens_spreads(camera: Camera) -> list[float]:
    """How far its focal length and principal point could be off for all that is known beforehand, in px."""
    centre = _CENTRE_PRIOR if camera.free_centre and not camera.fixed else _FOCAL_PRIOR["given"]
    return [_FOCAL_PRIOR[camera.source] * camera.focal, *[centre * max(camera.width, camera.height)] * 2]


def _rig_ties(views: Views, photos: Ints) -> sparse.csr_array:
    """To the photos' steps from their frames', about one of their photos, and from the free extrinsics'."""
    rig, rows = views.rig, np.arange(len(photos) + 1)
    assert rig
    _, first, frame = np.unique(rig.frame_of[photos], return_index=True, return_inverse=True)
    rotations, arms = views.rotations[photos], views.centres[photos[first][frame]] - views.centres[photos]
    blocks = np.zeros((len(photos), POSE, POSE))
    blocks[:, :3, :3] = blocks[:, 3:, 3:] = rotations
    blocks[:, 3:, :3] = rotations @ np.cross(np.eye(3), arms[:, None])
    by_frames = sparse.bsr_array((blocks, frame, rows)).tocsr()
    if rig.extrinsics:
        return by_frames
    _, sensor = np.unique(rig.sensor_of[photos], return_inverse=True)
    by_sensors = sparse.kron(sparse.csr_array((np.ones(len(photos)), sensor, rows))[:, 1:], np.eye(POSE))
    return sparse.hstack([by_frames, by_sensors], format="csr")


def _without_gauge(steps: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """Less the similarity that follows them best, and its change of scale. Loose cameras count little."""
    gauge = np.zeros((len(centres), POSE, 7))
    gauge[:, :3, :3], gauge[:, 3:, 3:6] = np.eye(3), np.eye(3)
    gauge[:, 3:, :3], gauge[:, 3:, 6] = np.cross(centres[:, None], np.eye(3)), centres
    weights = np.ones((len(centres), 1, 1))
    for _ in range(4):
        fit = np.linalg.lstsq((weights * gauge).reshape(-1, 7), (weights * steps).reshape(-1, _DRAWS))[0]
        rest = steps - gauge @ fit
        sizes = np.sqrt((rest**2).mean(axis=(1, 2), keepdims=True))
        weights = 1 / (sizes + np.median(sizes))
    return rest, fit[6]
