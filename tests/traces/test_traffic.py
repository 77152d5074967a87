import gzip
import math

import numpy as np
import pytest

from tests.power_rig import write_table
from v2ihil import Config, InputError
from v2ihil.sim.traffic import RecordedTraffic

ROWS = [
    (name, step / 5, start_m + speed_mps * step / 5, y_m)
    for step in range(6)
    for name, start_m, speed_mps, y_m in (("7", -10, 20, 7), ("3", 10, -20, 10))
]
"""The middle of this road is abreast of the unit, and on its lane."""
HEADER = ["vehicle", "time_s", "x_m", "y_m"]
ORIGIN = (48.1, 11.5)


def degrees(x_m, y_m):
    """From the lengths of a degree on WGS 84 at the origin's latitude."""
    return ORIGIN[0] + y_m / 111_192.3, ORIGIN[1] + x_m / 74_481.1


def drive(path, **sections):
    traffic = RecordedTraffic.read(path, Config().updated(**sections))
    return traffic, list(traffic.drive(None))


def table(header, convert, separator=","):
    return lambda path: write_table(path, header, [convert(*row) for row in ROWS], separator)


def fcd(place):
    steps = "".join(
        f'<timestep time="{t}"><vehicle id="{name}" x="%r" y="%r"/></timestep>' % place(x, y)
        for name, t, x, y in ROWS
    )
    return lambda path: path.write_bytes(
        gzip.compress(f"<fcd-export>{steps}</fcd-export>".encode())
    )


def sumo_csv(header, place):
    rows = [("00:00:00.00", *[""] * 7)]
    rows += [(f"00:01:{t:05.2f}", name, *place(x, y), 90, 20, 5, "e_0") for name, t, x, y in ROWS]
    return lambda path: write_table(path, header, rows, ";")


