import os
import pty
import select
import signal
import subprocess
import termios
from contextlib import contextmanager

import numpy as np
import pytest

from tests.live import LOCAL, Car, write_settings
from tests.rig import COMMAND, eventually
from v2ihil import DECISION, Config, Daemon, RadioClient, Warnings
from v2ihil.geometry.lanes import Lanes
from v2ihil.report.fleet import MAX_CARS, Fleet
from v2ihil.report.ground import Ground
from v2ihil.report.picture import Picture
from v2ihil.report.screen import draw, summary_line
from v2ihil.stream.access import write_keys
from v2ihil.stream.client import Decisions


def message(sequence, vehicle, setup=1, latency_ns=20_000, **fields):
    records = np.zeros(len(vehicle), DECISION)
    for name, values in {"vehicle": vehicle, "status": 1, "y_m": 8.5, "snr": 100, **fields}.items():
        records[name] = values
    return Decisions(records, sequence, setup, latency_ns)


def fleet_of(*messages):
    fleet = Fleet(0.01, 0)
    fleet.update(messages, 0.5)
    return fleet


def screen(fleet, width=100, height=24, config=None, lanes=None, has_braille=False):
    picture = Picture(Ground(config or Config(), lanes), has_braille)
    return draw(fleet, picture, width, height).plain.split("\n")


def test_shows_each_car_at_its_latest_place_with_its_beam():
    now = message(2, [4, 9], x_m=[-37, 60], speed_mps=[20, -5], beam=[12, 88], snr=[100, 2])
    lines = screen(fleet_of(message(1, [9], x_m=0, latency_ns=40_000), now))
    lane = next(line for line in lines if ">[12]" in line)
    assert (lane.index(">"), lane.index("<[88]")) == (25, 90)  # 1.5 m a column, from -75 m
    assert next(line for line in lines if "A" in line).index("A") == 50
    assert lines[-2].split()[:9] == [
        "4",
        "tracking",
        "-37.0",
        "0.00",
        "8.5",
        "20.0",
        "12",
        "20",
        "20.0",
    ]
    assert lines[-1].split()[8] == "3.0"
    assert "p50 30 us" in lines[1] and "worst 40 us" in lines[1] and "6 decisions/s" in lines[2]


def test_draws_the_lanes_of_a_map_the_beam_and_the_error_ellipse():
    lanes = Lanes(("a",), (np.array([[-46.0, 4], [46, 4], [46, 36]]),))
    fleet = fleet_of(
        message(1, [1], x_m=-20.5, y_m=25, x_std_m=4, y_std_m=2.2, heading_rad=3, speed_mps=9)
    )
    lines = screen(fleet, 100, 40, lanes=lanes)[3:25]  # 1 m by 2 m a character, from (-50, 40)
    cells = np.array([list(line.ljust(100)) for line in lines])
    assert np.argwhere(cells == "<").tolist() == [[7, 29]] and cells[20, 50] == "A"
    assert (cells[3:17, 95:97] == "-").any(axis=1).all() and (cells[17:19, 5:40] == "-").any(
        0
    ).all()
    ring = np.argwhere(cells == "*")  # 2.45 deviations: 9.8 m and 5.4 m
    assert (*ring.min(axis=0), *ring.max(axis=0)) == (4, 19, 10, 39)
    assert "." in cells[13, 38:42] and "." not in cells[:, 51:]
    assert "\u2800" < max(screen(fleet, 100, 40, lanes=lanes, has_braille=True)[10]) <= "\u28ff"


def test_free_motion_shows_angles_and_no_metres():
    metres = dict.fromkeys(("x_m", "y_m", "x_std_m", "speed_mps", "heading_rad"), np.nan)
    fleet = fleet_of(message(1, [1], psi_rad=1.6, psi_row_rad=2, beam=7, **metres))
    lines = screen(fleet, config=Config(array={"rows": 8}, road={"motion": "free"}))
    row = next(number for number, line in enumerate(lines) if "o[7]" in line)
    assert lines[row].index("o") == 75 and row < next(n for n, s in enumerate(lines) if "---" in s)
    assert "1.600" in lines[-1] and "2.000" in lines[-1] and "nan" not in "".join(lines)
    assert "psi 1.600 rad" in summary_line(fleet)


def test_a_warning_shows_with_its_cure_and_its_car_by_name():
    fleet = fleet_of(message(1, [1, 2], warnings=[0, Warnings.DC_OFFSET]))
    lines = screen(fleet, 120, config=Config(daemon={"vehicle_names": {2: "red\x1b car"}}))
    assert lines[1].startswith("DC offset: ") and "DC correction" in " ".join(lines[1:3])
    assert lines[-1].startswith("red car") and lines[-1].endswith("DC offset")
    assert "warnings: DC offset" in summary_line(fleet)
    for now_s in range(1, 8):
        fleet.update([message(now_s + 1, [1, 2])], now_s)
    assert not fleet.warnings()


def test_says_when_the_daemon_is_silent_and_drops_cars_that_have_gone():
    fleet = Fleet(0.01, 0)
    fleet.update([], 2)
    assert screen(fleet)[0].startswith("waiting") and "keys" in screen(fleet)[2]
    fleet.update([message(1, [1, 2])], 3)
    fleet.update([message(2, [2])], 6.5)
    assert fleet.cars["vehicle"].tolist() == [2] and screen(fleet)[0].startswith("live")
    fleet.update([], 11.5)
    assert summary_line(fleet) == "silent for 5 s; 0 cars"


def test_a_slow_radio_is_not_taken_for_a_silent_one():
    fleet = Fleet(period_s=5, now_s=0)
    fleet.update([message(1, [1])], 1)
    fleet.update([], 6.5)
    assert summary_line(fleet).startswith("live; 1 car")


