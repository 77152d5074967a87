"""Units, names, dates, containers and encodings, which every kind of table shares."""

import bz2
import gzip
import lzma
import math
import tracemalloc
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from v2ihil import Config, InputError
from v2ihil.files import tables
from v2ihil.files.calibration import read_calibration, write_calibration
from v2ihil.files.tables import open_table, read_columns

PLAIN = b"vehicle,time_s,x_m\nvan,0.5,-12.25\n7,1,3\n"
MARCH_4_S = 1772582400  # date -ud 2026-03-04 +%s


@pytest.fixture
def read(tmp_path):
    def run(content, names=("time_s", "x_m"), texts=()):
        path = tmp_path / "a"
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_columns(path, names, texts)
        return [values.tolist() for values in table.numbers.values()] + [*table.texts.values()]

    return run


def assert_is_plain(read, content):
    assert read(content, texts=["vehicle"]) == [[0.5, 1], [-12.25, 3], ["van", "7"]]


@pytest.mark.parametrize(
    ("name", "label", "cell", "value"),
    [
        ("time_s", "time_ms", 131, 0.131),
        ("time_s", "Timestamp [µs]", 2500, 0.0025),
        ("time_s", "t (min)", 1.5, 90),
        ("time_s", "Seconds", 4, 4),
        ("delay_ns", "delay_us", 0.25, 250),
        ("x_m", "x (ft)", 100, 30.48),
        ("x_m", "pos_x_km", 0.5, 500),
        ("x_m", "X", 7, 7),
        ("phase_deg", "phase_rad", math.pi / 2, 90),
        ("tilt_rad", "Tilt (°)", 180, math.pi),
        ("speed_mps", "speed km/h", 72, 20),
        ("speed_mps", "Velocity (m/s)", 9, 9),
        ("speed_mps", "speed_mph", 100, 44.704),
        ("longitude_deg", "lon", 11.5, 11.5),
    ],
)
def test_the_unit_that_a_header_names_is_converted(read, tmp_path, name, label, cell, value):
    assert read(f"{label},note\n{cell},a\n", [name]) == [[pytest.approx(value, rel=1e-15)]]
    with open_table(tmp_path / "a", [name]) as table:
        (row,), column = table, table.column(name)
        assert [table.number(row, column), *table.numbers(row, [column])] == pytest.approx(
            [value] * 2
        )


def test_numbered_columns_are_converted_too(tmp_path):
    (tmp_path / "a").write_text(f"Phase 1 (rad),phase_deg_0,rad_0,rad_1\n{math.pi},45,0,0\n")
    with open_table(tmp_path / "a", ["phase_deg_1", "deg_1"]) as table:
        assert table.numbers(*table, table.numbered("phase_deg")) == [45, 180]
        assert [column.label for column in table.numbered("deg")] == ["rad_0", "rad_1"]


@pytest.mark.parametrize(
    "text",
    [
        "id,t,x\nvan,0.5,-12.25\n7,1,3\n",
        "id,time,x,vehicle,time_s,x_m\n1,9,9,van,0.5,-12.25\n2,9,9,7,1,3\n",
        "Car,Time,X\n-,ms,cm\nvan,500,-1225\n7,1000,300\n",
        PLAIN.decode().replace("\nvan", "\n-,-,-\nvan"),
        "# vehicle time_s x_m\nvan  0.5 -12.25\n 7 1 3 \n",
        "# from left: note, vehicle, time, x\n" + PLAIN.decode(),
        PLAIN.decode().replace("\n7", "\n#bus,0.7,1\n7"),
    ],
)
def test_other_headers_and_remarks_read_the_same(read, text):
    assert_is_plain(read, text)


def test_a_refusal_lists_the_names_found_beside_those_needed(read):
    with pytest.raises(InputError, match=r"no column time_s, x_m\. It has 'Zeit', 'Ort'.* unit"):
        read("Messung 3\nZeit;Ort\n1;2\n")
    with pytest.raises(InputError, match=r"no column x_m\. It has 't s', 'x px'"):
        read("t,x\ns,px\n1,2\n")


@pytest.mark.parametrize(
    ("cell", "time_s"),
    [
        ("2026-03-04T10:00:01.25", MARCH_4_S + 36001.25),
        ("2026-03-04 10:00:01.250000000Z", MARCH_4_S + 36001.25),
        ("2026-03-04T10:00:01-03:30", MARCH_4_S + 48601),
        ("2026/03/04 12:00:01 AM", MARCH_4_S + 1),
        ("04.03.2026 10:00:01,5", MARCH_4_S + 36001.5),
        ("04-Mar-2026 10:00:01", MARCH_4_S + 36001),
        ("3/14/2026 1:00:00 PM", MARCH_4_S + 10 * 86400 + 46800),
        ("10:00:01.5", 36001.5),
        ("1:02:00:00.5", 93600.5),
        ("02:01.5", 121.5),
    ],
)
def test_a_date_is_a_time(read, cell, time_s):
    assert read(f"time_ms;x\n{cell};1\n")[0] == [time_s]


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("03/04/2026 10:00:00", "day and month"),
        ("10:00", "seconds"),
        ("2026-02-30 10:00:00", "not a date"),
    ],
)
def test_a_doubtful_date_is_refused(read, cell, words):
    with pytest.raises(InputError, match=f"row 2, column time: .*{words}"):
        read(f"time,x\n{cell},1\n")


