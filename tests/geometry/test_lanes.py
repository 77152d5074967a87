import gzip
import json

import numpy as np
import pytest

from tests.earth_rig import MUNICH, degrees
from tests.rig import QUICK
from v2ihil import InputError
from v2ihil.geometry import lanes as module
from v2ihil.geometry.lanes import read_lanes

LANES = {"inner": [(-60, 5), (0, 5), (40, 25)], "outer": [(-60, 8.5), (60, 8.5)]}
# As netconvert --proj.utm writes a road that runs due east along latitude 48.1001.
NETWORK = """<?xml version="1.0" encoding="UTF-8"?>
<net version="1.20">
  <location netOffset="-686009.73,-5330445.62"
    projParameter="+proj=utm +zone=32 +ellps=WGS84 +datum=WGS84 +units=m +no_defs"/>
  <edge id=":c_0" function="internal">
    <lane id=":c_0_0" disallow="pedestrian" shape="107.72,1.90 118.92,2.26"/>
    <lane id=":c_0_1" shape="118.92,2.26 118.92,2.26"/>
  </edge>
  <edge id="wc">
    <lane id="wc_0" allow="pedestrian bicycle" shape="0.16,-4.80 107.83,-1.30"/>
    <lane id="wc_1" length="999" shape="0.05,-1.60,520 107.72,1.90,521"/>
    <lane id="wc_2" disallow="all" shape="0,2 107,5"/>
  </edge>
  <junction id="c" shape="1,2 3,4"/>
</net>"""


def lanes_of(folder, content, config=MUNICH, name="map"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_lanes(config.updated(road={"map": folder / name}))


def table(header, convert=lambda *point: point, lanes=LANES):
    rows = (f"{name},{a},{b}" for name in lanes for a, b in (convert(*p) for p in lanes[name]))
    return "\n".join([header, *rows])


def geojson(convert=lambda *point: degrees(*point)[::-1], **members):
    features = [
        {
            "type": "Feature",
            "properties": {"Lane": name},
            "geometry": {"type": "LineString", "coordinates": [[*convert(*p), 520] for p in line]},
        }
        for name, line in LANES.items()
    ]
    unit = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [11.5, 48.1]}}
    return json.dumps({"type": "FeatureCollection", "features": [unit, *features], **members})


def mercator(*point):
    latitude, longitude = np.radians(degrees(*point))
    return 6378137 * longitude, 6378137 * np.arctanh(np.sin(latitude))


