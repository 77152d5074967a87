"""Readings of power as real radios give them: late, from a circle of panels, oddly numbered."""

import numpy as np
import pytest

from tests.power_rig import array_gains, array_patterns, engine_for, follow, write_table
from v2ihil.beams.patterns import Patterns
from v2ihil.config import Config
from v2ihil.core.records import FIRST_REFUSAL, SOUNDING, Status
from v2ihil.engine import Engine

PERIOD_S = 0.1


def bell_gains(angles_deg, peaks_deg):
    """Directions x beams, for beams 10 degrees wide."""
    off_deg = (np.subtract.outer(angles_deg, peaks_deg) + 180) % 360 - 180
    return 0.001 + 0.5 ** ((off_deg / 5) ** 2)


def applied_loss_db(tmp_path, peaks_deg, table_deg, path_deg, lead):
    """For a radio that applies each beam and plan `lead` periods after the sounding."""
    header = ["angle_deg", *(f"beam_{beam}" for beam in range(len(peaks_deg)))]
    table = write_table(
        tmp_path / "patterns.csv", header, np.c_[table_deg, bell_gains(table_deg, peaks_deg)]
    )
    sounding = {"kind": "powers", "period_s": PERIOD_S, "lead_periods": lead}
    engine = Engine(Config().updated(sounding=sounding, beams={"patterns": table}))
    random, gains = np.random.default_rng(0), bell_gains(path_deg, peaks_deg)
    plans, beams = [np.arange(len(peaks_deg))] * lead, []
    for step, row in enumerate(gains):
        read = row[plans[step]] * random.lognormal(0, 0.05, len(plans[step]))
        beams.append(engine.step(step * PERIOD_S, read + 1j * plans[step]).beam)
        plans.append(engine.codes.ravel().copy())
    got = gains[np.arange(lead, len(gains)), beams[:-lead]]
    return 10 * np.log10(gains[lead:].max(axis=1) / got)[10:].mean()


@pytest.mark.parametrize("lead", [1, 2, 3])
def test_the_beam_is_for_the_period_in_which_it_is_applied(tmp_path, lead):
    """A beam that was two periods stale would be 4 degrees off, and lose 2 dB."""
    peaks_deg, path_deg = np.linspace(-60, 60, 48), np.arange(48, -48, -2.0)
    assert applied_loss_db(tmp_path, peaks_deg, np.arange(-89, 90), path_deg, lead) < 0.5


@pytest.mark.parametrize("turn_deg", [1.5, -1.5])
def test_follows_a_car_all_the_way_round_a_circle_of_panels(tmp_path, turn_deg):
    peaks_deg, path_deg = np.arange(-180, 180, 3), 30 + turn_deg * np.arange(280)
    assert applied_loss_db(tmp_path, peaks_deg, np.arange(-180, 180), path_deg, 1) < 0.3


def test_the_beams_numbers_change_nothing_but_the_numbers():
    labels = np.r_[1:12, 59:63, 4000].astype(np.uint16)
    powers = array_gains(np.linspace(-2.5, 2.5, 200), 16, 16) + 1e-3
    plain = follow(engine_for(array_patterns(16)), powers)
    engine = engine_for(Patterns(array_patterns(16).gains, labels))
    engine.step(-0.01)
    beams = []
    for step, row in enumerate(powers):
        asked = engine.codes.ravel().copy()
        beams.append(engine.step(step * 0.01, row[labels.searchsorted(asked)] + 1j * asked).beam)
    assert plain.status[-1] == Status.TRACKING
    assert beams == labels[plain.beam].tolist()


@pytest.mark.parametrize("first_label", [0, 1])
def test_zeros_with_no_plan_only_ask_for_one(first_label):
    labels = np.arange(16, dtype=np.uint16) + first_label
    engine = engine_for(Patterns(array_patterns(16).gains, labels))
    (decision,) = engine.step_batch(np.zeros(1, SOUNDING), np.zeros((1, 4), np.complex64))
    assert decision["result"] < FIRST_REFUSAL
    assert decision["plan"]
    assert len(set(engine.codes.ravel()) & set(labels)) == 4
