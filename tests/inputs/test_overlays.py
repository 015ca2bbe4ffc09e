import math

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from shapely import LineString, MultiPolygon, Point, box

from epiplan.errors import InputError

DISC = math.pi * 10_000**2


def true_area(shape):
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.segmentize(shape, 0.01))[0])


@pytest.fixture
def cover(gathered, geojson):
    def cover(regions, features, radius="10 km"):
        layer = {"file": geojson(features, "layer.geojson"), "radius": radius}
        return gathered(regions={"file": geojson(regions)}, coverage={"c": layer}).overlays["c"].values

    return cover


def test_a_disc_has_its_true_area_all_over_one_wide_map(cover):
    points = [Point(0, 0), Point(100, 75), Point(-150, -50)]
    regions = [box(p.x - 1, p.y - 1, p.x + 1, p.y + 1) for p in points]
    assert cover(regions, points * 2) * list(map(true_area, regions)) == pytest.approx([DISC] * 3, rel=3e-4)


@pytest.mark.parametrize(
    "region",
    [
        MultiPolygon([box(179, 0, 180, 1), box(-180, 0, -179, 1)]),
        box(179, 0, 181, 1),
        box(179, 0, -179, 1),
    ],
)
def test_across_180_degrees(cover, region):
    expected = DISC / true_area(box(0, 0, 2, 1))
    assert cover([region], [Point(-179.99, 0.5)]) == pytest.approx([expected], rel=3e-4)


def test_around_a_pole(cover):
    cap = math.pi * 111_694**2  # a degree of latitude there
    assert cover([box(-180, 89, 180, 90)], [Point(30, 89.99)]) == pytest.approx([DISC / cap], rel=2e-3)


def test_a_long_line_and_a_polygon(cover):
    strip = cover([box(10, -1, 11, 1), box(50, -1, 51, 1)], [LineString([(0, 0), (60, 0)])])
    assert strip == pytest.approx([10_000 / 110_574] * 2, rel=3e-4)
    regions = [box(0, 0, 1, 1), box(1, 0, 3, 1), box(5, 0, 6, 1)]
    assert cover(regions, [box(-1, -1, 2, 2)], "0 m") == pytest.approx([1, 0.5, 0])


def test_mercator_metres_are_not_taken_for_true_ones(gathered, write):
    region = box(9, 59, 11, 61)
    frame = geopandas.GeoDataFrame({"id": ["a"]}, geometry=[region], crs=4326).to_crs(3857)
    layer = {"file": write("p.csv", "kind,lon,lat\nx,10,60\ny,10.5,60"), "where": {"kind": "x"}}
    overlay = gathered(regions={"file": frame}, coverage={"c": layer | {"radius": "10 km"}}).overlays["c"]
    assert overlay.values == pytest.approx([DISC / true_area(region)], rel=3e-4)
    assert frame.geometry[0].contains(overlay.reach)
    assert overlay.reach.contains(overlay.features[0])


def test_counts(gathered, geojson):
    features = [
        Point(0.5, 0.5),
        Point(1, 0.5),
        Point(9, 9),
        LineString([(0.5, 0.5), (1.5, 0.5)]),
        box(1, 0, 2, 1),
    ]
    regions = {"file": geojson([box(0, 0, 1, 1), box(1, 0, 2, 1)])}
    inputs = gathered(regions=regions, counts={"c": {"file": geojson(features, "layer.geojson")}})
    assert inputs.overlays["c"].values.tolist() == [3, 2]
    assert "1 of the 5" in inputs.files.warnings[0]


@pytest.mark.parametrize(("section", "keys"), [("counts", {}), ("coverage", {"radius": "1 km"})])
def test_swapped_coordinates(gathered, geojson, write, section, keys):
    def overlay(row):
        layer = {"file": write("p.csv", f"lon,lat\n{row}"), **keys}
        return gathered(regions={"file": geojson([box(-8, 33, -7, 34)])}, **{section: {"c": layer}})

    inputs = overlay("33.5,-7.5")
    assert not np.any(inputs.overlays["c"].values)
    assert "longitude and latitude swapped" in inputs.files.warnings[0]
    with pytest.raises(InputError, match="swapped"):
        overlay("33.5,-120")


def test_coordinates_that_only_look_like_degrees_are_not_taken_for_them(gathered, write):
    frame = geopandas.GeoDataFrame({"id": ["a"]}, geometry=[box(0, 0, 1, 1)])
    with pytest.raises(InputError, match=r"regions\.crs"):
        gathered(regions={"file": frame}, counts={"c": {"file": write("p.csv", "lon,lat\n0.5,0.5")}})
