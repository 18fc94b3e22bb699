"""COLMAP's own pipeline with its default options, on the CPU: the competitor.

No other module may call pycolmap's extractor, matcher or mappers. Each step runs in a process of its
own (`python -m sfmpipe.research.benchmark.peer JOB STEP`), so that its peak memory is its own.
"""

import json
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

import pycolmap

MATCHING = "matching"  # the step before the mappers: features and matches

_ERRORS_ONLY = 2  # glog's level


@dataclass(frozen=True)
class Job:
    photos: str
    names: list[str]
    pinhole: list[float] | None  # fx, fy, cx, cy with the first pixel's centre at 0.5,0.5; held fixed
    single_camera: bool
    max_size: int | None
    sequential: bool

    def save(self, folder: Path) -> None:
        (folder / "job.json").write_text(json.dumps(asdict(self)))


class _Timings(dict[str, float]):
    @contextmanager
    def of(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self[stage] = time.perf_counter() - start


def step_command(folder: Path, step: str) -> list[str]:
    """Runs a step of the job saved in `folder`, leaving STEP/seconds.json and a mapper's STEP/best."""
    return [sys.executable, "-m", "sfmpipe.research.benchmark.peer", str(folder), step]


def _match(job: Job, database: Path, seconds: _Timings) -> None:
    reader = pycolmap.ImageReaderOptions()
    if job.pinhole:
        reader.camera_model = "PINHOLE"
        reader.camera_params = ",".join(map(str, job.pinhole))
    cameras = pycolmap.CameraMode.SINGLE if job.pinhole or job.single_camera else pycolmap.CameraMode.AUTO
    extraction = pycolmap.FeatureExtractionOptions(max_image_size=job.max_size or -1)
    with seconds.of("features"):
        pycolmap.extract_features(database, job.photos, job.names, cameras, reader, extraction)
    with seconds.of("matches"):
        (pycolmap.match_sequential if job.sequential else pycolmap.match_exhaustive)(database)


def _map(job: Job, mapper: str, database: Path, seconds: _Timings) -> None:
    if mapper == "global":
        mapping, options = pycolmap.global_mapping, pycolmap.GlobalPipelineOptions(random_seed=0)
        options.mapper.bundle_adjustment.refine_focal_length = not job.pinhole
        if not job.pinhole:
            with seconds.of("calibration"):
                pycolmap.calibrate_view_graph(database)
    else:
        mapping, options = pycolmap.incremental_mapping, pycolmap.IncrementalPipelineOptions(random_seed=0)
        options.ba_refine_focal_length = not job.pinhole
    with seconds.of(mapper):
        models = mapping(database, job.photos, database.parent, options)
    if models:
        best = database.parent / "best"
        best.mkdir()
        max(models.values(), key=lambda model: model.num_reg_images()).write(best)


def _run_step(folder: Path, step: str) -> None:
    pycolmap.logging.minloglevel = _ERRORS_ONLY
    job, seconds = Job(**json.loads((folder / "job.json").read_text())), _Timings()
    database = folder / step / "database.db"
    database.parent.mkdir()
    if step == MATCHING:
        _match(job, database, seconds)
    else:
        shutil.copy(folder / MATCHING / database.name, database)  # calibration writes to it
        _map(job, step, database, seconds)
    (folder / step / "seconds.json").write_text(json.dumps(seconds))


if __name__ == "__main__":
    _run_step(Path(sys.argv[1]), sys.argv[2])
