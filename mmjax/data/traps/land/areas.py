"""Habitat, or a region: polygons from a shapefile, GeoJSON or a table of vertices; or a table of cells."""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from mmjax.data.tables.sources import file_bytes, to_table
from mmjax.data.traps.columns import SESSION_NAMES, Sheet, within
from mmjax.data.traps.land.coordinates import DEGREES, Frame, is_degrees, read_system, take_points
from mmjax.data.traps.land.outlines import NO_OUTLINE, first_crossing, to_outline
from mmjax.data.traps.secr_files import with_point_names
from mmjax.data.traps.survey import Survey, in_figures
from mmjax.errors import InputError

_RING_NAMES = ("polygon", "poly", "polyid", "ring", "part", "piece")
_ROUNDING = 0.02  # of a cell, by which its centre may miss the lattice
_FEWEST_CELLS = 13  # fewer points are vertices, unless a cell size is given
_MOST_CHECKED = 5000  # vertices that are searched for a crossing
Polygons = list[list[np.ndarray]]


class Area(NamedTuple):
    """On the stations' plane. It has an outline or it has cells."""

    outline: np.ndarray = NO_OUTLINE
    cells: np.ndarray = np.zeros((0, 2))
    cell_size: float = 0.0
    covariates: Mapping[str, np.ndarray] = {}
    session: np.ndarray | None = None  # the label of each cell's

    @property
    def points(self) -> np.ndarray:
        return self.outline[:, :2] if len(self.outline) else self.cells


def read_area(source: Any, frame: Frame, stations: np.ndarray, cell_size: float | None = None) -> Area:
    """With `cell_size`, the points of a table are cells unless they close a ring."""
    shapes = _shapes(source)
    if shapes is None:
        return _from_table(Sheet(with_point_names(to_table(source))), frame, stations, cell_size)
    polygons = [rings for each in shapes[0] if (rings := [x for x in each if len(x) > 2])]
    crs = read_system(shapes[1])
    if not polygons:
        raise InputError("It holds no polygon. Give polygons, or a table with the x and y of each cell.")
    outline = to_outline(polygons)
    if crs or _seems_degrees(outline[:, :2], stations):
        outline[:, :2] = frame.from_crs(outline[:, :2], crs or DEGREES)
    return Area(outline)


def read_region(source: Any, survey: Survey) -> Area:
    """Points that are all cells of the mask are those cells, however they are scattered."""
    frame = Frame(survey.units, survey.crs)
    with within("the region"):
        if _shapes(source) is None and len(table := with_point_names(to_table(source))):
            sheet = Sheet(table)
            xy, degrees = take_points(sheet)
            xy = frame.from_crs(xy, DEGREES) if degrees else xy
            own = (KDTree(survey.cells).query(xy)[0] < _ROUNDING * survey.cell_size).all()
            if own and not _is_closed(xy):
                return _cells(sheet, xy, xy, survey.cell_size)
        return read_area(source, frame, survey.xy)


def _is_closed(points: np.ndarray) -> bool:
    return len(points) > 3 and bool((points[0] == points[-1]).all())


def _seems_degrees(points: np.ndarray, stations: np.ndarray) -> bool:
    return bool(is_degrees(points).all() and np.abs(stations).max(axis=1).min() > 360)


def _shapes(source: Any) -> tuple[Polygons, Any] | None:
    """With their coordinate system, where it is stated; None for a table."""
    if not isinstance(source, str | os.PathLike):
        content = source if isinstance(source, dict) else getattr(source, "__geo_interface__", {})
        if not isinstance(content.get("type"), str):
            return None
        return _from_geojson(content)[0], getattr(source, "crs", None) or _from_geojson(content)[1]
    path = Path(source)
    if path.suffix.lower() in (".kml", ".kmz", ".gpkg", ".tif", ".tiff", ".gpx"):
        raise InputError(f"{path.suffix} files are not read. Export it as a shapefile or as GeoJSON.")
    if path.suffix.lower() not in (".shp", ".dbf", ".shx", ".prj", ".zip", ".geojson", ".json"):
        return None
    try:
        if "json" in path.suffix.lower():
            return _from_geojson(json.loads(file_bytes(path).decode("utf-8-sig")))
        return _from_shapefile(*_shapefile_parts(path))
    except InputError:
        raise
    except Exception:  # the parsers fail in many ways
        raise InputError(f"{path} cannot be read as a shapefile or as GeoJSON. Export it again.") from None


