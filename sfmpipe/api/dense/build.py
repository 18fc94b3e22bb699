"""`sfmpipe dense` as one call: depth maps, the cloud, then the mesh, each only where it is out of date."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sfmpipe.api.dense.depth_store import DepthStore
from sfmpipe.api.dense.extra import MissingOpen3DError
from sfmpipe.api.dense.folder import DenseFolder, Stamp, whole_header
from sfmpipe.api.dense.meshing import mesh_apart
from sfmpipe.api.source import Source
from sfmpipe.errors import InputError, ReconstructionError, SfmpipeError
from sfmpipe.io.ply import PlyHeader, write_oriented
from sfmpipe.io.publishing.staging import Staging
from sfmpipe.io.records import digest
from sfmpipe.mvs.fusion import fuse
from sfmpipe.runner.cache import Cache
from sfmpipe.runner.context import Context
from sfmpipe.runner.output_folder import OutputFolder
from sfmpipe.runner.progress import log, showing_progress
from sfmpipe.runner.workers import started_workers

_VERSION = 1  # of fusion and meshing
_SIZES = range(128, 8193)  # px


@dataclass(frozen=True)
class DenseModel:
    cloud: Path
    points: int
    mesh: Path | None  # None without Open3D
    triangles: int
    warnings: list[str]


def densify(
    source: Source,
    *,
    max_size: int,
    photos: Path | None,
    masks: Path | None,
    workers: int | None,
    progress: bool,
) -> DenseModel:
    """Write the dense model of a sparse one. The arguments are the flags of `sfmpipe dense`."""
    if max_size not in _SIZES:
        raise InputError(f"--max-size cannot be {max_size}: it takes {_SIZES[0]} to {_SIZES[-1]}.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers cannot be {workers}: it takes 1 or more.")
    out, index, seed = source.origin.out, source.origin.index, source.origin.seed
    output, folder = OutputFolder(out), DenseFolder(out)
    files, warnings = source.files(photos), list[str]()
    mask_files = source.masks(files, masks)

    def note_damage(path: Path) -> None:
        warnings[:] = [f"Found damage in the cache ({path}), and recomputed what it held."]

    with _explaining_faults(out), output.locked(), showing_progress(progress) as shown:
        folder.refuse_to_overwrite()
        cache = Cache(output.cache, output.scratch, note_damage)
        store = DepthStore(
            source.model, files, mask_files, max_size, seed, cache, f"depth_maps_{index}", source.shutters
        )
        stamp = Stamp(index, source.digest, digest(_VERSION, store.keys))
        if not (cloud := _current(folder.points, stamp)):
            with started_workers(workers) as pool:
                context = Context(source.origin.photo_folder, out, pool, cache, shown)
                cloud = _write_cloud(store, context, folder, stamp, output.staging)
        if not (mesh := _current(folder.mesh, stamp)):
            try:
                with _timed("mesh"), shown.working("mesh"):
                    aside = mesh_apart(folder.points, output.staging.scratch, seed)
            except MissingOpen3DError as error:
                warnings.append(f"There is no mesh. {error}")
                return DenseModel(folder.points, cloud.vertices, None, 0, warnings)
            mesh = whole_header(aside)
            folder.publish(aside, folder.mesh, output.staging)
        return DenseModel(folder.points, cloud.vertices, folder.mesh, mesh.faces if mesh else 0, warnings)


def _write_cloud(
    store: DepthStore, context: Context, folder: DenseFolder, stamp: Stamp, staging: Staging
) -> PlyHeader:
    with _timed("depth maps"):
        store.compute_missing(context)
    count, aside = len(store.keys), staging.scratch / "points.ply"
    with _timed("fusion"):
        parts = fuse(store.depth_map, store.neighbours)
        header = write_oriented(aside, context.progress.track(parts, count, "fusion"), str(stamp))
    if not header.vertices:
        raise ReconstructionError(
            "The photos agree on no surface. They need texture, and a step to the side between them."
        )
    folder.publish(aside, folder.points, staging)
    store.drop_others()
    return header


def _current(path: Path, stamp: Stamp) -> PlyHeader | None:
    header = whole_header(path)
    if Stamp.of(header) != stamp:
        return None
    log.info("%-14s%8s", path.stem, "cached")
    return header


@contextmanager
def _timed(step: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    log.info("%-14s%6.1f s", step, time.perf_counter() - start)


@contextmanager
def _explaining_faults(out: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise SfmpipeError("The memory ran out. Try fewer --workers, or a smaller --max-size.") from None
    except OSError as error:
        raise SfmpipeError(
            f"{error.filename or out}: {error.strerror or error}. The same command will go on from here."
        ) from error
