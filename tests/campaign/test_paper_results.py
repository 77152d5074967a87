"""The headline figures of docs/paper.md, on fewer drives."""

import re
import tomllib

import numpy as np
import pytest
from PIL import Image

from tests.conftest import ROOT
from tools.paper.__main__ import PARTS
from tools.paper.bound import posterior_bound, psi_information
from tools.paper.common import Run, record
from v2ihil import evaluate

DFT = {"design": "dft"}


def hold(speed, **beams):
    """The rows of the rate design and of the paper's better one."""
    tables = tomllib.loads((ROOT / "examples" / "campaigns" / "hold.toml").read_text())
    tables["cases"] = {speed: tables["cases"][speed]}
    tables["beams"] |= beams
    tables["sweep"] = {"beams.design": ["rate", "paper-multi"]}
    return evaluate(tables, drives=20, workers=1).rows


@pytest.mark.parametrize("beams", [{}, {"size": 96}], ids=["default", "the paper's size"])
def test_the_rate_book_reaches_8_2_bits_and_1_percent_outage_with_real_tracking(beams):
    ours, paper = hold("60 km/h", **beams)
    assert 8.2 <= ours["los_rate_bps_hz_low"] < 8.40  # the best beam for each hold gives 8.40
    assert ours["los_outage_high"] <= 0.01
    assert paper["los_rate_bps_hz"] == pytest.approx(7.65, abs=0.1)
    assert paper["los_outage"] == pytest.approx(0.115, abs=0.015)


@pytest.mark.parametrize("speed", ["30 km/h", "120 km/h"])
def test_the_same_book_beats_the_papers_at_other_speeds(speed):
    ours, paper = hold(speed)
    for prefix in ("", "los_"):
        assert ours[f"{prefix}rate_bps_hz"] > paper[f"{prefix}rate_bps_hz"] + 0.05
        assert ours[f"{prefix}outage_high"] < paper[f"{prefix}outage_low"]


@pytest.mark.parametrize("gain_is_known", [True, False])
def test_information_on_psi_is_that_of_the_numerical_fisher_matrix(gain_is_known):
    def mean(psi_rad, real, imaginary):
        return (real + 1j * imaginary) * np.exp(1j * psi_rad * np.arange(12))

    at = np.array([0.3, 0.6, 0.8])
    slopes = np.array([(mean(*at + d) - mean(*at - d)) / 2e-6 for d in 1e-6 * np.eye(3)])
    fisher = 2 * (slopes.conj() @ slopes.T).real
    expected = fisher[0, 0] if gain_is_known else 1 / np.linalg.inv(fisher)[0, 0]
    assert psi_information(12, gain_is_known) == pytest.approx(expected)


def test_the_bound_without_signal_is_the_spread_of_the_cars():
    drives = record(
        2000, beams=DFT, scene={"power_dbm": -200, "soundings": False, "duration_s": 0.3}
    )
    assert posterior_bound(drives, True)[-1] == pytest.approx(drives.true[-1].var(axis=0), rel=0.1)


def test_the_acceleration_estimator_ends_near_its_bound():
    drives = record(200, beams=DFT, tracker={"kind": "paper"})
    variance = np.var(drives.estimate[-1, :, 3] - drives.true[-1, :, 3])
    assert 0.75 < variance / drives.accel_variance[-1].mean() < 1.35
    assert 0.75 < variance / posterior_bound(drives, True)[-1, 3] < 1.35


@pytest.mark.parametrize("power_dbm", [0, -20])
def test_robusts_error_is_near_the_posterior_bound(power_dbm):
    drives = record(150, beams=DFT, scene={"power_dbm": power_dbm})
    ratio = np.sqrt(np.mean(drives.rmse[:, 0] ** 2) / posterior_bound(drives, False)[:, 0].mean())
    assert 0.95 < ratio < 1.5


def test_the_patterns_are_drawn_and_resemble_the_ideal_ones(tmp_path, capsys):
    PARTS["patterns"](Run(tmp_path, tmp_path, drives=2))
    assert Image.open(tmp_path / "paper-patterns.png").width == 900
    assert float(re.search(r"actual: (\S+) to", capsys.readouterr().out)[1]) > 0.85