def test_angles_in_the_other_unit_get_a_warning_that_names_it(tmp_path, caplog):
    def calibration(label, *phases):
        rows = "".join(f"{m},0,{phase}\n" for m, phase in enumerate(phases))
        (tmp_path / "a").write_text(f"element,gain_db,{label}\n{rows}")
        caplog.clear()
        return np.angle(read_calibration(tmp_path / "a", len(phases)))

    assert calibration("phase_rad", 0, 1.5, -3) == pytest.approx([0, 1.5, -3])
    assert not caplog.text
    calibration("phase_deg", 0, 1.5, -3)
    assert "look like radians" in caplog.text
    calibration("phase_rad", 0, 94, -3)
    assert "looks like degrees" in caplog.text
    caplog.clear()
    write_calibration(tmp_path / "a", np.exp(0.01j * np.arange(3)))
    read_calibration(tmp_path / "a", 3)
    assert not caplog.text


def test_degrees_in_a_setting_of_radians_are_named_once(tmp_path, caplog):
    (tmp_path / "a").write_text("array.chain_phases_rad = [0, 94, 0, 0]")
    Config.load(tmp_path / "a").updated(scene={"cars": 2})
    assert caplog.text.count("94 degrees is 1.6406 rad") == 1
    with pytest.raises(InputError, match=r"30 degrees is 0\.5236 rad"):
        Config().updated(array={"mounting_angle_rad": 30})


def test_a_name_in_another_code_page_is_warned_of_until_that_is_named(read, caplog, monkeypatch):
    text = PLAIN.decode().replace("van", "红车")
    read(text.encode("gbk"), texts=["vehicle"])
    assert "row 2: is not UTF-8" in caplog.text and "--encoding gbk" in caplog.text
    caplog.clear()
    assert_is_plain(read, b"Gr\xf6\xdfe\n" + PLAIN)
    monkeypatch.setenv("V2IHIL_ENCODING", "gbk")
    for encoding in ("gbk", "utf-8", "utf-16"):
        assert read(text.encode(encoding), texts=["vehicle"])[2] == ["红车", "7"]
    assert not caplog.text


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


@pytest.mark.parametrize("codec", [gzip, bz2, lzma])
def test_a_compressed_table_reads_the_same_and_a_cut_one_is_refused(read, codec):
    assert_is_plain(read, codec.compress(PLAIN.decode().encode("utf-16")))
    with pytest.raises(InputError, match="damaged or cut short"):
        read(codec.compress(PLAIN)[:-6])


def test_a_zip_archive_of_one_table_is_that_table(read, tmp_path):
    zipped(tmp_path / "a", {"run/a.csv": PLAIN, "__MACOSX/run/._a.csv": b"\0"})
    assert_is_plain(read, None)
    zipped(tmp_path / "a", {"a.csv": PLAIN, "b.csv": PLAIN})
    with pytest.raises(InputError, match="holds 2 files"):
        read(None)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_a_workbook_gives_its_first_sheet_with_the_columns(read, tmp_path, caplog):
    rows = [["Drive 3"], [], ["Car", "t (ms)", "x", "note"], ["van", 500, "-12,25"], [7.0, 1000, 3]]
    workbook(tmp_path / "a", notes=[["Tuesday"]], first=rows, second=rows[:4])
    assert_is_plain(read, None)
    assert "reading sheet 'first', and not 'second'" in caplog.text
    workbook(tmp_path / "a", run=[["time", "x"], [datetime(2026, 3, 4, 0, 0, 1, 250000), 1.234]])
    assert read(None) == [[MARCH_4_S + 1.25], [1.234]]
    workbook(tmp_path / "a", run=[*rows, ["van", 9, "far"]])
    with pytest.raises(InputError, match="row 6, column x: 'far' is not a number"):
        read(None)
    zipped(tmp_path / "a", {"xl/workbook.xml": "<"})
    with pytest.raises(InputError, match="damaged workbook"):
        read(None)


@pytest.mark.parametrize("form", ["rows", "lines", "bytes", "workbook"])
def test_past_a_limit_a_file_is_refused_unparsed_and_in_bounded_memory(
    read, tmp_path, monkeypatch, form
):
    if form == "rows":
        (tmp_path / "a").write_bytes(gzip.compress(b"t,x\n" + b"1,2\n" * 2_000_001, 1))
    elif form == "workbook":
        zipped(tmp_path / "a", {"xl/workbook.xml": bytes(65 << 20)})
    else:
        filler = b"\n" if form == "lines" else b" "
        (tmp_path / "a").write_bytes(gzip.compress(PLAIN) + gzip.compress(filler * (1 << 20)) * 999)
    monkeypatch.setattr(tables, "parse_plain_numbers", None)
    tracemalloc.start()
    with pytest.raises(InputError, match="limit of"):
        read(None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 << 20


def test_blank_lines_and_remarks_do_not_count_towards_the_limit(tmp_path):
    (tmp_path / "a").write_text("Title\nt,x\n" + "1,2\n\n#\n,\n" * 20_001)
    assert len(read_columns(tmp_path / "a", ["x_m"], max_rows=20_001).lines) == 20_001
