"""Beams keep the numbers that a radio gives them, whatever those are."""

import re

import numpy as np
import pytest

from tests.live import LOCAL
from tests.power_rig import array_gains, beam_names, passing_psi, write_table
from tests.report.pages import Page
from v2ihil import Config, Daemon, InputError, RadioClient, design_codebook
from v2ihil.beams import export_codebook
from v2ihil.core.records import FIRST_REFUSAL, Status
from v2ihil.engine import Engine
from v2ihil.report.fleet import Fleet
from v2ihil.report.ground import Ground
from v2ihil.report.picture import Picture
from v2ihil.report.screen import draw
from v2ihil.sim.live import LiveRadio
from v2ihil.sim.loop import simulate
from v2ihil.sim.scene import Scene
from v2ihil.stream.client import Decisions
from v2ihil.traces.replay import replay
from v2ihil.traces.replay_sweeps import replay_sweeps

SECTORS = np.array([65535, 40000, *range(59, 64), *range(10, 1, -1)])
"""By rising psi. There is no beam 0 or 1."""
TIMES_S = np.arange(60) / 10
GAINS = array_gains(passing_psi(15 * TIMES_S - 45), 8, 16)
POWERS = (0.02 + GAINS) * np.random.default_rng(0).normal(1, 0.03, GAINS.shape)


def names(labels):
    return [f"beam_{label}" for label in labels]


def write_patterns(folder, labels=SECTORS):
    angles_deg = np.arange(-90, 91.0)
    gains = 0.02 + array_gains(np.pi * np.sin(np.radians(angles_deg)), 8, 16)
    return write_table(folder / "p.csv", ["angle_deg", *names(labels)], np.c_[angles_deg, gains])


def write_sweeps(folder, form, labels=SECTORS):
    if form == "wide":
        return write_table(folder / "s.csv", ["time_s", *names(labels)], np.c_[TIMES_S, POWERS])
    rows = [
        (time_s, label, power)
        for time_s, row in zip(TIMES_S, POWERS, strict=True)
        for label, power in zip(labels, row, strict=True)
        if form == "long" or label != 61
    ]
    return write_table(folder / "s.csv", ["time_s", "beam", "power"], rows)


@pytest.mark.parametrize("form", ["wide", "long", "long without beam 61"])
def test_a_replay_publishes_the_radios_own_numbers(tmp_path, form):
    (run,) = replay_sweeps(write_sweeps(tmp_path, form), Config(), write_patterns(tmp_path))
    chosen = [SECTORS.tolist().index(beam) for beam in run.decisions["beam"][:-1]]
    assert GAINS[np.arange(1, len(GAINS)), chosen].mean() > 0.95 * GAINS.max(axis=1).mean()
    assert run.labels.tolist() == sorted(SECTORS)
    assert np.array_equal(run.powers[:, -1], POWERS[:, 0])
    assert np.nanmean(run.loss_db) < 0.3


@pytest.mark.parametrize("form", ["wide", "long"])
@pytest.mark.parametrize(
    ("label", "message"), [(65536, "row .*beam.* 0 to 65535"), (64, "Only one of them has beam 61")]
)
def test_a_wrong_number_is_named(tmp_path, form, label, message):
    sweeps = write_sweeps(tmp_path, form, np.where(SECTORS == 61, label, SECTORS))
    with pytest.raises(InputError, match=message):
        list(replay_sweeps(sweeps, Config(), write_patterns(tmp_path)))


def test_a_long_table_of_too_many_beams_is_refused(tmp_path):
    rows = [(0, 3 * beam, 1) for beam in range(4097)]
    path = write_table(tmp_path / "s.csv", ["time_s", "beam", "power"], rows)
    with pytest.raises(InputError, match=r"row 4098.*limit of 4096 beams"):
        list(replay_sweeps(path, Config()))


