import io
import json
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.earth_rig import MUNICH, NOON_S, degrees, nmea, sentence
from tests.rig import psi_at
from v2ihil import DECISION, Config, InputError
from v2ihil.positions import geojson
from v2ihil.positions.comparison import Comparison
from v2ihil.positions.truth import read_truth


def bend(time_s):
    """15 m/s on a radius of 60 m."""
    return 60 * np.sin(time_s / 4 - 1), 68 - 60 * np.cos(time_s / 4 - 1)


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")


FIXES = [(NOON_S + time_s, *degrees(*bend(time_s))) for time_s in range(9)]
POINTS = "".join(f'<trkpt lat="{a}" lon="{b}"><time>{iso(t)}</time></trkpt>' for t, a, b in FIXES)
LOGS = {
    "metres": "time_s,x_m,y_m\n"
    + "".join("{},{},{}\n".format(NOON_S + t, *bend(t)) for t in [8, *range(9)]),
    "degrees": "vehicle,time,lat,lon\n" + "".join(f"7.0,{iso(t)},{a},{b}\n" for t, a, b in FIXES),
    "nmea": "30,A*00\r\n" + "".join(nmea(*fix) for fix in FIXES),
    "zda": "".join(nmea(*fix, kinds=("GGA", "ZDA")) for fix in FIXES),
    "gpx": f'<?xml version="1.0"?><gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">'
    f"<trk><trkseg>{POINTS}</trkseg></trk></gpx>",
}


def truth_of(folder, text, config=MUNICH, **options):
    (folder / "log").write_text(text)
    return read_truth(folder / "log", config, **options)


def decisions(time_s, **fields):
    rows = np.zeros(len(time_s), DECISION)
    for name, values in {"time_s": time_s, "status": 1, **fields}.items():
        rows[name] = values
    return rows


def summary_of(truth, rows, config=MUNICH):
    comparison = Comparison(truth, config)
    for block in np.array_split(rows, 3):
        comparison.add(block)
    return comparison.summary()


@pytest.mark.parametrize("form", LOGS)
def test_every_form_follows_a_bend_between_fixes_a_second_apart(tmp_path, form):
    truth, time_s = truth_of(tmp_path, LOGS[form], offset_s=-NOON_S), np.linspace(0, 8, 81)
    errors_m = np.hypot(*(truth.at(["7"] * 81, time_s).T - bend(time_s)))
    assert errors_m.max() < 0.07 and errors_m[10:-10].max() < 0.02  # a chord is 0.47 m off
    assert np.isnan(truth.at(["7"] * 3, np.array([-0.01, 8.01, np.nan]))).all()


def hill_log(form):
    """A car at 10 m/s up a grade of 5%, which passes the unit at 4 s and 520 m."""
    rows = [(NOON_S + t, *degrees(10 * t - 40, 8.5), 518 + t / 2) for t in range(9)]
    if form == "nmea":
        return "".join(
            nmea(*row[:3], altitude_m=row[3], kinds=("RMC", "GGA")[: 1 + (row[3] != 519)])
            for row in rows
        )
    if form == "gpx":
        point = '<trkpt lat="{1}" lon="{2}"><ele>{3}</ele><time>{0}</time></trkpt>'
        points = "".join(point.format(iso(t), *rest) for t, *rest in rows)
        return f'<gpx version="1.1"><trk><trkseg>{points}</trkseg></trk></gpx>'
    lines = "".join("{},{},{},{}\n".format(*row) for row in rows).replace(",519.0\n", ",\n")
    return f"time_s,lat,lon,{form}\n{lines}"


@pytest.mark.parametrize("form", ["nmea", "gpx", "altitude_m", "ele", "z_m", "map"])
def test_true_angles_follow_the_heights_of_the_log_or_else_of_the_map(tmp_path, form):
    (tmp_path / "hill.csv").write_text("x_m,y_m,z_m\n-100,8.5,15\n100,8.5,25")
    config = MUNICH.updated(
        array={"rows": 8}, road={"map": tmp_path / "hill.csv"} if form == "map" else {}
    )
    truth, time_s = truth_of(tmp_path, hill_log(form), config, offset_s=-NOON_S), np.arange(80) / 10
    x_m, below_m = 10 * time_s - 40, 7.5 - (time_s - 4) / 2
    range_m = np.sqrt(x_m**2 + 8.5**2 + below_m**2)
    rows = decisions(time_s, psi_rad=np.pi * x_m / range_m, psi_row_rad=-np.pi * below_m / range_m)
    summary = summary_of(truth, rows, config)
    assert max(summary["psi_p90_rad"], summary["psi_row_p90_rad"]) < 0.003  # 0.14 if it were level


@pytest.mark.parametrize(("column", "datum_m", "car_m"), [("z_m", 0, 0.2), ("altitude_m", 300, 0)])
def test_a_lorry_keeps_its_height_above_the_cars(tmp_path, column, datum_m, car_m):
    heights_m = {"a": 0.2, "b": 0.2, "lorry": 2.2}
    rows = (f"{n},{t},{t},8,{datum_m + z}\n" for n, z in heights_m.items() for t in (0, 1))
    truth = truth_of(tmp_path, f"vehicle,time_s,x_m,y_m,{column}\n" + "".join(rows))
    assert truth.heights_at(["a", "lorry"], np.ones(2)) == pytest.approx([car_m, car_m + 2])
    assert np.isnan(truth_of(tmp_path, LOGS["metres"]).heights_at([""], np.array([NOON_S]))).all()


