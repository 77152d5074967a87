"""Channel estimates, reduced to their first strong path. `pytest -s` prints the streets' errors."""

import numpy as np
import pytest

from tests.rig import QUICK
from v2ihil.traces import matrices
from v2ihil.traces.delays import first_path
from v2ihil.traces.foreign import open_fitted
from v2ihil.traces.ranging import with_delays

SUBCARRIERS = 128
OFFSETS = (np.arange(SUBCARRIERS) - (SUBCARRIERS - 1) / 2) / SUBCARRIERS
"""Of the bandwidth, so that delays are in units of its inverse."""


def estimates(gains, psi_rad, delays, elements=16):
    steering = np.exp(1j * np.outer(np.arange(elements), psi_rad))
    return (steering * gains) @ np.exp(-2j * np.pi * np.outer(delays, OFFSETS))


def noise(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def snapshots_of(wide):
    return first_path(wide)[0]


def scanned_rad(snapshots):
    return 2 * np.pi * np.fft.fftfreq(8192)[np.abs(np.fft.fft(snapshots, 8192)).argmax(axis=1)]


ARRANGEMENTS = {
    "in order": lambda h: h,
    "guards": lambda h: np.pad(h, [(0, 0), (0, 0), (30, 34)]),
    "bins of an FFT": lambda h: np.fft.ifftshift(np.pad(h, [(0, 0), (0, 0), (32, 32)]), axes=2),
    "comb": lambda h: np.kron(h, [0, 1, 0, 0]),
    "comb with NaN": lambda h: np.kron(h, [1, np.nan]),
}


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
def test_the_first_strong_path_wins_at_any_timing_offset(arrangement):
    gains, psi_rad = [0.1, 0.5, 1], [-2, 0.7, 2]  # a weak forerunner, and a stronger reflection
    wide = [estimates(gains, psi_rad, np.add([0, 9, 21], t)) for t in np.arange(-130, 0, 3.3)]
    snapshots = snapshots_of(ARRANGEMENTS[arrangement](np.array(wide, np.complex64)))
    assert scanned_rad(snapshots) == pytest.approx(0.7, abs=0.005)
    assert np.abs(snapshots).mean(axis=1) == pytest.approx(0.5, rel=0.05)


def test_a_faint_path_is_found_and_noise_is_not_taken_for_an_earlier_one():
    wide = (
        estimates([0.8], [0.7], [40.4], 64)
        + noise(np.random.default_rng(0), 50, 64, SUBCARRIERS) * SUBCARRIERS**0.5
    )
    assert scanned_rad(snapshots_of(wide.astype(np.complex64))) == pytest.approx(0.7, abs=0.03)


def test_silent_and_spoilt_soundings_leave_the_others_alone():
    wide = np.array([estimates([1], [0.7], [5])] * 3, np.complex64)
    wide[0], wide[1, 3, 7] = 0, np.nan
    silent, spoilt, good = snapshots_of(wide)
    assert not silent.any() and np.isnan(spoilt).any()
    assert good == pytest.approx(np.exp(0.7j * np.arange(16)), abs=1e-3)


def delays_of(folder, sounding, **variables):
    """As a replay gives them to the engine: the values and their deviations, or None."""
    np.savez(folder / "a.npz", **variables)
    config = QUICK.updated(array={"antennas": 16}, sounding=sounding)
    trace, config = open_fitted(folder / "a.npz", config)
    given = [each for _, each in with_delays(trace, config.sounding)]
    return [
        None if given[0].get(name) is None else np.concatenate([each[name] for each in given])
        for name in ("delay_s", "delay_std_s")
    ]


@pytest.mark.parametrize("arrangement", ["guards", "bins of an FFT", "comb"])
@pytest.mark.parametrize("snr", [1, 1000])
def test_the_first_path_s_delay_is_followed_across_wraps_and_blocks(
    tmp_path, monkeypatch, arrangement, snr
):
    monkeypatch.setattr(matrices, "BLOCK_SAMPLES", 1 << 16)
    cells = -20 + 2.37 * np.arange(150)  # a crystal's drift, over nearly three periods
    wide = np.array([estimates([1, 1.5], [0.7, 2], [t, t + 11]) for t in cells])
    wide = wide * (np.arange(150) != 70)[:, None, None] * (4 * snr) ** 0.5
    wide += SUBCARRIERS**0.5 * noise(np.random.default_rng(1), *wide.shape)
    found_s, stds_s = delays_of(
        tmp_path, {"subcarrier_spacing_hz": 120e3}, h=ARRANGEMENTS[arrangement](wide)
    )
    cell_s = 1 / (120e3 * SUBCARRIERS * (4 if arrangement == "comb" else 1))
    errors = np.delete((found_s - cell_s * cells) / stds_s, 70)
    assert np.isnan(found_s[70]) and np.mean(np.abs(errors) < 2) > 0.9
    assert np.median(stds_s) < 0.12 * cell_s


def test_estimates_give_delays_only_when_asked_and_halve_a_round_trip(tmp_path, caplog):
    wide, asked = np.array([estimates([1], [0.7], [32])] * 3), {"subcarrier_spacing_hz": 1e6}
    time_s = np.arange(3) / 100

    def found_s(sounding, h=wide):
        return delays_of(tmp_path, sounding, h=h, time_s=time_s)[0]

    assert found_s({}) is None and not caplog.text
    assert found_s({"timing": "locked"}) is None and "subcarrier_spacing_hz" in caplog.text
    assert found_s(asked) == pytest.approx(250e-9, rel=0.01)
    assert found_s(asked | {"timing": "round-trip"}) == pytest.approx(125e-9, rel=0.01)
    assert found_s(asked | {"conjugate": True}, wide.conj()) == pytest.approx(250e-9, rel=0.01)


def test_a_file_s_own_delays_are_taken_if_they_name_their_unit(tmp_path):
    h, values = np.ones((5, 16), complex), np.array([50, 51, np.nan, 53, 54])
    found_s, stds_s = delays_of(tmp_path, {}, h=h, delay_ns=values, delay_std_s=np.full(5, 2e-9))
    assert found_s == pytest.approx(1e-9 * values, nan_ok=True) and (stds_s == 2e-9).all()
    assert delays_of(tmp_path, {}, h=h, delay=values) == [None, None]


def line_of_sight_instants(folder):
    """Each path's gain, psi and delay at 400 MHz, and the car's psi, for lines of 64 at 0 dBm."""
    rays, units = (
        np.loadtxt(folder / name, delimiter=",", skiprows=1) for name in ("rays.csv", "units.csv")
    )
    for unit, x_m, y_m, height_m, mounting_rad in units:
        own = rays[rays[:, 0] == unit]
        for time_s in np.unique(own[:, 1])[::10]:
            _, _, car_x, car_y, gain_db, phase, azimuth, elevation, delay_ns = own[
                own[:, 1] == time_s
            ].T
            car = complex(car_x[0] - x_m, car_y[0] - y_m) * np.exp(-1j * mounting_rad)
            range_m = np.hypot(abs(car), height_m)
            if abs(0.2998 * delay_ns.min() - range_m) < 0.1:
                ray = np.cos(np.radians(elevation)) * np.exp(
                    1j * (np.radians(azimuth) - mounting_rad)
                )
                gains = 10 ** ((gain_db + 101) / 20) * np.exp(1j * np.radians(phase))
                gains *= np.sqrt(np.maximum(ray.imag, 10**-2.5))
                yield gains, np.pi * ray.real, 0.4 * delay_ns, np.pi * car.real / range_m


@pytest.mark.parametrize("scene", ["canyon", "roundabout"])
def test_at_400_mhz_the_first_path_has_a_truer_angle_than_the_narrow_band(shared_data, scene):
    random, errors_rad = np.random.default_rng(0), []
    for gains, psi_rad, delays, true_rad in line_of_sight_instants(shared_data / "streets" / scene):
        narrow = estimates(gains, psi_rad, 0 * delays, 64)[:, 0] + noise(random, 64)
        # The same energy, spread over the band.
        wide = estimates(gains, psi_rad, delays, 64) + SUBCARRIERS**0.5 * noise(
            random, 64, SUBCARRIERS
        )
        found_rad = scanned_rad([narrow, *snapshots_of(wide[None].astype(np.complex64))])
        errors_rad.append(np.abs(np.angle(np.exp(1j * (found_rad - true_rad)))))
    narrow_rad, first_rad = np.median(errors_rad, axis=0)
    print(f"{scene}: median error of psi {first_rad:.4f} rad, narrowband {narrow_rad:.4f} rad")
    assert first_rad < 0.8 * narrow_rad
