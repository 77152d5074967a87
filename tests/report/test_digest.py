import tracemalloc

import numpy as np
import pytest

from tests.report.pages import RELEASE, REPORT, SOUNDING, digest, made_rows, sweep_table
from v2ihil import Config, Reason, Warnings
from v2ihil.report import drives
from v2ihil.report.drives import Event, mark_drives
from v2ihil.report.source import Block, Source
from v2ihil.report.tally import Tally
from v2ihil.report.timelines import read_timelines


@pytest.mark.parametrize("block_rows", [1, 2, 5, 100])
def test_drives_and_events_are_told_apart_wherever_blocks_end(block_rows):
    script = [
        # vehicle, time, type, status, result -> drive, events
        (7, 5.0, SOUNDING, 0, 1, 0, 0),
        (3, 900.0, SOUNDING, 1, 0, 1, Event.FOUND),
        (7, 5.1, SOUNDING, 1, 0, 0, Event.FOUND),
        (7, 4.9, REPORT, 1, 0, 0, 0),  # a report may be a little old
        (7, 0.0, SOUNDING, 1, 3, 0, Event.LATE),
        (7, 5.1, SOUNDING, 1, 4, 0, Event.DUPLICATE),
        (9, 1e12, SOUNDING, 0, 18, -1, Event.REFUSED),
        (7, 5.2, SOUNDING, 2, 1, 0, Event.COASTING),
        (3, 900.1, SOUNDING, 3, 1, 1, Event.LOST),
        (7, 4.5, REPORT, 2, 0, 0, 0),
        (7, 4.6, SOUNDING, 0, 1, 2, Event.RESTART),
        (3, 0.0, REPORT, 1, 0, 3, Event.RESTART | Event.FOUND),
        (3, 0.0, SOUNDING, 1, 0, 3, 0),
        (3, 0.0, RELEASE, 0, 0, 3, 0),
        (3, 0.1, SOUNDING, 1, 0, 4, Event.FOUND),
        (3, 0.2, SOUNDING, 1, 0, 4, Event.JUMP),
        (7, 60.0, SOUNDING, 0, 1, 5, 0),
    ]
    vehicle, time_s, kind, status, result, drive, events = map(list, zip(*script, strict=True))
    rows = made_rows(time_s, vehicle=vehicle, type=kind, status=status, result=result)
    rows["clock_restarted"][[10, 11]] = 1
    rows["reason"][[2, -2]] = Reason.REACQUIRED
    tally, whole, _ = digest(rows, block_rows)
    assert rows["drive"].tolist() == drive
    assert rows["events"].tolist() == events
    assert tally.names == ["7", "3", "7", "3", "3", "7"]
    assert (tally.vehicles, tally.soundings, tally.reports) == (2, 13, 3)
    assert whole.in_rows


def test_one_bad_sounding_in_many_still_shows_where_it_happened():
    rows = made_rows(np.arange(200_000) / 100, innovation=0.5, latency_s=2e-5, snr=100, beam=4)
    bad = rows[150_100:150_101]
    bad["innovation"], bad["latency_s"], bad["snr"], bad["beam"], bad["status"] = -9, 0.5, 1, 60, 3
    rows["snr"][50_100] = 0.1
    tally, whole, drawn = digest(rows)
    drive = drawn[0]
    series, column = drive.series, 315  # three quarters of the way
    assert (series["innovation"].low[column], series["beam"].high[column]) == (-9, 60)
    assert series["snr_db"].low[105] == pytest.approx(-10)
    assert whole.series["latency_us"].high[column] == pytest.approx(5e5)
    assert drive.has(Event.LOST).tolist() == drive.has(Event.SLOW).tolist() == [column]
    assert 10**tally.log_latency.most == pytest.approx(0.5)


def test_percentiles_are_within_a_percent_of_the_exact_ones():
    latency_s = np.random.default_rng(0).lognormal(-10, 1, 50_000)
    tally = digest(made_rows(np.arange(50_000), latency_s=latency_s))[0]
    for share in (0.5, 0.99, 0.999):
        exact_s = np.quantile(latency_s, share)
        assert 10 ** tally.log_latency.quantile(share) == pytest.approx(exact_s, rel=0.01)


def test_the_worst_of_thousands_of_cars_are_the_ones_drawn():
    step, car = np.divmod(np.arange(60_000), 2000)
    hidden_steps = np.zeros(2000)
    hidden_steps[[1999, 5, 700]] = 20, 15, 5
    rows = made_rows(step / 100, vehicle=car, status=np.where(step < hidden_steps[car], 2, 1))
    rows["is_stale"] = (car == 42) & (step < 10)
    tally, whole, drawn = digest(rows)
    assert [tally.names[number] for number in drawn][1:] == ["1999", "5", "42", "700"]
    assert not whole.in_rows and whole.densities["x_m"].counts.sum() == 60_000


def test_the_typical_drive_is_one_that_was_tracked():
    step, car = np.divmod(np.arange(90), 9)
    tally, _, drawn = digest(
        made_rows(step / 100, vehicle=car, status=(car > 5) & (step > 8 - car))
    )
    assert tally.names[next(iter(drawn))] == "7" == tally.names[tally.typical()]


def test_warnings_are_counted_and_placed_in_time():
    step = np.arange(1000)
    warnings = (step >= 500) * int(Warnings.DEAD_CHAIN) + (step == 750) * int(Warnings.MISFIT)
    tally, _, drawn = digest(made_rows(step / 100, vehicle=3, warnings=warnings), 300)
    assert tally.warnings == {Warnings.DEAD_CHAIN: (500, 5, "3"), Warnings.MISFIT: (1, 7.5, "3")}
    assert drawn[0].has(Warnings.MISFIT).tolist() == [315]


def test_a_stray_timestamp_does_not_squash_the_plots():
    times_s = np.arange(100) / 100
    times_s[50] = 1e9
    _, whole, drawn = digest(made_rows(times_s))
    assert whole.in_rows and max(drive.span for drive in drawn.values()) <= 2


def test_cars_past_the_limit_still_count_in_the_totals(monkeypatch):
    monkeypatch.setattr(drives, "MAX_DRIVES", 10)
    tally = digest(made_rows(np.arange(50), vehicle=np.arange(50)), 7)[0]
    assert (tally.soundings, len(tally.drives), tally.is_cut) == (50, 10, True)


def test_memory_does_not_grow_with_the_rows():
    def peak(blocks):
        def read():
            for first in range(0, blocks * 10_000, 10_000):
                step, car = np.divmod(first + np.arange(10_000), 500)
                yield Block(made_rows(step / 100, vehicle=car, status=1 + step % 2, lost=1))

        tracemalloc.start()
        tally = Tally(mark_drives(read(), 1))
        read_timelines(mark_drives(read(), 1), tally, tally.chosen(5), Config())
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(24) < peak(3) + 300_000


def test_the_power_map_holds_each_sweep_under_the_beam_chosen_before_it(tmp_path):
    table, patterns, powers = sweep_table(tmp_path, ["a"])
    source = Source(table, Config(), patterns=patterns)
    tally = Tally(mark_drives(source, np.inf))
    drive = read_timelines(mark_drives(source, np.inf), tally, [0], Config())[1][0]
    filled = drive.series["at"].counts > 0
    assert drive.powers[filled] == pytest.approx(powers / powers.max(axis=1, keepdims=True))
    assert np.abs(drive.series["beam"].last[filled][:-1] - powers.argmax(axis=1)[1:]).max() <= 1
