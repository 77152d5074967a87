import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

from tests.power_rig import array_gains, beam_names, passing_psi, write_table
from tests.rig import bits
from v2ihil.beams import design_codebook
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.core.records import Status
from v2ihil.traces.replay_sweeps import replay_sweeps
from v2ihil.traces.sweeps import open_sweeps

BEAMS, ROWS = 24, 40
HEADER = ["time_s", "vehicle", *beam_names(BEAMS)]


def a_pass(name, direction=1, start_s=0.0, rows=ROWS):
    times_s = np.arange(rows) / 10
    gains = array_gains(passing_psi(direction * (6 * times_s - 12)), 12, BEAMS)
    powers = (0.1 + gains) * np.random.default_rng(0).normal(1, 0.03, gains.shape)
    return [
        [start_s + time_s, name, *row] for time_s, row in zip(times_s, powers.round(4), strict=True)
    ]


@pytest.fixture
def replay(tmp_path):
    angles_deg = np.arange(-90, 91.0)
    table = np.c_[angles_deg, 0.1 + array_gains(np.pi * np.sin(np.radians(angles_deg)), 12, BEAMS)]

    def run(
        rows, header=HEADER, *, first=0, unit="", config=None, probes=4, decibels=None, **saved
    ):
        names = ["angle_deg", *beam_names(BEAMS, unit, first)]
        patterns = write_table(tmp_path / "patterns.csv", names, table)
        path = write_table(tmp_path / "sweeps.csv", header, rows, **saved)
        return joined(replay_sweeps(path, config or Config(), patterns, probes, decibels))

    return run


def joined(blocks):
    blocks = list(blocks)
    arrays = {
        name: np.concatenate([getattr(block, name) for block in blocks])
        for name in ("decisions", "names", "powers", "loss_db")
    }
    probed = [beams for block in blocks for beams in block.probed]
    return SimpleNamespace(probed=probed, beams=arrays["decisions"]["beam"].tolist(), **arrays)


def test_gives_a_decision_for_each_row_and_the_loss_of_the_one_before(replay):
    rows = a_pass("bus 7", start_s=1.7e9)
    run, powers = replay(rows), np.array([row[2:] for row in rows])
    assert run.decisions["time_s"].tolist() == [row[0] for row in rows]
    assert run.names.tolist() == ["bus 7"] * ROWS
    assert np.array_equal(run.powers, powers)
    assert [len(beams) for beams in run.probed] == [BEAMS] + [4] * (ROWS - 1)
    assert (run.decisions["status"] == Status.TRACKING).all()
    loss_db = 10 * np.log10(powers[1:].max(axis=1) / powers[np.arange(1, ROWS), run.beams[:-1]])
    assert run.loss_db == pytest.approx([np.nan, *loss_db], nan_ok=True)
    assert loss_db.mean() < 0.15


def test_cells_that_were_not_asked_for_change_nothing(replay):
    rows = a_pass("a") + a_pass("b", -1)
    honest = replay(rows)
    for row, probed in zip(rows, honest.probed, strict=True):
        row[2:] = [power if beam in probed else 1e6 for beam, power in enumerate(row[2:])]
    poisoned = replay(rows)
    assert bits(poisoned.decisions) == bits(honest.decisions)
    assert poisoned.probed == honest.probed


def test_a_rows_probes_are_chosen_before_it_is_seen(replay):
    rows = a_pass("a")
    honest, turned = replay(rows), replay(rows[:10] + a_pass("a", -1)[10:])
    assert turned.probed[:11] == honest.probed[:11]
    assert turned.probed[11:] != honest.probed[11:]


def test_interleaved_vehicles_are_tracked_as_if_alone(replay):
    one, other = a_pass("1"), a_pass("01", -1, start_s=500)
    mixed = replay([row for pair in zip(one, other, strict=True) for row in pair])
    assert mixed.beams[::2] == replay(one).beams
    assert mixed.beams[1::2] == replay(other).beams
    assert mixed.decisions["vehicle"].tolist() == [0, 1] * ROWS


def test_more_vehicles_than_slots_follow_one_another(replay):
    config = Config().updated(tracker={"max_vehicles": 2})
    rows = [row for name in "abcde" for row in a_pass(name)]
    assert replay(rows, config=config).beams == replay(a_pass("a")).beams * 5
    with pytest.raises(InputError, match=r"row 202: vehicle 'a' returns.*max_vehicles"):
        replay(rows + a_pass("a", start_s=9), config=config)


