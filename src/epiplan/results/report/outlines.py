"""Shapes as whole numbers on a flat sheet, for the page's canvas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from epiplan.arrays import Array
from epiplan.results.projection import projector
from epiplan.results.record import Record

_SHEET = 60_000  # the longer side; fine enough for the deepest zoom
_MOST_POINTS = 200_000


def outlines(record: Record) -> dict[str, Any] | None:
    """None where the regions have no shapes."""
    if not (stored := record.with_role("shape").get("shape")):
        return None
    reaches = record.with_role("reach")
    overlays = [
        (name, features.shapes(), reaches[name].shapes() if name in reaches else None)
        for name, features in record.with_role("features").items()
    ]
    return outlines_of(stored.shapes(), stored.attributes["crs"], overlays)


def outlines_of(
    shapes: Array, crs: str, overlays: Sequence[tuple[str, Array, Array | None]] = ()
) -> dict[str, Any] | None:
    """An overlay is its name, its features and their reach."""
    if not shapely.get_num_coordinates(shapes).any():
        return None
    project = projector(shapes, crs)
    shapes = project(shapes)
    west, south, east, north = shapely.total_bounds(np.concatenate([shapes, project.frames]))
    scale = _SHEET / (max(east - west, north - south) or 1.0)

    def on_sheet(flat: Array) -> Any:
        return _simplified(shapely.transform(flat, lambda points: (points - [west, north]) * [scale, -scale]))

    shapes = on_sheet(shapes)
    drawn = [
        {
            "name": name,
            "features": _parts(on_sheet(project(features))),
            "reach": _parts([] if reach is None else on_sheet(project(reach))),
        }
        for name, features, reach in overlays
    ]
    return {
        "size": [max((east - west) * scale, 1), max((north - south) * scale, 1)],
        "regions": [_parts(shape) for shape in shapes],
        "centres": [_centre(shape) for shape in shapes],
        "overlays": drawn,
        "frames": _parts(on_sheet(project.frames)),
    }


def _simplified(shapes: Array) -> Any:
    tolerance = 1.0
    shapes = shapely.simplify(shapes, tolerance)
    while shapely.get_num_coordinates(shapes).sum() > _MOST_POINTS and tolerance < 60:
        tolerance *= 3
        shapes = shapely.simplify(shapes, tolerance)
    return shapes


def _centre(shape: Any) -> list[int] | None:
    if shape is None or shape.is_empty:
        return None
    return _steps(shape.centroid) or None


def _parts(shapes: Any) -> dict[str, list[list[int]]]:
    parts: dict[str, list[list[int]]] = {}
    for part in shapely.get_parts(shapely.get_parts(np.array(shapes, object, ndmin=1))):
        kind = {0: "points", 1: "lines", 2: "rings"}.get(int(shapely.get_dimensions(part)))
        if kind and not part.is_empty:
            pieces = shapely.get_rings(part) if kind == "rings" else [part]
            parts.setdefault(kind, []).extend(filter(None, map(_steps, pieces)))
    return parts


def _steps(piece: Any) -> list[int]:
    """The first point, then the step to each next one: x, y, dx, dy, ..."""
    points = shapely.get_coordinates(piece)
    points = np.rint(points[np.isfinite(points).all(axis=1)]).astype(int)
    return list(map(int, np.diff(points, axis=0, prepend=0).ravel()))
