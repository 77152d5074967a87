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
        ("<osm></osm>", "<osm> is no SUMO network"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_map_is_named_with_its_place(tmp_path, content, words):
    with pytest.raises(InputError, match=f"map: .*{words}"):
        lanes_of(tmp_path, content)


def test_a_map_may_reach_its_limit_and_not_pass_it(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MAX_LANES", 2)
    assert len(lanes_of(tmp_path, table("lane,x_m,y_m")).lines) == 2
    with pytest.raises(InputError, match="has 3 lanes"):
        lanes_of(tmp_path, table("lane,x_m,y_m") + "\nc,0,0\nc,1,1")