def test_other_ways_to_write_the_table_give_the_same_beams(replay):
    rows = a_pass("a")
    beams = replay(rows).beams
    in_db = [[*row[:2], *(10 * np.log10(row[2:]) - 40)] for row in rows]
    assert replay(in_db, [*HEADER[:2], *beam_names(BEAMS, "_dBm")]).beams == beams
    assert replay(in_db, unit="_lin", decibels=True).beams == beams
    commas = [[str(cell).replace(".", ",") for cell in row[::-1]] for row in rows]
    sheet = [[], [name.upper() for name in HEADER[::-1]], *commas, []]
    assert replay(sheet, ["Drive 3"], separator=";", encoding="utf-16").beams == beams
    from_one = replay(rows, [*HEADER[:2], *beam_names(BEAMS, first=1)], first=1)
    assert from_one.beams == [beam + 1 for beam in beams]


def test_without_patterns_the_beams_are_the_configured_codebooks(tmp_path):
    config = Config().updated(array={"antennas": 16}, beams={"design": "dft"})
    weights = design_codebook(config).weights
    psi_rad = passing_psi(np.arange(100) * 0.3 - 15)
    powers = abs(np.exp(-1j * np.outer(psi_rad, np.arange(16))) @ weights.T) ** 2 + 0.01
    rows = [[step / 50, "a", *row] for step, row in enumerate(powers)]
    path = write_table(tmp_path / "s.csv", [*HEADER[:2], *beam_names(len(weights))], rows)
    assert np.nanmean(joined(replay_sweeps(path, config, None, None)).loss_db) < 0.1


def test_the_period_is_the_usual_gap_within_a_vehicle(tmp_path):
    rows = [
        [time_s + lag_s, lag_s, 1, 2] for time_s in (0, 0.25, 0.5, 3, 3.25) for lag_s in (0, 0.01)
    ]
    with open_sweeps(write_table(tmp_path / "s.csv", HEADER[:4], rows)) as sweeps:
        assert sweeps.period_s == 0.25
        assert [sweep.line for sweep in sweeps] == list(range(2, 12))


def test_a_longer_table_takes_no_more_memory(tmp_path):
    peaks = []
    for count in (1000, 3000):
        rows = ([step / 10, "a", *[1.5] * BEAMS] for step in range(count))
        path = write_table(tmp_path / "s.csv", HEADER, rows)
        tracemalloc.start()
        with open_sweeps(path) as sweeps:
            assert sum(1 for _ in sweeps) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_rows_of_zeros_have_a_finite_loss(replay):
    rows = a_pass("a", rows=3)
    rows[1][2:], rows[2][2:] = [0] * BEAMS, [0] * (BEAMS - 1) + [1]
    assert replay(rows).loss_db[1:].tolist() == [0, 100]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        (0, 0.05, "time_s: 0.05 s is not after 0.1 s.*Sort"),
        (0, 0.1, "time_s: 0.1 s is not after 0.1 s"),
        (0, 1.7e18, "time_s: .*look like nanoseconds"),
        (1, "", "vehicle: the cell is empty"),
        (5, -61.5, "beam_3: -61.5 is negative.*decibels"),
        (5, "weak", "beam_3: 'weak' is not a number"),
        (5, 1e31, "beam_3: .*over the limit"),
    ],
)
def test_a_bad_cell_is_refused_with_its_row_and_cause(replay, column, cell, message):
    rows = a_pass("a")
    rows[2][column] = cell
    with pytest.raises(InputError, match=f"sweeps.csv: row 4, column {message}"):
        replay(rows)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probes": 0}, "1 to 24 probes, not 0"),
        ({"probes": 25}, "1 to 24 probes, not 25"),
        ({"first": 1}, "24 beams, 0 to 23, but .*patterns.csv has 24 beams, 1 to 24"),
        ({"header": [*HEADER[:2], *beam_names(BEAMS, "_mw")], "decibels": True}, "unit is mw"),
        ({"header": [*HEADER[:-1], "beam_23_db"]}, "one unit"),
        ({"rows": [[1000 * row[0], *row[1:]] for row in a_pass("a")]}, "100 s apart.*milliseconds"),
    ],
)
def test_a_table_that_does_not_fit_the_request_is_refused(replay, options, message):
    with pytest.raises(InputError, match=f"sweeps.csv: .*{message}"):
        replay(**{"rows": a_pass("a"), **options})


def test_four_probes_beat_the_full_sweep_on_deepsense(shared_data):
    folder, losses_db = shared_data / "deepsense", []
    for scenario, full_sweep_db in {1: 0.358, 5: 0.286, 7: 1.474, 9: 0.819}.items():
        path = folder / f"scenario{scenario}.csv"
        run = joined(replay_sweeps(path, Config(), folder / "patterns.csv", 4))
        losses_db.append(np.nanmean(run.loss_db))
        assert losses_db[-1] < full_sweep_db
    assert np.mean(losses_db) <= 0.45


