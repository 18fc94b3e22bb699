"""How a sentence names a photo."""

from sfmpipe.io.photos.collection import Collection
from sfmpipe.io.photos.discovery import is_video
from sfmpipe.runner.run import Upstream


def shown_names(photos: Collection, upstream: Upstream) -> list[str]:
    """A video's frame has its time too, which is what a player shows."""
    frames = upstream.notes("photos").frames
    times = {name: frame.time for name, frame in frames.items() if is_video(frame.source)}
    return [f"{name} (at {times[name]:.1f} s)" if name in times else name for name in photos.names]