def test_decisions_without_metres_are_counted_and_leave_the_others_errors_alone(tmp_path):
    truth, time_s = truth_of(tmp_path, "time_s,x_m,y_m\n0,0,8\n9,9,8"), np.arange(9.0)
    rows = decisions(time_s, x_m=time_s + 1, y_m=8, x_std_m=1, y_std_m=1)
    assert "without_metres" not in summary_of(truth, rows)
    rows["x_m"][:6] = rows["y_m"][:6] = np.nan
    summary = summary_of(truth, rows)
    assert (summary["compared"], summary["without_metres"], summary["x_coverage"]) == (9, 6, 1)
    assert summary["position_median_m"] == pytest.approx(1, rel=0.01)


def test_nothing_is_made_up_across_a_gap_or_between_vehicles(tmp_path):
    rows = [("a", t, t) for t in (0, 1, 2, 3, 10, 11)] + [("b", 12, 50), ("b", 13, 51)]
    text = "vehicle,time_s,x_m,y_m\n" + "".join(f"{n},{t},{x},0\n" for n, t, x in rows)
    x_m = truth_of(tmp_path, text).at("aaaabbc", np.array([2.5, 5, 10, 11.5, 11.5, 12.5, 1]))[:, 0]
    assert x_m == pytest.approx([2.5, np.nan, 10, np.nan, np.nan, 50.5, np.nan], nan_ok=True)


@pytest.mark.parametrize("kinds", [("GGA",), ("GGA", "RMC")])
def test_nmea_runs_through_midnight_in_the_south_west(tmp_path, kinds):
    midnight_s, config = NOON_S + 43200, Config(road={"origin_deg": (-33.4, -70.6)})
    text = nmea(midnight_s - 1, -33.4, -70.6, kinds=("GGA",))
    text += "".join(nmea(midnight_s + t, -33.4, -70.6, kinds=kinds) for t in (0, 1))
    expected = np.c_[np.arange(-1, 2) + (midnight_s if "RMC" in kinds else 86400), np.zeros((3, 2))]
    assert truth_of(tmp_path, text, config).tracks[""] == pytest.approx(expected, abs=1e-3, rel=0)