def long_form(rows, spread_s=0.0):
    return [
        [row[0] + spread_s * beam, row[1], beam, power]
        for row in rows
        for beam, power in enumerate(row[2:])
    ]


def test_the_same_drive_in_each_form_gives_the_same_track(replay, caplog):
    rows = a_pass("a")
    plain, long = replay(rows), ["time", "UE", "Beam ID", "power"]
    in_ms = [[round(1000 * row[0]), *row[1:]] for row in rows]
    dated = [[f"2026-03-04T10:00:{row[0]:06.3f}", *row[1:]] for row in rows]
    in_dbm = [[*row[:3], 10 * np.log10(row[3]) - 80] for row in long_form(rows)]
    for run in (
        replay(in_ms, ["time_ms", *HEADER[1:]]),
        replay(dated),
        replay([[row[0], *row[2:]] for row in rows], [HEADER[0], *HEADER[2:]]),
        replay(long_form(rows), long),
        replay(sorted(long_form(rows), key=lambda row: row[2]), long),
        replay(long_form(rows, spread_s=1e-4), long),
        replay(in_dbm, [*long[:3], "RSRP (dBm)"]),
    ):
        assert (run.beams, run.probed) == (plain.beams, plain.probed)
        assert run.decisions["psi_rad"] == pytest.approx(plain.decisions["psi_rad"], abs=1e-3)
    assert not caplog.text


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A"])
def test_a_missing_power_is_an_unread_beam(replay, cell):
    rows = a_pass("a")
    asked = replay(rows).probed[10]
    rows[10][2 + asked[0]] = cell
    rows[20][2:] = [cell] * BEAMS
    run = replay(rows)
    assert (run.probed[10], run.probed[20]) == (asked[1:], ())
    assert np.isnan(run.loss_db[20]) and np.nanmean(run.loss_db) < 0.2
    assert (run.decisions["result"] < 16).all() and run.decisions["status"][-1] == Status.TRACKING


def test_a_long_table_may_leave_readings_and_whole_beams_out(replay):
    rows = a_pass("a")
    wide = replay([[*row[:2], "", *row[3:-1], ""] for row in rows])
    kept = [row for row in long_form(rows) if 0 < row[2] < BEAMS - 1]
    assert replay(kept, [*HEADER[:2], "beam", "power"]).beams == wide.beams
    with pytest.raises(InputError, match="row 882, column beam: an earlier row has this time"):
        replay([*kept, kept[5]], [*HEADER[:2], "beam", "power"])


def test_a_row_that_is_cut_short_is_not_taken_for_unread_beams(replay):
    rows = a_pass("a")
    del rows[5][7]
    with pytest.raises(InputError, match="row 7, column beam_23: the cell is empty"):
        replay(rows)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda n, row: [*row[:2], *(10 * np.log10(row[2:]) + 60)], "look like decibels"),
        (lambda n, row: [5 * n, *row[1:]], "look like milliseconds"),
        (lambda n, row: [row[0], n, *row[2:]], "each row is of another vehicle"),
        (lambda n, row: [*row[:4], *[""] * (BEAMS - 2)], "use --probes 24"),
    ],
)
def test_a_table_that_would_mislead_gets_a_warning(replay, caplog, change, words):
    replay([change(number, row) for number, row in enumerate(a_pass("a"))])
    assert words in caplog.text


def test_a_planar_arrays_sweeps_give_both_angles(tmp_path):
    def powers(along, up):
        across, upward = array_gains(np.pi * along, 4, 6), array_gains(np.pi * up, 4, 6)
        return 0.02 + (upward[:, :, None] * across[:, None]).reshape(-1, 36).round(4)

    angles_deg = np.mgrid[-90:91:6, -72:73:6].reshape(2, -1)
    azimuth, elevation = np.radians(angles_deg)
    table = np.c_[angles_deg.T, powers(np.cos(elevation) * np.sin(azimuth), np.sin(elevation))]
    patterns = write_table(
        tmp_path / "p.csv", ["angle_deg", "elevation_deg", *beam_names(36)], table
    )
    along, up = np.linspace(-0.5, 0.4, ROWS), np.linspace(-0.3, 0.2, ROWS)
    rows = np.c_[np.arange(ROWS) / 10, powers(along, up)]
    path = write_table(tmp_path / "s.csv", ["time_s", *beam_names(36)], rows)
    config = Config().updated(array={"antennas": 16, "rows": 4}, road={"motion": "free"})
    last = joined(replay_sweeps(path, config, patterns, 6)).decisions[-1]
    assert [last["psi_rad"], last["psi_row_rad"]] == pytest.approx(
        [0.4 * np.pi, 0.2 * np.pi], abs=0.1
    )