@pytest.mark.parametrize(
    "content",
    [
        table("lane,x_m,y_m"),
        table("lane,x_m,y_m").replace("inner,0,5", "inner,0,5\ninner,0,5")
        + "\nfar,900,0\nfar,990,0",
        table("lane,latitude_deg,longitude_deg", degrees),
        table("Lane,Lon,Lat", lambda *point: degrees(*point)[::-1]).encode("utf-16"),
        geojson(),
        gzip.compress(geojson().encode(), mtime=0),
        geojson(mercator, crs={"properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}),
    ],
    ids=["metres", "repeats", "degrees", "lon-lat", "geojson", "gzip", "projected"],
)
def test_every_form_gives_the_same_lanes(tmp_path, content):
    lanes = lanes_of(tmp_path, content)
    assert lanes.names == tuple(LANES)
    for line, expected in zip(lanes.lines, LANES.values(), strict=True):
        assert line == pytest.approx(np.array(expected), abs=3e-3)


def test_a_lane_is_near_if_any_part_of_it_is(tmp_path):
    assert lanes_of(tmp_path, "x_m,y_m\n-5000,8\n5000,8").names == ("0",)


def test_parts_of_a_multi_line_are_lanes_of_their_own(tmp_path):
    line = [degrees(x_m, 5)[::-1] for x_m in (0, 9)]
    content = json.dumps({"type": "MultiLineString", "coordinates": [line, line]})
    assert lanes_of(tmp_path, content).names == ("0", "0#2")


def test_a_sumo_network_is_turned_from_grid_north_and_keeps_its_junctions(tmp_path):
    lanes = lanes_of(tmp_path, NETWORK)
    assert lanes.names == (":c_0_0", "wc_1")
    # 0.0001 degrees are 11.12 m, and the lane lies half its width of 3.2 m to the right.
    assert np.concatenate(lanes.lines)[:, 1] == pytest.approx(11.12 - 1.6, abs=0.02)
    assert degrees(lanes.lines[1][0, 0], 0)[1] == pytest.approx(11.4985, abs=2e-7)


def test_without_an_origin_a_sumo_network_keeps_its_own_metres(tmp_path):
    assert lanes_of(tmp_path, NETWORK, QUICK).lines[1].tolist() == [[0.05, -1.6], [107.72, 1.9]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (table("lane,longitude_deg,latitude_deg", degrees), "wrong way round"),
        (geojson(degrees), "wrong way round"),
        (table("lane,x_m,y_m", degrees), "not in metres"),
        (table("lane,x_m,y_m", lambda x, y: (x, y + 800)), "nearest lane is 805 m"),
        (table("lane,x_m,y_m") + "\nstub,1,1\nstub,1,1", "row 7.*'stub' has only one point"),
        (table("lane,x_m,y_m") + "\nouter,2e5,0", "'outer' has a point over the limit"),
        (table("lane,x_m,y_m") + "\nouter,1e300,0", "'outer' has a point over the limit"),
        (table("lane,x_m,y_m").replace("40", "forty"), "row 4"),
        (table("road,x_m,y_m"), "row 4, column lane: is missing"),
        (geojson()[:-30], "not valid JSON.*line 1"),
        (geojson().replace("520]", "520], [1]", 1), r"feature 1 \('inner'\): is not a line"),
        (geojson(crs={"properties": {"name": "EPSG:1"}}), "projection 'EPSG:1' is unknown"),
        ('{"type": "Polygon", "coordinates": []}', "has no lane"),
        ('{"a":' * 5000, "not valid JSON"),
        (NETWORK[:-20], "line 14"),
        (NETWORK.replace("0.05,-1.60", "0.05;-1.60"), "line 11: shape="),
        (NETWORK.replace("<net ", "<!DOCTYPE net><net "), "DOCTYPE"),
        ("lane,x_m,y_m,one_way\na,0,5,east\na,9,5,", "row 2, column one_way: is 'east'"),
        ("lane,x_m,y_m,one_way\na,0,5,1\na,9,5,0", "row 3, column one_way: changes"),
        ("lane,x_m,y_m,z_m\na,0,5,1\na,9,5,high", "row 3"),
        ("<osm></osm>", "<osm> is no SUMO network"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_map_is_named_with_its_place(tmp_path, content, words):
    with pytest.raises(InputError, match=f"map: .*{words}"):
        lanes_of(tmp_path, content)


def ways(*features):
    """Each is its properties, and its points as x, y and optionally z."""

    def feature(properties, points):
        line = [[*degrees(*point[:2])[::-1], *point[2:]] for point in points]
        return {"properties": properties, "geometry": {"type": "LineString", "coordinates": line}}

    return json.dumps({"features": [feature(*each) for each in features]})


EASTWARDS = [(-60, 10), (60, 10)]
STREET = {"highway": "residential"}


def test_a_table_has_heights_and_one_way_lanes(tmp_path):
    rows = (
        "a,-100,5,518,1\na,0,5,,\na,100,5,522,\nb,-9,9,526,-1\nb,9,9,527,-1\nc,0,20,,\nc,9,20,,no"
    )
    lanes = lanes_of(tmp_path, "lane,x_m,y_m,z_m,one_way\n" + rows)
    assert lanes.one_way == (True, True, False) and lanes.lines[1][:, 0].tolist() == [9, -9]
    assert [each.tolist() for each in lanes.heights_m] == [[-2, 0, 2], [7, 6], [0, 0]]
    assert lanes.height_at(np.array([[50, 4], [0, 8]])) == pytest.approx([1, 6.5], abs=0.02)


def test_heights_count_from_the_lane_at_the_first_unit_for_every_unit(tmp_path):
    hill = ways(({}, [(-100, 8, 495), (100, 8, 505)]), ({}, [(0, 30), (9, 30)]))
    site = MUNICH.updated(units=[{"x_m": 20}, {"x_m": 80}])
    for config, level_m in (site, 501), (site.of_unit(1), 501), (MUNICH, 500):
        sloping, flat = lanes_of(tmp_path, hill, config).heights_m
        assert sloping + level_m == pytest.approx([495, 505], abs=1e-3) and not flat.any()


def test_a_level_map_has_no_heights_and_an_impossible_one_is_warned_of(tmp_path, caplog):
    assert lanes_of(tmp_path, geojson()).heights_m == () and not caplog.text
    assert lanes_of(tmp_path, ways(({}, [(0, 8, 520), (50, 8, 0)]))).heights_m == ()
    assert "steeper than any road" in caplog.text


def test_sumo_lanes_are_one_way_and_a_missing_z_is_zero(tmp_path):
    lanes = lanes_of(tmp_path, NETWORK.replace(",520", "").replace(",521", ",2"), QUICK)
    assert lanes.one_way == (True, True) and lanes.heights_m[1] == pytest.approx([0, 2], abs=0.01)


@pytest.mark.parametrize(
    ("tags", "lanes_y_m", "direction"),
    [
        (STREET, [8.25, 11.75], 0),
        (STREET | {"lanes": "1"}, [10], 0),
        (STREET | {"lanes": 3, "oneway": "yes"}, [6.5, 10, 13.5], 1),
        (STREET | {"lanes": "2", "oneway": "-1", "width": "6 m"}, [11.5, 8.5], -1),
        (STREET | {"lanes:forward": "2", "lanes:backward": "1"}, [6.5, 10, 13.5], 0),
        (STREET | {"oneway": "reversible", "lanes": "many"}, [8.25, 11.75], 0),
        (STREET | {"junction": "roundabout"}, [10], 1),
        ({"highway": "motorway"}, [8.25, 11.75], 1),
        ({"highway": "service"}, [10], 0),
        ({"tags": STREET | {"oneway": "yes"}}, [10], 1),
        (STREET | {"other_tags": '"lanes"=>"1","oneway"=>"yes"'}, [10], 1),
        ({"lane": "mine", "one_way": True}, [10], 1),
    ],
)
def test_a_way_becomes_its_lanes(tmp_path, tags, lanes_y_m, direction):
    lanes = lanes_of(tmp_path, ways((tags, EASTWARDS)))
    expected = [[[x_m, y_m] for x_m in (-60, 60)][:: direction or 1] for y_m in lanes_y_m]
    assert np.array(lanes.lines) == pytest.approx(np.array(expected), abs=3e-3)
    assert lanes.one_way == (True,) * len(lanes_y_m) * abs(direction)


def test_lanes_stay_parallel_round_a_corner(tmp_path):
    corner = [(-60, 10), (0, 10), (0, 10), (0, 60)]
    lanes = lanes_of(tmp_path, ways((STREET | {"name": "High Street"}, corner)))
    assert lanes.names == ("High Street:1", "High Street:2")
    assert lanes.lines[0] == pytest.approx(
        np.array([[-60, 8.25], [1.75, 8.25], [1.75, 60]]), abs=3e-3
    )


@pytest.mark.parametrize(
    ("tags", "is_kept"),
    [
        *(({"highway": kind}, False) for kind in ("footway", "cycleway", "construction")),
        ({"highway": None, "barrier": "fence"}, False),
        ({}, False),
        (STREET | {"access": "no"}, False),
        (STREET | {"area": "yes"}, False),
        (STREET | {"access": "yes", "motor_vehicle": "no"}, False),
        (STREET | {"access": "no", "motorcar": "yes"}, True),
        (STREET | {"access": "private"}, True),
        ({"highway": "footway", "access": "yes"}, False),
        ({"highway": "pedestrian", "motor_vehicle": "destination"}, True),
        ({"lane": "mine"}, True),
    ],
)
def test_only_ways_that_cars_may_use_are_lanes(tmp_path, tags, is_kept):
    content = ways(({"highway": "service"}, EASTWARDS), (tags, [(0, 20), (9, 20)]))
    assert (len(lanes_of(tmp_path, content).names) > 1) == is_kept


def test_a_map_may_reach_its_limit_and_not_pass_it(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MAX_LANES", 2)
    assert len(lanes_of(tmp_path, table("lane,x_m,y_m")).lines) == 2
    with pytest.raises(InputError, match="has 3 lanes"):
        lanes_of(tmp_path, table("lane,x_m,y_m") + "\nc,0,0\nc,1,1")