SUMO = ["id", "x", "y", "angle", "speed", "pos", "lane"]
NGSIM = ["Vehicle_ID", "Frame_ID", "Global_Time", "Local_X", "Local_Y"]
FORMS = {
    "plain names": table(["id", "time", "x", "y"], lambda *row: row),
    "ms and ft": table(
        ["car", "time_ms", "x (ft)", "y (ft)"],
        lambda n, t, x, y: (n, 1000 * t, x / 0.3048, y / 0.3048),
    ),
    "dates": table(HEADER, lambda n, t, x, y: (n, f"2026-03-04T10:00:{t:06.3f}Z", x, y)),
    "degrees": table([*HEADER[:2], "lat", "lon"], lambda n, t, x, y: (n, t, *degrees(x, y))),
    "degrees, northwards": table(
        [*HEADER[:2], "lat", "lon"], lambda n, t, x, y: (n, t, *degrees(-y, x))
    ),
    "NGSIM": table(
        NGSIM,
        lambda n, t, x, y: (n, round(10 * t), 1118846980200 + 1000 * t, y / 0.3048, x / 0.3048),
    ),
    "NGSIM without frames": table(
        NGSIM[:1] + NGSIM[2:],
        lambda n, t, x, y: (n, 1118846980200 + 1000 * t, y / 0.3048, x / 0.3048),
    ),
    "NGSIM from Excel": table(
        NGSIM, lambda n, t, x, y: (n, round(10 * t), "1.11885E+12", y / 0.3048, 1000 + x / 0.3048)
    ),
    "highD": table(
        ["frame", "id", "x", "y", "width", "height"],
        lambda n, t, x, y: (round(25 * t) + 1, n, 200 + x - int(n), y - 1, 2 * int(n), 2),
    ),
    "SUMO XML": fcd(lambda x, y: (x + 150, y - 12)),
    "SUMO XML, geographic": fcd(lambda x, y: degrees(x, y)[::-1]),
    "SUMO CSV": sumo_csv(
        ["timestep_time", *(f"vehicle_{n}" for n in SUMO)], lambda x, y: (x + 150, y)
    ),
    "SUMO CSV, geographic": sumo_csv(["time", *SUMO], lambda x, y: degrees(x, y)[::-1]),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_drive_in_each_form_gives_the_same_cars(tmp_path, form):
    FORMS[form](tmp_path / "a")
    traffic, steps = drive(tmp_path / "a")
    assert traffic.numbers.tolist() == [7, 3] and len(steps) == 101
    assert [*steps[25].x_m, *steps[25].y_m] == pytest.approx([-5, 5, 7, 10], abs=0.002)
    assert steps[25].speed_mps == pytest.approx([20, -20], abs=0.01)


@pytest.mark.parametrize("form", ["degrees", "SUMO XML, geographic"])
def test_with_an_origin_degrees_keep_their_place(tmp_path, caplog, form):
    FORMS[form](tmp_path / "a")
    cars = drive(tmp_path / "a", road={"origin_deg": ORIGIN, "x_azimuth_deg": 0})[1][25]
    assert [*cars.x_m, *cars.y_m] == pytest.approx([7, 10, 5, -5], abs=0.002)
    assert "no place on the Earth" not in caplog.text


def test_a_table_of_one_car_needs_no_vehicle_column(tmp_path):
    traffic, steps = drive(write_table(tmp_path / "a", HEADER[1:], [row[1:] for row in ROWS[::2]]))
    assert traffic.names == ["0"] and steps[-1].x_m == pytest.approx([10])
    with pytest.raises(InputError, match=r"row 3: .* two places.* column vehicle"):
        drive(write_table(tmp_path / "a", HEADER[1:], [row[1:] for row in ROWS]))


def test_named_cars_take_the_numbers_that_the_file_leaves_free(tmp_path):
    names = ["van", "0", "007", "2", str(1 << 32), "2.0", "9.0"]
    rows = [(name, t, 20 * t, 8) for name in names for t in (0, 1)]
    traffic, _ = drive(write_table(tmp_path / "a", HEADER, rows))
    assert traffic.numbers.tolist() == [1, 0, 3, 2, 4, 5, 9]
    assert traffic.named == {1: "van", 3: "007", 4: "4294967296", 5: "2.0", 9: "9.0"}


@pytest.mark.parametrize("later", ["a", "b"])
def test_a_day_of_empty_road_is_skipped(tmp_path, later):
    rows = [(name, day + t, 20 * t, 8) for name, day in (("a", 0), (later, 86400)) for t in (0, 1)]
    _, steps = drive(write_table(tmp_path / "a", HEADER, rows))
    assert len(steps) == 202 and [steps[k].time_s for k in (100, 101)] == pytest.approx([1, 86400])


@pytest.mark.parametrize(
    ("convert", "words"),
    [
        (lambda n, t, x, y: (n, 1000 * t, x, y), "look like milliseconds"),
        (lambda n, t, x, y: (n, 1e6 * t, x, y), "look like microseconds"),
        (lambda n, t, x, y: (n, t, x / 0.3048, y / 0.3048), "look like feet"),
        (lambda n, t, x, y: (n, t, 100 * x, 100 * y), "look like centimetres"),
        (lambda n, t, x, y: (n, t, *degrees(x, y)), "latitude and longitude"),
        (lambda n, t, x, y: ("#" + n if n == "3" else n, t, x, y), "start with # are skipped"),
        (lambda n, t, x, y: ("lone" if (n, t) == ("3", 1) else n, t, x, y), "'lone' has a single"),
    ],
)
def test_a_table_that_would_mislead_gets_a_warning(tmp_path, caplog, convert, words):
    RecordedTraffic.read(write_table(tmp_path / "a", HEADER, ROWS), Config())
    assert not caplog.text
    RecordedTraffic.read(table(HEADER, convert)(tmp_path / "a"), Config())
    assert words in caplog.text


def test_on_a_map_a_car_heads_along_its_path(tmp_path):
    turns = np.linspace(0, 1, 21)
    arc = np.c_[3 * turns, 60 * np.sin(turns), 68 - 60 * np.cos(turns)]
    lanes = write_table(tmp_path / "lanes.csv", HEADER[2:], arc[:, 1:])
    cars = drive(write_table(tmp_path / "a", HEADER[1:], arc), road={"map": lanes})[1][150]
    assert [*cars.heading_rad, *cars.speed_mps] == pytest.approx([0.5, 20], rel=0.01)
    assert cars.x_m == pytest.approx([60 * math.sin(0.5)])


def test_too_many_positions_of_sumo_are_refused_unparsed(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(b"<a>" + b"<vehicle/>" * 2_000_001, 1))
    with pytest.raises(InputError, match="limit of 2,000,000 positions"):
        drive(tmp_path / "a")
