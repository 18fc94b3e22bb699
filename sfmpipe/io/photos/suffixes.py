"""What a file's name says of it, and for a name that says nothing, its first bytes."""

from contextlib import suppress
from pathlib import Path

CAMERA_SUFFIXES = (".jpg", ".jpeg", ".heic", ".heif", ".hif")
RAW_SUFFIXES = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dng", ".fff", ".iiq", ".mrw", ".nef", ".nrw", ".orf"),
    *(".pef", ".raf", ".rw2", ".rwl", ".sr2", ".srw", ".x3f"),
)
LOSSLESS_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".ppm", ".pgm", ".pnm", ".exr")
PHOTO_SUFFIXES = (
    *CAMERA_SUFFIXES,
    *(".jpe", ".jfif", ".mpo", ".webp", ".avif", ".jxl", ".jp2"),
    *LOSSLESS_SUFFIXES,
    *RAW_SUFFIXES,
)
VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".mkv", ".webm", ".avi", ".mts")

_OTHER_PICTURES = {
    "BPG": ".bpg",
    "camera RAW of a rare kind": ".raw .gpr .erf .kdc .dcr .mef .mos .srf",
    "DDS": ".dds",
    "DICOM": ".dcm",
    "DPX": ".dpx .cin",
    "FITS": ".fits .fts",
    "GIF": ".gif",
    "a GIMP document": ".xcf",
    "an Insta360 photo": ".insp",
    "a JPEG 2000 codestream": ".j2k .j2c .jpf .jpx",
    "JPEG XR": ".jxr .wdp .hdp",
    "Netpbm of a rare kind": ".pbm .pfm .pam",
    "PCX": ".pcx",
    "a Photoshop document": ".psd .psb",
    "QOI": ".qoi",
    "Radiance HDR": ".hdr",
    "Targa": ".tga",
}
_OTHER_VIDEOS = ".360 .3gp .braw .flv .insv .m2ts .mpeg .mpg .mxf .r3d .wmv"
_SIDECARS = (".thm",)  # a JPEG beside a video
_SIGNATURES = {b"\xff\xd8\xff": "JPEG", b"\x89PNG": "PNG", b"II*\0": "TIFF", b"MM\0*": "TIFF"}


def why_unread(path: Path) -> str | None:
    """For a file with none of the extensions above that looks like a picture: what it is and what to do."""
    suffix = path.suffix.lower()
    if kind := next((kind for kind, suffixes in _OTHER_PICTURES.items() if suffix in suffixes.split()), None):
        return f"it is {kind}, which is not read. Convert it to JPEG, PNG or TIFF."
    if suffix in _OTHER_VIDEOS.split():
        return f"it is a {suffix[1:].upper()} video, which is not read. Convert it to MP4."
    head = b""
    with suppress(OSError):
        if path.is_file() and suffix not in _SIDECARS:
            with path.open("rb") as file:
                head = file.read(4)
    kind = next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), None)
    return kind and f"it is a {kind}, but is not named as one. To use it, end its name in .{kind.lower()}."
