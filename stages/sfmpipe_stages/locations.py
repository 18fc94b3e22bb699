from dataclasses import asdict, replace
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from sfmpipe import Context, Options, stage
from sfmpipe.mapping.view_graph.line_graph import LineGraph
from sfmpipe.mapping.view_graph.rotation_averaging import Oriented
from sfmpipe.runner.workers import Portable
from sfmpipe.scene.views import Views
from sfmpipe.solvers.locations import solve_locations
from sfmpipe.solvers.locations.solve import PATCH_SIZE, SMALLEST_PATCH


class LocationOptions(Options):
    method: Literal[
        "auto", "low-rank", "adm", "cvxpy", "patches", "linear", "least-squares", "l-infinity"
    ] = Field("auto", description="the solver of the location problem")
    reweight: bool = Field(True, description="weight false lines down in the SDR; off, it is the paper's")
    refine: bool = Field(True, description="refine the solution robustly, on the angles")
    patch_size: int = Field(
        PATCH_SIZE, ge=SMALLEST_PATCH, description="the most photos and tracks in one patch"
    )


@stage(reads=("rotations", "rigidity"), version=3)
def locations(
    oriented: Oriented, parts: tuple[LineGraph, ...], options: LocationOptions, context: Context, seed: int
) -> tuple[Views, ...]:
    """Place the cameras of each rigid part by the SDR, on the side that cheirality gives, and refine."""
    if not parts:
        context.report(placed_by=[])
        return ()
    results = [
        solve_locations(
            part.edges,
            part.lines,
            options.method,
            options.refine,
            weights=part.weights,
            size=max(part.photos, part.edges.max() + 1),
            signed=True,
            reweight=options.reweight,
            patch_size=options.patch_size,
            map_tasks=partial(context.map, portable=Portable()),
            seed=seed,
        )
        for part in parts
    ]
    placed = tuple(replace(oriented.views, centres=each.positions[: len(oriented.views)]) for each in results)
    context.report(
        photos=int(np.any([views.placed for views in placed], axis=0).sum()),
        method=results[0].method,
        placed_by=[each.method for each in results],
        patches=sum(each.patches for each in results),
        certificates=[asdict(each.certificate) for each in results if each.certificate],
    )
    return placed
