import numpy as np

from tests.report.pages import made_rows
from tests.report.test_watch import message
from v2ihil import Config, Handover, Warnings
from v2ihil.report.drives import mark_drives
from v2ihil.report.fleet import Fleet
from v2ihil.report.ground import Ground
from v2ihil.report.picture import Picture
from v2ihil.report.screen import draw, summary_line
from v2ihil.report.source import POLL, Block
from v2ihil.report.tally import Tally
from v2ihil.report.timelines import read_timelines

THREE = Config(units=[{"name": name, "x_m": 100 * k} for k, name in enumerate(("w", "m\x1b", "e"))])
MANY = Config(units=[{"name": f"pole{k}", "x_m": 100 * k} for k in range(64)])


def screen(fleet, config, width=100, height=30, focus=None):
    return draw(fleet, Picture(Ground(config, None), False, focus), width, height).plain.split("\n")


def test_units_out_of_order_make_one_drive_and_keep_their_own_series():
    units = np.tile([0, 1, 2], 100)
    rows = made_rows(np.arange(300) // 3 / 100 - 5e-4 * units, unit=units, snr=10.0 ** (units + 1))
    rows["type"][units == 2], rows["serving_unit"][152:] = POLL, 1
    rows["handover"][152] = Handover.BLOCKED
    blocks = [Block(rows[:152]), Block(rows[152:])]
    tally = Tally(mark_drives(blocks, 1, is_corridor=True), THREE)
    drive = read_timelines(mark_drives(blocks, 1, True), tally, [0], THREE)[1][0]
    assert (len(tally.drives), tally.soundings, tally.units.polls.tolist()) == (1, 200, [0, 0, 100])
    assert [each[2:] for each in tally.handovers] == [(0, 1, Handover.BLOCKED)]
    assert drive.handovers()["serving_unit"].tolist() == [1] and not drive.listens[2].any()
    for unit, level_db in ((0, 10), (1, 20)):
        series = drive.units[unit]["snr_db"]
        assert np.allclose([np.nanmin(series.low), np.nanmax(series.high)], level_db)
    assert np.flatnonzero(drive.serves[0]).max() < 215 < np.flatnonzero(drive.serves[1]).max()


def test_watch_shows_the_serving_units_beam_and_a_handover_with_its_reason():
    fleet = Fleet(0.01, 0, THREE.unit_names)
    fleet.update([message(1, [7], setup=10, x_m=40, beam=11)], 0.1)
    handed = {"serving_unit": 1, "x_m": 60}
    fleet.update(
        [
            message(2, [7], setup=11, unit=1, beam=22, snr=1000, handover=3, **handed),
            message(3, [7], setup=10, unit=0, beam=33, snr=10, **handed),
            message(4, [7], setup=12, unit=2, rest_periods=200, snr=0, **handed),
        ],
        0.4,
    )
    lines = screen(fleet, THREE)
    assert fleet.restarts == 0 and "\x1b" not in "".join(lines)
    assert lines[-1].split()[6:10] == ["m", "22", "20", "30.0"]
    assert "0 s ago, car 7 from w to m: blocked" in lines
    roles = [line.split() for line in lines if line[:4] in ("   w", "   m", "   e")]
    assert roles == [["w", "0", "#-"], ["m", "1", "#"], ["e", "0", "."]]
    fleet.update([message(5, [7], setup=11, unit=1, **handed)], 2)
    assert "; silent: w;" in summary_line(fleet)


def test_watch_keeps_the_urgent_of_many_units_at_any_size():
    fleet = Fleet(0.01, 0, MANY.unit_names)
    warned = message(1, [1], unit=50, serving_unit=49, x_m=4950, warnings=Warnings.UNIT_DISAGREES)
    fleet.update([warned, message(2, [2], unit=3, serving_unit=3, x_m=310)], 0.1)
    assert any("pole50" in line and "unit disagrees" in line for line in screen(fleet, MANY))
    near = "\n".join(screen(fleet, MANY, focus=3))
    assert "pole3 " in near and "pole50" not in near and "4950" not in near
    for width, height in ((1, 1), (17, 9), (40, 12), (200, 90)):
        lines = screen(fleet, MANY, width, height)
        assert len(lines) <= height and max(map(len, lines)) <= width


def test_watch_says_that_the_daemon_has_more_units_than_its_settings():
    fleet = Fleet(0.01, 0)
    fleet.update([message(1, [1], unit=2, serving_unit=2)], 0.1)
    assert "the daemon has more units" in "".join(screen(fleet, Config()))
