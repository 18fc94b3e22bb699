"""The pipeline's first stages on a scene, for experiments that look at what they pass on."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sfmpipe.runner.cache import Cache
from sfmpipe.runner.context import Context
from sfmpipe.runner.plug_ins import installed_pipeline
from sfmpipe.runner.progress import Progress
from sfmpipe.runner.run import Run
from sfmpipe.runner.settings import resolve_settings
from sfmpipe.runner.workers import started_workers

CALIBRATED_SCENES = ("fountain-P11", "Herz-Jesus-P25", "castle-P19", "temple", "kitti-1")


@contextmanager
def partial_runs(scene: Path) -> Iterator[Callable[[str, Mapping[str, object]], Run]]:
    """Gives a function that runs until a stage, with any K.txt of the scene. Its runs share a cache."""
    pipeline = installed_pipeline()
    given = {"photos.intrinsics": scene / "K.txt"} if (scene / "K.txt").exists() else {}
    with TemporaryDirectory(prefix="sfmpipe-") as name, started_workers() as workers:
        out = Path(name)
        cache = Cache(out / "cache", out, on_damage=lambda _: None)

        def run_until(stage: str, options: Mapping[str, object]) -> Run:
            settings = resolve_settings(pipeline, None, {**given, **options})
            run = Run(
                pipeline, settings, cache, lambda: Context(scene / "images", out, workers, cache, Progress())
            )
            run.advance(stage)
            return run

        yield run_until
