"""Coordinates, habitat and the mask."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapefile
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import mmjax as mm
from mmjax.data.traps.land.mask import around
from mmjax.data.traps.movement import first_scale

LOG = pd.DataFrame({"animal": ["A", "A"], "trap": ["a", "b"], "occasion": [1, 2]})
# A square of 6 km with a hole of 1 km, around the stations.
OUTER = np.array([(498, 3998), (498, 4004), (504, 4004), (504, 3998), (498, 3998)]) * 1000.0
HOLE = (
    np.array([(498.5, 3998.5), (499.5, 3998.5), (499.5, 3999.5), (498.5, 3999.5), (498.5, 3998.5)]) * 1000.0
)
WIDE = {"buffer": 9000, "cell_size": 250}


@given(st.floats(-180, 180), st.floats(-75, 75))
def test_degrees_keep_their_distances_anywhere(lon, lat):
    globe = pyproj.Geod(ellps="WGS84")
    lons, lats, _ = globe.fwd([lon] * 3, [lat] * 3, [0, 90, 200], [0, 2000, 3000])
    traps = pd.DataFrame({"trap": [*"abc"], "Longitude": lons, "Latitude": lats})
    xy = mm.read_detections(LOG, traps).traps[["x", "y"]].to_numpy()
    assert cdist(xy[:1], xy[1:])[0] == pytest.approx([2000, 3000], rel=2e-3)


@given(
    st.lists(st.tuples(st.floats(-50, 50), st.floats(-50, 50)), min_size=1, max_size=5),
    st.floats(3, 20),
    st.floats(1, 3),
)
def test_a_mask_holds_just_the_cells_within_its_buffer(stations, buffer, size):
    lattice = (np.indices((160, 160)).reshape(2, -1).T - 79.5) * size
    gaps = cdist(lattice, stations).min(axis=1)
    found = len(np.unique(around(np.array(stations), buffer, size), axis=0))
    assert (gaps < buffer - 1e-9).sum() <= found <= (gaps < buffer + 1e-9).sum()


def test_every_form_of_a_habitat_gives_one_mask(read, tmp_path):
    with shapefile.Writer(tmp_path / "park") as writer:
        writer.field("name")
        writer.poly([OUTER.tolist(), HOLE.tolist()])
        writer.record("park")
    (tmp_path / "park.prj").write_text(pyproj.CRS("EPSG:32617").to_wkt("WKT1_ESRI"))
    to_degrees = pyproj.Transformer.from_crs("EPSG:32617", "EPSG:4326", always_xy=True).transform
    rings = [np.column_stack(to_degrees(*ring.T)).tolist() for ring in (OUTER, HOLE)]
    geojson = json.dumps({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": rings}}) + "\n"
    table = pd.DataFrame(np.vstack([OUTER, HOLE]), columns=["x", "y"]).assign(polygon=np.repeat([1, 2], 5))
    first = read(mask=tmp_path / "park.shp", **WIDE)
    assert first.overview()["area"] == pytest.approx(35)
    for other in (
        read(mask=geojson, crs="EPSG:32617", **WIDE),
        read(mask=table, **WIDE),
        read(mask=first.mask),
    ):
        pd.testing.assert_frame_equal(other.mask, first.mask)
    with pytest.raises(mm.InputError, match="In the mask: .* degrees.*--crs"):
        read(mask=geojson)


def test_points_that_are_neither_cells_nor_a_polygon_are_refused(read):
    bow = pd.DataFrame(OUTER[[0, 2, 1, 3]] + [(0, 0), (70, 0), (0, 190), (0, 30)], columns=["x", "y"])
    with pytest.raises(mm.InputError, match="edges from row 1 and from row 3 cross"):
        read(mask=bow)


@pytest.mark.parametrize(("traps", "spacing"), [(100, 100), (16, 70), (64, 200)])
def test_the_first_estimate_of_sigma_allows_for_the_array(traps, spacing):
    values = {"D": 150, "lambda0": 0.15, "sigma": 100}
    sigma, error = first_scale(
        mm.simulate(mm.Spatial(), values, occasions=8, traps=traps, spacing=spacing, seed=1).data
    )
    assert abs(np.log(sigma / 100)) < 3 * error < 0.45


@pytest.mark.parametrize("steps", [(2, 1), (2, 2), (6, 6)])
def test_vertices_that_lie_on_a_lattice_are_still_a_polygon(read, steps):
    x, y = (np.linspace(0, 3000, count + 1) for count in steps)
    ring = (
        [(a, 0) for a in x[:-1]]
        + [(3000, b) for b in y[:-1]]
        + [(a, 3000) for a in x[:0:-1]]
        + [(0, b) for b in y[:0:-1]]
    )
    table = pd.DataFrame(np.add(ring, (499_500, 3_999_500)), columns=["x", "y"])
    assert read(mask=table).overview()["area"] == pytest.approx(9, 0.2)
