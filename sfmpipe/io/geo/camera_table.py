"""The cameras as a surveyor lists them: positions, the angles omega, phi and kappa, and standard errors."""

import csv
import io
import warnings
from collections.abc import Sequence

import numpy as np
import scipy

from sfmpipe.arrays import Floats
from sfmpipe.geometry.rays import unit
from sfmpipe.io.geo.map_frame import MapFrame
from sfmpipe.io.tables import as_text
from sfmpipe.scene.model import Model

_COLUMNS = ("x", "y", "z", "omega_deg", "phi_deg", "kappa_deg")
_ERRORS = ("sd_x", "sd_y", "sd_z", "sd_about_x_deg", "sd_about_y_deg", "sd_about_z_deg")


def encode_camera_table(model: Model, names: Sequence[str], errors: Floats, frame: MapFrame) -> bytes:
    """`errors` (photos, 6) are along the model's axes in its unit, and about them in degrees."""
    views, positions = model.views, frame.to_map(model.views.centres)
    slopes = frame.slopes(views.centres, float(np.median(model.distances)))
    turns = unit(slopes)  # a grid's north is not the true one
    # In photogrammetry a camera has y up and z backwards, and world_from_cam is Rx(ω) Ry(φ) Rz(κ).
    attitudes = scipy.spatial.transform.Rotation.from_matrix(turns @ views.rotations.mT * [1, -1, -1])
    with warnings.catch_warnings(action="ignore"):  # at φ = ±90°, κ is taken to be 0
        angles = attitudes.as_euler("XYZ", degrees=True)
    spreads = np.sqrt(np.hstack([(turns**2 @ part[..., None] ** 2)[..., 0] for part in np.hsplit(errors, 2)]))
    writer = csv.writer(text := io.StringIO())
    writer.writerow(["photo", *_COLUMNS, *_ERRORS])
    for name, position, turn, spread in sorted(zip(names, positions, angles, spreads, strict=True)):
        figures = [*(f"{each:.12g}" for each in position), *(f"{each:.5f}" for each in turn)]
        figures += [f"{each:.2g}" if np.isfinite(each) else "" for each in spread]
        writer.writerow([as_text(name), *figures])
    return text.getvalue().encode("utf-8", "surrogateescape")
