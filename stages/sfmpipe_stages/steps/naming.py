"""How a sentence names a photo."""

from sfmpipe.io.photos.collection import Collection
from sfmpipe.runner.run import Upstream


def shown_names(photos: Collection, upstream: Upstream) -> list[str]:
    """A video's frame has its time too, which is what a player shows."""
    frames = upstream.notes("photos").frames
    return [f"{name} (at {frames[name].time:.1f} s)" if name in frames else name for name in photos.names]