def test_garbled_sentences_are_skipped_and_named_and_void_fixes_ignored(tmp_path, caplog):
    lines = [nmea(*fix, kinds=("RMC",)) for fix in FIXES]
    lines[2], lines[4] = lines[2].replace("4806", "4807"), lines[4][:40] + "\n"
    lines[6] = sentence("GPRMC,120006.00,V,,,,,,,170524,,,N")
    times_s = truth_of(tmp_path, "".join(lines)).tracks[""][:, 0] - NOON_S
    assert times_s.tolist() == [0, 1, 3, 5, 7, 8]
    assert "line 3 is damaged" in caplog.text and "2 in all" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LOGS["degrees"].replace("lat,lon", "lon,lat"), "wrong way round"),
        ("time_s,x_m,y_m\n0,686009,5330445", "far from the unit"),
        ("time_s,x_m,y_m\n0,1,2\n0,3,4", "the car is in two places at 0 s"),
        (sentence("GPRMC,120006.00,V,,,,,,,170524,,,N"), "has no position fix"),
        (LOGS["gpx"][:-9], "is not GPX.*line 1"),
        (LOGS["gpx"].replace(iso(NOON_S + 2), "noon"), "track point 3 has no valid <time>"),
        (LOGS["gpx"].replace("trkpt", "wpt"), "has no <trkpt>"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_log_is_named_with_its_place(tmp_path, text, words):
    with pytest.raises(InputError, match=f"log: .*{words}"):
        truth_of(tmp_path, text)


STRAIGHT = "time_s,x_m,y_m\n0,-20,8.5\n4,20,8.5"


@pytest.mark.parametrize(("stated", "line", "ellipse"), [(1, 0.95, 0.95), (0.5, 0.673, 0.527)])
def test_errors_and_coverage_are_those_of_the_normal_distribution(tmp_path, stated, line, ellipse):
    time_s, (a, b, c) = np.linspace(0, 4, 30_000), np.random.default_rng(0).normal(size=(3, 30_000))
    x_m = 10 * time_s - 20
    rows = decisions(time_s, x_m=x_m + 2 * a, y_m=8.5 + 0.1 * (0.8 * a + 0.6 * b))
    rows["psi_rad"], rows["xy_correlation"] = psi_at(x_m) + 0.01 * c, 0.8
    rows["x_std_m"], rows["y_std_m"], rows["psi_std_rad"] = np.multiply(stated, (2, 0.1, 0.01))
    rows["status"][:100], rows["result"][100:200] = 2, 3
    figures = summary_of(truth_of(tmp_path, STRAIGHT), rows)
    assert figures["compared"] == 29_800 and "psi_row_coverage" not in figures
    for name in ("x", "y", "psi"):
        assert figures[f"{name}_coverage"] == pytest.approx(line, abs=0.01)
    assert figures["position_coverage"] == pytest.approx(ellipse, abs=0.01)
    assert figures["psi_p90_rad"] == pytest.approx(0.01645, rel=0.02)
    exact_m = np.median(np.hypot(rows["x_m"] - x_m, rows["y_m"] - 8.5)[200:])
    assert figures["position_median_m"] == pytest.approx(exact_m, rel=0.002)


def test_free_motion_is_scored_on_its_angles_alone(tmp_path):
    metres = dict.fromkeys(("x_m", "y_m", "x_std_m", "y_std_m"), np.nan)
    rows = decisions([1, 2, 3], psi_rad=psi_at(np.array([-10, 0, 10])), psi_std_rad=0.1, **metres)
    figures = summary_of(truth_of(tmp_path, STRAIGHT), rows)
    assert figures.keys() == {"compared", "psi_median_rad", "psi_p90_rad", "psi_coverage"}


def test_a_log_that_does_not_pair_with_the_trace_says_why(tmp_path):
    rows, two = decisions(np.arange(6) / 2), decisions(np.arange(6) / 2, vehicle=[0, 1] * 3)
    with pytest.raises(InputError, match=rf"--truth-offset.* {-NOON_S:.3f} aligns the starts"):
        summary_of(truth_of(tmp_path, LOGS["gpx"], offset_s=5), rows)
    with pytest.raises(InputError, match=r"names the vehicles '7.0', and the trace '0'"):
        summary_of(truth_of(tmp_path, LOGS["degrees"]), rows)
    with pytest.raises(InputError, match="'0' and '1' are tracked at once"):
        summary_of(truth_of(tmp_path, STRAIGHT), two)
    assert summary_of(truth_of(tmp_path, STRAIGHT, vehicle="1"), two)["compared"] == 3
    two["vehicle"] = [0, 0, 0, 1, 1, 1]  # one car that passes twice
    assert summary_of(truth_of(tmp_path, STRAIGHT), two)["compared"] == 6


def test_memory_does_not_grow_with_the_decisions(tmp_path):
    comparison = Comparison(truth_of(tmp_path, STRAIGHT), MUNICH)
    comparison.add(rows := decisions(np.linspace(0, 4, 2000)))
    tracemalloc.start()
    for _ in range(20):
        comparison.add(rows)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 8 * len(rows)


@pytest.mark.parametrize("held_points", [0, 100])
def test_geojson_has_a_line_for_each_stretch_that_a_car_is_tracked(monkeypatch, held_points):
    monkeypatch.setattr(geojson, "_HELD_POINTS", held_points)
    rows = decisions(np.arange(8), x_m=np.arange(8), y_m=5, status=[1, 1, 1, 1, 3, 1, 1, 0])
    writer = geojson.GeoJsonWriter(file := io.BytesIO(), MUNICH)
    rows["vehicle"] = [0, 1] * 4
    writer.write(rows, {0: "a", 1: 'b"'})
    writer.finish()
    features = json.loads(file.getvalue())["features"]
    found = {(f["properties"]["vehicle"], *f["properties"]["times_s"]): f for f in features}
    assert found.keys() == {("a", 0, 2), ('b"', 1, 3, 5), ("a", 6)}
    expected = np.array([degrees(x_m, 5)[::-1] for x_m in (0, 2)])
    assert found["a", 0, 2]["geometry"]["coordinates"] == pytest.approx(expected, abs=1e-8)
    assert found["a", 6]["geometry"]["type"] == "Point"


def features_of(rows, config):
    writer = geojson.GeoJsonWriter(file := io.BytesIO(), config)
    writer.write(rows)
    writer.finish()
    properties = (each["properties"] for each in json.loads(file.getvalue())["features"])
    return [(each["status"], each["warnings"], each["times_s"]) for each in properties]


def test_geojson_begins_a_new_feature_where_the_status_or_the_warnings_change():
    rows = decisions(np.arange(7), status=[1, 1, 2, 2, 1, 1, 1], warnings=[0, 0, 0, 0, 128, 128, 0])
    assert features_of(rows, MUNICH) == [
        ("tracking", 0, [0, 1]),
        ("coasting", 0, [2, 3]),
        ("tracking", 128, [4, 5]),
        ("tracking", 0, [6]),
    ]


@pytest.mark.parametrize("apart_s", [0, 0.0005])
def test_geojson_keeps_the_warning_of_one_unit_of_several_in_one_line(apart_s):
    times_s = (0.01 * np.arange(20)[:, None] + [0, apart_s]).ravel()
    rows = decisions(times_s, unit=[0, 1] * 20, warnings=[0, 8] * 20)
    *before, (_, warnings, warned_s) = features_of(rows, MUNICH.updated(units=[{}, {"x_m": 60}]))
    assert len(before) <= 1 and warnings == 8 and warned_s[0] == apart_s and len(warned_s) >= 20