@pytest.mark.parametrize("size", [96, None], ids=["the road's beams", "all beams"])
def test_sweeps_of_the_default_codebook_need_no_patterns(tmp_path, size):
    weights = design_codebook(Config().updated(beams={"size": size})).weights
    channels = np.exp(1j * np.outer(passing_psi(TIMES_S + 20), np.arange(64)))
    rows = np.c_[TIMES_S, 0.1 + abs(channels.conj() @ weights.T) ** 2]
    path = write_table(tmp_path / "s.csv", ["time_s", *beam_names(len(weights))], rows)
    (run,) = replay_sweeps(path, Config())
    assert len(run.labels) == len(weights) and np.nanmean(run.loss_db) < 0.5


def test_the_power_map_has_one_row_for_each_beam(tmp_path, command):
    sweeps, patterns = write_sweeps(tmp_path, "wide"), write_patterns(tmp_path)
    command("report", sweeps, "--patterns", patterns, "--out", "page.html")
    plot = Page(tmp_path / "page.html").plots["Chosen beam over the power map"]
    ticks = re.findall(r"\d+", plot.rpartition("time, s")[2])
    assert len(ticks) >= 3 and {int(tick) for tick in ticks} <= set(SECTORS)


def lab_table(folder):
    phases_deg = np.outer((np.arange(16) - 7.5) * 22.5, np.arange(8))
    header = ["beam", *(f"deg_{element}" for element in range(8))]
    return write_table(folder / "lab.csv", header, np.c_[SECTORS, phases_deg])


def powers_site(base, **beams):
    scene = {"report": "none", "duration_s": 1.0}
    array = {"antennas": 8, "rf_chains": 1}
    return base.updated(array=array, sounding={"kind": "powers"}, scene=scene, beams=beams)


@pytest.mark.parametrize("source", ["from 1", "up to 65535", "table", "table and patterns"])
def test_the_simulator_reads_beams_of_any_numbers(tmp_path, source):
    beams = {
        "from 1": {"first_index": 1},
        "up to 65535": {"first_index": 65520, "size": 16},
        "table": {"table": lab_table(tmp_path)},
        "table and patterns": {"table": lab_table(tmp_path), "patterns": write_patterns(tmp_path)},
    }
    config = powers_site(Config(), **beams[source])
    engine = Engine(config)
    steps = list(simulate(Scene(config), engine))
    decisions = np.concatenate([each for _, each in steps])
    assert (decisions["result"] < FIRST_REFUSAL).all()
    assert decisions["status"][-1] == Status.TRACKING
    gains = abs(engine.codebook.weights @ steps[-1][0].channel[0].conj()) ** 2
    assert gains[engine.codebook.labels == decisions["beam"][-1]] > 0.7 * gains.max()


def test_a_first_index_that_leaves_no_room_names_the_cure(tmp_path):
    config = powers_site(Config(), first_index=65521, size=16)
    lab = write_table(tmp_path / "lab.csv", ["deg_0", "deg_1"], [(0, k) for k in range(0, 160, 10)])
    for each in (config, config.updated(array={"antennas": 2}, beams={"table": lab})):
        with pytest.raises(InputError, match=r"first_index = 65521.*65520 or less"):
            export_codebook(each, tmp_path / "out.csv")


def test_the_daemon_its_recording_and_the_watch_keep_the_numbers(tmp_path, command):
    config = powers_site(LOCAL, table=lab_table(tmp_path))
    with Daemon(config, "drive") as daemon, RadioClient(daemon.config, lockstep=True) as client:
        LiveRadio(Scene(config), client, lockstep=True).run()
    decisions = np.concatenate([each.decisions for each in replay("drive.sigmf-meta")])
    assert len(decisions) >= 100 and set(decisions["beam"]) <= set(SECTORS)
    assert decisions["status"][-1] == Status.TRACKING
    assert decisions["beam"][-1] in (65535, 40000)  # far down the road, psi is near -pi

    fleet = Fleet(0.01, 0)
    fleet.update([Decisions(decisions[-1:], 1, 1, 0)], 0.5)
    screen = draw(fleet, Picture(Ground(config, None), False), 100, 24).plain
    assert f"[{decisions['beam'][-1]}]" in screen

    command("report", "drive.sigmf-meta", "--out", "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "the power-only tracker" in page and "robust" not in page
