"""The files that an evaluation writes: each photo's errors, and the plot."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sfmpipe.api.evaluation.plot import PLOT_MARK, PLOT_SUFFIXES, write_plot
from sfmpipe.errors import InputError
from sfmpipe.io.publishing.holding import publishing_file
from sfmpipe.io.tables import encode_csv
from sfmpipe.scene.scoring import PhotoErrors

_TABLE_SUFFIXES = (".csv", ".json")
_TABLE_MARK = b"rotation_error_deg"
_COLUMNS = (
    *("time", "position_error", _TABLE_MARK.decode()),
    *("x", "y", "z", "reference_x", "reference_y", "reference_z"),
)


@dataclass(frozen=True)
class ResultFiles:
    errors: Path | None = None
    plot: Path | None = None

    @classmethod
    def checked(cls, errors: Path | None, plot: Path | None) -> Self:
        if errors:
            _check("--errors", errors, _TABLE_SUFFIXES, _TABLE_MARK)
        if plot:
            _check("--plot", plot, PLOT_SUFFIXES, PLOT_MARK.encode())
        return cls(errors, plot)

    def write(self, photos: PhotoErrors | None) -> None:
        if photos and self.errors:
            rows = _rows(photos)
            as_csv = self.errors.suffix.lower() == ".csv"
            with publishing_file(self.errors) as draft:
                draft.write_bytes(encode_csv(rows) if as_csv else f"{json.dumps(rows, indent=1)}\n".encode())
        if photos and self.plot:
            with publishing_file(self.plot) as draft:
                write_plot(draft, photos, self.plot.suffix.lower())


def _check(flag: str, path: Path, suffixes: tuple[str, ...], mark: bytes) -> None:
    """A dataset's photos and labels have these suffixes too, so only a file with our `mark` is replaced."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path} must end in {' or '.join(suffixes)}.")
    try:
        earlier = path.read_bytes() if path.exists() else b""
    except OSError as error:
        raise InputError(f"{flag} {path} cannot be replaced: {error.strerror}.") from None
    if earlier and mark not in earlier:
        raise InputError(f"{flag} {path} is not from an earlier evaluation. Choose another name.")


def _rows(photos: PhotoErrors) -> list[dict[str, object]]:
    columns = photos.times, photos.position, photos.rotation_deg, *photos.aligned.T, *photos.reference.T
    return [
        {"photo": name, "registered": bool(registered)}
        | {key: None if math.isnan(value) else float(value) for key, value in zip(_COLUMNS, row, strict=True)}
        for name, registered, *row in zip(photos.names, photos.registered, *columns, strict=True)
    ]
