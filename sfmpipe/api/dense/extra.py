"""Open3D, which is large and optional, and needs libraries that a server may lack."""

from types import ModuleType

from sfmpipe.errors import SfmpipeError


class MissingOpen3DError(SfmpipeError):
    """The message is one line that names what to install."""


def import_open3d() -> ModuleType:
    try:
        import open3d
    except (ImportError, OSError) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "open3d":
            raise MissingOpen3DError("Open3D, the extra 3d, is missing: pip install 'open3d>=0.20'") from None
        cause = " ".join(str(error).split()).rstrip(".")
        raise MissingOpen3DError(
            f"Open3D is installed but does not load: {cause}. On Debian and Ubuntu it needs the packages "
            "libegl1, libgl1, libidn2-0 and libusb-1.0-0, and on macOS `brew install libusb`."
        ) from None
    return open3d
