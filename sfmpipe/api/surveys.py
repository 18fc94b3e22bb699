"""The exports for a GIS: point clouds, maps and the table of cameras."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from sfmpipe.api.dense.build import dense_build
from sfmpipe.api.dense.folder import DenseFolder
from sfmpipe.api.dense.request import DenseRequest
from sfmpipe.api.maps.build import write_maps
from sfmpipe.api.maps.layout import Layout
from sfmpipe.api.source import Source
from sfmpipe.io.exports.destination import Destination
from sfmpipe.io.geo.camera_table import encode_camera_table
from sfmpipe.io.geo.geotiff import read_reduced
from sfmpipe.io.geo.laz import write_laz
from sfmpipe.io.geo.map_frame import MapFrame
from sfmpipe.io.ply import read_oriented
from sfmpipe.mapping.verdict.uncertainty import camera_uncertainty
from sfmpipe.report import late_exhibits, survey
from sfmpipe.runner.output_folder import REPORT, is_report
from sfmpipe.runner.progress import log


@dataclass(frozen=True)
class SurveyExport:
    """It has a method for each format."""

    source: Source
    destination: Destination
    crs: str | None
    resolution: float | None
    photos: Path | None
    masks: Path | None
    workers: int | None
    progress: bool

    def __post_init__(self) -> None:
        frame = self.crs and self._frame
        if frame and not frame.is_meant_for(self.source.model.views.centres[0]):
            log.warning("Warning: the model lies far outside of the area that %s is for.", frame.crs.name)

    @cached_property
    def _frame(self) -> MapFrame:
        return MapFrame.of(self.source.origin.frame, self.crs)

    def laz(self) -> None:
        source, dense = self.source, DenseFolder(self.source.origin.out)
        frame, sparse = self._frame, source.model.points
        write_laz(self.destination.place("points.laz"), [(sparse, source.colours)], sparse, frame)
        if header := dense.cloud_of(source.digest):
            parts = ((points, colours) for points, _, colours in read_oriented(dense.points, header))
            write_laz(self.destination.place("dense.laz"), parts, sparse, frame)

    def geotiff(self) -> None:
        layout = Layout.of(self.source, self.crs, self.resolution)
        dsm, orthophoto = map(self.destination.place, ("dsm.tif", "orthophoto.tif"))
        given = self.photos, self.masks, self.workers, None, self.progress
        with dense_build(self.source, DenseRequest(), *given) as dense:
            write_maps(dense, dense.ensure_cloud(), layout, dsm, orthophoto)
            if is_report(report := dense.output.path / REPORT):
                pixels = read_reduced(orthophoto, survey.ORTHOPHOTO_SIZE)
                exhibit = survey.orthophoto(pixels, self.source.origin.index)
                dense.output.staging.write(
                    {REPORT: late_exhibits.put(report.read_bytes(), "orthophoto", exhibit)}
                )
                dense.output.staging.commit()
        for warning in dense.warnings:
            log.warning("Warning: %s", warning)

    def csv(self) -> None:
        source, stated = self.source, self.source.origin.standard_errors
        if stated:
            errors = np.array([stated.get(name, [np.nan] * 6) for name in source.names])
        else:
            errors = camera_uncertainty(source.model, source.origin.seed).by_axis
            log.info("The standard errors are relative: they leave out the error of position and scale.")
        self.destination.write(
            {"cameras.csv": encode_camera_table(source.model, source.names, errors, self._frame)}
        )