@pytest.mark.parametrize(
    ("before", "after", "setup", "cars", "restarts", "missed"),
    [
        (50, 1, 1, [2], 1, 0),
        (50, 60, 7, [2], 1, 0),
        (50, 54, 1, [1, 2], 0, 3),
        (2**32 - 1, 0, 1, [1, 2], 0, 0),
    ],
)
def test_tells_a_restart_from_missed_messages(before, after, setup, cars, restarts, missed):
    fleet = fleet_of(message(before, [1]), message(after, [2], setup))
    assert (fleet.cars["vehicle"].tolist(), fleet.restarts, fleet.missed) == (
        cars,
        restarts,
        missed,
    )


def test_keeps_the_newest_cars_of_an_endless_stream():
    fleet = Fleet(0.01, 0)
    for step in range(4):
        fleet.update([message(step + 1, 30_000 * step + np.arange(30_000))], step / 10)
    assert len(fleet.cars) == MAX_CARS
    assert np.isin(np.arange(60_000, 120_000), fleet.cars["vehicle"]).all()


@pytest.mark.parametrize("cars", [0, 1, 8, 2000])
def test_fits_every_terminal(cars):
    x_m = np.resize([-1e9, 74.9, np.nan, *range(-70, 70, 3)], cars)
    fleet = fleet_of(
        message(1, 2**32 - 1 - np.arange(cars), x_m=x_m, status=(np.arange(cars) + 1) % 4)
    )
    for width in (1, 12, 16, 40, 80, 300):
        for height in (1, 2, 3, 5, 10, 24, 70):
            lines = screen(fleet, width, height)
            assert len(lines) <= height and max(map(len, lines)) <= width
            assert "".join(lines).isascii()


def test_cars_in_trouble_come_first_and_the_rest_are_counted():
    status = np.ones(2000)
    status[[1500, 30]] = 3, 2
    lines = screen(fleet_of(message(1, np.arange(2000), status=status)), 80, 24)
    cars = [
        line.split()[:2] for line in lines[:-1] if line.split()[:1] and line.split()[0].isdigit()
    ]
    assert cars[:3] == [["1500", "lost"], ["30", "coasting"], ["0", "tracking"]]
    assert lines[-1] == f"and {2000 - len(cars):,} more"
    assert "2,000 cars: 1,998 tracking, 1 coasting, 1 lost" in lines[0]


@contextmanager
def watching(folder, config, *arguments, **options):
    command = [*COMMAND, "watch", "--config", write_settings(folder / "watch.toml", config)]
    with subprocess.Popen([*command, *arguments], stderr=subprocess.PIPE, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def drive_until(config, output, words):
    """Returns what the watcher has written by then."""
    written = bytearray()

    def has_shown():
        car.drive(1)
        if select.select([output], [], [], 0)[0]:
            written.extend(os.read(output, 1 << 16))
        return words in written

    with RadioClient(config, lockstep=True) as client:
        car = Car(client)
        eventually(has_shown)
    return bytes(written)


def test_writes_plain_lines_to_a_pipe_across_a_restart_of_a_locked_daemon(tmp_path):
    (unit, unit_secret), (ours, secret) = (write_keys(tmp_path / name) for name in ("unit", "ours"))
    with Daemon(
        LOCAL.updated(access={"server_key": unit_secret, "allowed_clients": [ours]})
    ) as first:
        ports = first.config.daemon.model_dump(include={"soundings", "decisions"})
        config = LOCAL.updated(daemon=ports, access={"server_key": unit, "client_key": secret})
        with watching(tmp_path, config, stdout=subprocess.PIPE) as process:
            lines = drive_until(config, process.stdout.fileno(), b"live; 1 car: 1 tracking")
            first.close()
            with Daemon(first.config):
                lines += drive_until(config, process.stdout.fileno(), b"1 daemon restart")
            process.stdout.close()  # as `head` does
            process.wait(30)
            assert b"\x1b" not in lines and process.stderr.read() == b""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, b"q"])
def test_gives_the_terminal_back(tmp_path, ending):
    ours, theirs = pty.openpty()
    settings = termios.tcgetattr(theirs)
    options = {"stdin": theirs, "stdout": theirs, "env": {**os.environ, "TERM": "xterm"}}
    with Daemon(LOCAL) as daemon, watching(tmp_path, daemon.config, **options) as process:
        written = bytearray(drive_until(daemon.config, ours, b"1 tracking"))
        os.write(ours, ending) if ending == b"q" else process.send_signal(ending)

        def has_ended():
            is_over = process.poll() is not None
            while select.select([ours], [], [], 0.05)[0]:
                written.extend(os.read(ours, 1 << 16))
            return is_over

        eventually(has_ended)
        assert (process.returncode, process.stderr.read()) == (0, b"")
    assert termios.tcgetattr(theirs) == settings
    os.close(ours), os.close(theirs)
    for taken, returned in ((b"\x1b[?1049h", b"\x1b[?1049l"), (b"\x1b[?25l", b"\x1b[?25h")):
        assert 0 <= written.rfind(taken) < written.rfind(returned)  # the screen, and the cursor


def test_ends_by_itself_when_asked(tmp_path):
    absent = LOCAL.updated(daemon={"decisions": f"ipc://{tmp_path}/absent"})
    with watching(tmp_path, absent, "--seconds", "0.1", stdout=subprocess.PIPE) as process:
        assert process.communicate(timeout=30)[0].endswith(b" waiting for decisions; 0 cars\n")
        assert process.returncode == 0