def _shapefile_parts(path: Path) -> tuple[bytes, bytes]:
    """The shapes, and the coordinate system if it is there."""
    if path.suffix.lower() != ".zip":
        shp, prj = (
            path.with_suffix(each.upper() if path.suffix.isupper() else each) for each in (".shp", ".prj")
        )
        return file_bytes(shp), file_bytes(prj) if prj.exists() else b""
    archive = zipfile.ZipFile(BytesIO(file_bytes(path)))
    names = {name.lower(): name for name in archive.namelist() if "__MACOSX" not in name}
    found = [name for name in names if name.endswith(".shp")]
    if len(found) != 1:
        raise InputError(f"{path} holds {len(found)} shapefiles. Unpack it, and name one.")
    system = names.get(found[0][:-3] + "prj")
    return archive.read(names[found[0]]), archive.read(system) if system else b""


def _from_shapefile(shp: bytes, prj: bytes) -> tuple[Polygons, Any]:
    import pyproj
    import shapefile

    shapes = [
        each for each in shapefile.Reader(shp=BytesIO(shp)).iterShapes() if "POLYGON" in each.shapeTypeName
    ]
    polygons = [np.split(np.array(each.points, float)[:, :2], list(each.parts)[1:]) for each in shapes]
    crs = pyproj.CRS(prj.decode("latin-1")) if prj.strip() and not prj.startswith(b"LOCAL_CS") else None
    return polygons, crs if crs and (crs.is_projected or crs.is_geographic) else None


def _from_geojson(content: Mapping[str, Any]) -> tuple[Polygons, Any]:
    """The standard says degrees, but programs also write planes; so without a crs the values decide."""

    def polygons(item: Mapping[str, Any] | None) -> Iterator[list[np.ndarray]]:
        item = item or {}
        if item.get("type") in ("Polygon", "MultiPolygon"):
            for rings in item["coordinates"] if item["type"] == "MultiPolygon" else [item["coordinates"]]:
                yield [np.array(ring, float)[:, :2] for ring in rings if len(ring)]
        for inner in [*item.get("features", ()), *item.get("geometries", ())]:
            yield from polygons(inner)
        if "geometry" in item:
            yield from polygons(item["geometry"])

    return list(polygons(content)), (content.get("crs") or {}).get("properties", {}).get("name")


def _from_table(sheet: Sheet, frame: Frame, stations: np.ndarray, cell_size: float | None) -> Area:
    if not len(sheet.table):
        raise InputError("There are no rows. Give one for each cell, or for each vertex of a polygon.")
    (raw, degrees), rings = take_points(sheet), sheet.take("polygon", _RING_NAMES)
    xy = frame.from_crs(raw, DEGREES) if degrees or _seems_degrees(raw, stations) else raw
    closed = _is_closed(raw)
    size = 0.0 if closed or (len(raw) < _FEWEST_CELLS and not cell_size) else _lattice(raw, xy)
    if size and not cell_size and _encloses(xy, size):
        size = 0.0
    if not size and not closed and cell_size and rings is None and first_crossing(xy[:_MOST_CHECKED]):
        size = cell_size
    if not size:
        return Area(_outline(sheet, xy, rings))
    if cell_size and abs(cell_size / size - 1) > _ROUNDING:
        raise InputError(
            f"The cells are {in_figures(size)} {frame.units} apart. Leave out cell_size (--cell-size)."
        )
    sheet.roles.pop(-1 if rings is None else rings, None)
    return _cells(sheet, raw, xy, size)


