"""Why a file gives no pixels. Each message is worded to follow "was left out: "."""

from sfmpipe.errors import SfmpipeError


class UnreadablePhotoError(Exception):
    """A fault of the file's content, which a cache may remember."""


class MissingReaderError(SfmpipeError):
    """A sound file, perhaps, whose library is not installed here."""
