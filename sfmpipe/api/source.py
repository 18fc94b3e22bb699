"""What later commands start from: one model of a finished output folder, and the files of its photos."""

import json
from dataclasses import dataclass
from pathlib import Path

from sfmpipe.arrays import Bytes
from sfmpipe.errors import InputError
from sfmpipe.io.colmap import from_reconstruction
from sfmpipe.io.photos.masks import find_mask
from sfmpipe.io.records import digest
from sfmpipe.scene.model import Model
from sfmpipe_files.colmap import read_model


@dataclass(frozen=True)
class Source:
    model: Model  # every photo of it is placed
    colours: Bytes
    names: list[str]
    videos: dict[str, str]  # the video of each photo that is a frame
    photo_folder: Path
    frame_folder: Path
    mask_folder: Path | None

    @property
    def digest(self) -> str:
        return digest(self.model, self.names)

    def files(self, moved_to: Path | None = None) -> list[Path]:
        """`moved_to` is where the photos are now, if they have moved since the run."""
        folder = moved_to or self.photo_folder
        files = [(self.frame_folder if name in self.videos else folder) / name for name in self.names]
        for file in files:
            if not file.is_file():
                raise InputError(
                    f"{file} is missing. If the photos have moved, give their folder with --photos."
                )
        return files

    def masks(self, files: list[Path], moved_to: Path | None = None) -> list[Path | None]:
        """The mask of each of `files`, where it has one."""
        folder = moved_to or self.mask_folder
        if folder is None:
            return [None] * len(files)
        masks = [
            find_mask(folder, name, file) or find_mask(folder, self.videos.get(name, name), file)
            for name, file in zip(self.names, files, strict=True)
        ]
        if not any(masks) and not folder.is_dir():
            raise InputError(f"{folder} is missing. If the masks have moved, give their folder with --masks.")
        if not any(masks) and moved_to:
            raise InputError(f"{folder} holds no mask for any photo, such as {self.names[0]}.png.")
        return masks


def open_source(out: Path, index: int) -> Source:
    path = out / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
        models, photo_folder = [out / each["path"] for each in summary["models"]], Path(summary["input"])
        videos = {name: each["source"] for name, each in summary["photos"].items() if "source" in each}
        masks = summary.get("options", {}).get("photos", {}).get("masks")
        mask_folder = Path(masks) if masks else None
    except (FileNotFoundError, NotADirectoryError):
        if (report := out / "failed/report.html").is_file():
            raise InputError(f"The run in {out} built no model. {report} says why.") from None
        raise InputError(
            f"{out} holds no finished run: {path} is missing. Use `sfmpipe run` first."
        ) from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} cannot be read as the summary of a run. Use `sfmpipe run` again.") from None
    if not 0 <= index < len(models):
        raise InputError(f"{out} has no model {index}. Its models count from 0 to {len(models) - 1}.")
    model, colours, names = from_reconstruction(read_model(models[index]))
    return Source(model, colours, names, videos, photo_folder, out / "frames", mask_folder)