def _cells(sheet: Sheet, raw: np.ndarray, xy: np.ndarray, size: float) -> Area:
    at = sheet.take("session", SESSION_NAMES)
    session = None if at is None else sheet.texts(at, "the session")
    repeated = pd.DataFrame({"x": raw[:, 0], "y": raw[:, 1], "session": session}).duplicated().to_numpy()
    if repeated.any():
        raise InputError(
            f"{sheet.table.place(int(repeated.argmax()))} repeats a cell. Give each once; or, for several "
            "polygons, add a column named polygon."
        )
    return Area(cells=xy, cell_size=size, covariates=sheet.covariates(), session=session)


def _encloses(xy: np.ndarray, size: float) -> bool:
    """Whether points of a lattice are a ring around others, by Pick's theorem."""
    x, y = (xy - xy[0]).T
    area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 / size**2
    return bool(len(xy) <= _MOST_CHECKED and area > len(xy) / 2 - 0.5 and not first_crossing(xy))


def _lattice(raw: np.ndarray, xy: np.ndarray) -> float:
    """The side of a square with the area of a cell; 0 if these are not the centres of cells."""
    steps = np.roll(raw, -1, axis=0) - raw
    upright = steps[:, 0] == 0
    if len(raw) > 3 and (steps == 0).any(axis=1).all() and (upright != np.roll(upright, 1)).all():
        return 0.0  # the corners of a polygon with square sides
    places, first = np.unique(raw, axis=0, return_index=True)
    if len(places) < 2:
        return 0.0
    gaps = [np.diff(np.unique(axis)) for axis in places.T]
    least = [each[each > 1e-3 * each.max()].min() if len(each) else 0.0 for each in gaps]
    step = np.array([each or max(least) for each in least])
    span = np.ptp(places, axis=0)
    step = np.where(span > 0, span / np.maximum(np.round(span / step), 1), step)
    index = (places - places.min(axis=0)) / step
    beside = KDTree(index).query(index, 2)[0][:, 1] < 1.1
    if (
        np.abs(index - np.round(index)).max() < _ROUNDING
        and beside.mean() > 0.75
        and step.max() < 5 * step.min()
    ):
        if raw is xy:
            return float(np.sqrt(step.prod()))
        slopes = np.linalg.lstsq(np.column_stack([index, np.ones(len(index))]), xy[first])[0][:2]
        return float(np.sqrt(abs(np.linalg.det(slopes))))
    near = KDTree(xy[first]).query(xy[first], 4)[0][
        :, 1:
    ]  # a lattice that is turned, as by another projection
    size = float(np.median(near[:, 0]))
    return size if (np.abs(near / size - 1) < _ROUNDING).all(axis=1).mean() > 0.5 else 0.0


def _outline(sheet: Sheet, xy: np.ndarray, column: int | None) -> np.ndarray:
    ring = np.zeros(len(xy), int) if column is None else pd.factorize(sheet.texts(column, "the polygon"))[0]
    for rows in (np.flatnonzero(ring == each) for each in range(ring.max() + 1)):
        crossing = first_crossing(xy[rows]) if len(rows) <= _MOST_CHECKED else None
        if crossing or len(rows) < 3 or not np.ptp(xy[rows], axis=0).all():
            places = [sheet.table.place(rows[at]) for at in crossing or (0,)]
            fault = (
                f"its edges from {' and from '.join(places)} cross"
                if crossing
                else f"from {places[0]} it has no area"
            )
            raise InputError(
                f"The points are not on a regular grid, and are no polygon either: {fault}. List the vertices in their "
                "order, with a column named polygon if there are several; or, for cells, give cell_size (--cell-size)."
            )
    return to_outline([[xy[ring == each] for each in range(ring.max() + 1)]])
