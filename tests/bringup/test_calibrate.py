import numpy as np
import pytest

from tests.bringup.bench import ANGLE_DEG, Bench, command, settings
from tests.live import write_settings
from v2ihil import InputError, calibrate, design_codebook, diagnose
from v2ihil.files.calibration import read_calibration


def errors(config, seed, rms_deg=30):
    phase, level = np.random.default_rng(seed).standard_normal((2, config.array.antennas))
    return 10 ** (level / 20) * np.exp(1j * np.radians(rms_deg) * phase / phase.std())


def loss_db(true, estimated):
    """Of phase shifters that are set by the estimate, against those set by the truth."""
    steered = true * np.exp(-1j * np.angle(estimated))
    return 20 * np.log10(np.abs(true).sum() / abs(steered.sum()))


def codebook_gain_db(config, bench):
    """The best beam on the true array, averaged over directions other than the source's too."""
    book = design_codebook(config)
    analog = np.exp(2j * np.pi * book.codes / 2**config.array.phase_bits)
    weights = np.einsum("qn,qnm->qm", book.digital, analog)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    waves = bench.wave(config.array, np.linspace(-60, 60, 601))
    return 10 * np.log10(np.mean(np.max(np.abs(waves.conj() @ weights.T) ** 2, axis=1)))


def test_thirty_degrees_of_phase_error_come_back_to_within_a_fifth_of_a_decibel(tmp_path):
    config = settings("paper")
    gains = np.exp(1j * np.angle(errors(config, 0)))
    bench = Bench(gains=gains, soundings=2000, snr_db=0)
    calibrate(bench.record(tmp_path, config), angle_deg=ANGLE_DEG).save(tmp_path / "elements.csv")
    calibrated = config.updated(array={"calibration": tmp_path / "elements.csv"})
    perfect_db = codebook_gain_db(config, Bench())
    before_db, after_db = (perfect_db - codebook_gain_db(c, bench) for c in (config, calibrated))
    print(f"loss before {before_db:.2f} dB, after {after_db:.2f} dB")
    assert before_db > 0.9
    assert after_db < 0.2


@pytest.mark.parametrize(
    ("shape", "rms_deg", "kind"),
    [
        ("sub", 30, "chains"),
        ("single", 30, "chains"),
        ("odd", 30, "snapshot"),
        ("full", 300, "chains"),
        ("cn0566", 300, "chains"),
        ("single", 300, "chains"),
    ],
)
def test_any_array_with_a_dead_element(tmp_path, shape, rms_deg, kind):
    config = settings(shape, sounding={"kind": kind})
    gains = errors(config, rms_deg, rms_deg)
    gains[2] = 0
    bench = Bench(gains=gains, soundings=1500 if shape == "single" else 600)
    found = calibrate(bench.record(tmp_path, config), angle_deg=ANGLE_DEG)
    assert loss_db(gains, found.gains) < 0.1
    assert np.flatnonzero(found.gains == 0).tolist() == [2]
    levels_db = 20 * np.log10(np.abs(found.gains[gains != 0] / gains[gains != 0]))
    assert levels_db.std() < 0.8


@pytest.mark.parametrize("shape", ["full", "sub"])
def test_the_doctor_is_content_after_calibration_with_chain_phases_and_gains(tmp_path, shape):
    config = settings(shape)
    bench = Bench(gains=errors(config, 3), chain_phases_rad={1: 2.0})
    bench.spoil = lambda samples, *_: samples * [1, 1, 0.5, 1]
    found = calibrate(bench.record(tmp_path, config), angle_deg=ANGLE_DEG)
    assert found.chain_phases_rad == pytest.approx(
        (0, 2, 0, 0) if shape == "full" else (), abs=0.05
    )
    assert found.chain_gains_db == pytest.approx((0, 0, -6, 0) if shape == "full" else (), abs=0.4)
    found.save(tmp_path / "elements.csv")
    array = {"calibration": tmp_path / "elements.csv", "chain_phases_rad": found.chain_phases_rad}
    array["chain_gains_db"] = found.chain_gains_db
    bench.seed, bench.angle_deg = 1, -35
    assert not diagnose(bench.record(tmp_path, config.updated(array=array)), angle_deg=-35).findings


def test_the_command_places_the_source_by_the_mounting_angle(tmp_path):
    """From 4 m up, (3, 0) lies 3/5 along x, and 3/10 along an array turned by 60 degrees."""
    out = tmp_path / "elements.csv"
    array = {"mounting_angle_rad": np.pi / 3, "reversed": True, "calibration": out}
    config = settings("odd", array=array, road={"rsu_height_m": 4}, sounding={"swap_iq": True})
    gains = errors(config, 4)
    gains[7] = 0
    bench = Bench(gains=gains, angle_deg=np.degrees(np.arcsin(0.3)), reversed=True, swapped=True)
    site = write_settings(tmp_path / "site.toml", config)
    trace = bench.save(tmp_path, config)
    printed = command("calibrate", trace, "--config", site, "--at=3,0", "--out", out)
    assert "Dead elements, marked in the table: [7]." in printed
    read = read_calibration(out, 12)
    assert read[7] == 0
    assert loss_db(gains, read) < 0.01


@pytest.mark.parametrize(
    ("shape", "planted", "cause"),
    [
        ("odd", {"swapped": True}, "swap_iq = true"),
        ("odd", {"reversed": True}, "appears at"),
        ("odd", {"delay_periods": 2}, "lead_periods = 2"),
        ("odd", {"clipped_chain": 1}, "clipped"),
        ("odd", {"snr_db": -15}, "too weak"),
        ("odd", {"angle_deg": np.linspace(20, 30, 600)}, "moved"),
        ("single", {"soundings": 60}, "needs at least 128"),
        ({"antennas": 8, "rf_chains": 1, "phase_bits": 1}, {}, "1-bit"),
    ],
)
def test_soundings_that_cannot_determine_it_are_refused(tmp_path, shape, planted, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(Bench(**planted).record(tmp_path, settings(shape)), angle_deg=ANGLE_DEG)


def test_the_table_as_a_spreadsheet_saves_it(tmp_path):
    rows = (
        "My array\r\n\r\nPhase (deg);Element;Gain (dB)\r\n90;2;0\r\n0;3;-100\r\n-180,0;1;-20,00\r\n"
    )
    (tmp_path / "table.csv").write_text(rows, encoding="utf-16")
    assert read_calibration(tmp_path / "table.csv", 3) == pytest.approx([-0.1, 1j, 0], abs=1e-7)
    (tmp_path / "table.csv").write_text(rows.replace("-20,00", "-120"))
    with pytest.raises(InputError, match="fewer than two"):
        read_calibration(tmp_path / "table.csv", 3)
