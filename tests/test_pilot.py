import numpy as np
import pytest
from scipy.stats import gamma

from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.pilot import pilot_stage
from v2ihil.sim.blocks import make_blocks

ZADOFF_CHU, SRS = {"kind": "zadoff-chu"}, {"kind": "srs"}
TONE = {"kind": "tone", "sample_rate_hz": 30e6}
FIVE_PPM_HZ = 140e3
BOTH = pytest.mark.parametrize("pilot", [ZADOFF_CHU, SRS], ids=["zadoff-chu", "srs"])


@pytest.fixture
def random():
    return np.random.default_rng(5)


def site(pilot, chains=4, **scene):
    return Config().updated(pilot=pilot, array={"rf_chains": chains}, scene=scene)


def channels(random, count, chains=4):
    return np.exp(2j * np.pi * random.random((count, chains)))


def decibels(ratio):
    return 10 * np.log10(ratio)


def loss_db(samples, sent, ideal_noise):
    """Of the SNR of samples against an ideal correlator's. Their common phase is free."""
    common = np.mean(samples * sent.conj(), axis=1, keepdims=True)
    noise = np.mean(np.abs(samples - common * sent) ** 2) * 4 / 3
    return -decibels(np.mean(np.abs(common)) ** 2 / noise * ideal_noise)


def detected_share(samples, noise):
    """The share of soundings that pass a detector with 1% of false alarms."""
    return np.mean(np.sum(np.abs(samples) ** 2, axis=1) / noise > gamma.isf(0.01, samples.shape[1]))


def test_the_stage_is_off_by_default():
    assert pilot_stage(Config()) is None


@pytest.mark.parametrize(
    ("pilot", "offset_hz"),
    [
        (ZADOFF_CHU, FIVE_PPM_HZ),
        (ZADOFF_CHU | {"sample_rate_hz": 30.72e6}, -FIVE_PPM_HZ),
        (TONE, 3e6),
        (TONE | {"length": 777}, -14.99e6),
        (TONE, 60e3),
        (ZADOFF_CHU | {"root": 1, "max_offset_hz": 1e5}, 7e4),
        (ZADOFF_CHU | {"length": 139, "root": 70, "max_offset_hz": 2e6}, -1.3e6),
        (ZADOFF_CHU | {"length": 63, "max_offset_hz": 4e5}, 4e5),
        (ZADOFF_CHU | {"length": 256, "root": 7, "max_delay_samples": 0}, 0),
        (SRS, -9e3),
        (SRS | {"comb": 4, "group": 7, "max_offset_hz": 6e4}, 5e4),
        (SRS | {"fft_size": 256, "length": 72, "sequence": 1, "first_subcarrier": -101}, 0),
    ],
)
def test_snr_is_within_half_a_decibel_of_an_ideal_correlator(pilot, offset_hz, random):
    """The delays are spread over the whole span, fractions of a sample included."""
    config = site(pilot, carrier_offset_hz=offset_hz, block_format="int16")
    sent, ideal_noise = channels(random, 300), 0.03
    shifts = random.integers(config.pilot.cyclic_shifts, size=len(sent))
    blocks = make_blocks(config, sent, ideal_noise, shifts, random)
    samples, _ = pilot_stage(config).measure(blocks, shifts)
    assert abs(loss_db(samples, sent, ideal_noise)) < 0.5


@pytest.mark.parametrize(("comb", "early"), [(2, 0.5), (2, 8), (4, 8)])
def test_an_early_srs_is_within_half_a_decibel(comb, early, random):
    """The end of its block then holds the next symbol."""
    config = site(SRS | {"comb": comb}, pilot_delay_samples=-early)
    sent, shifts = channels(random, 300), random.integers(8, size=300)
    blocks = make_blocks(config, sent, 0.03, shifts, random)
    blocks[:, -int(np.ceil(early)) :] = blocks[::-1, 100 : 100 + int(np.ceil(early))]
    assert loss_db(pilot_stage(config).measure(blocks, shifts)[0], sent, 0.03) < 0.5


@pytest.mark.parametrize(
    ("pilot", "lines_hz"),
    [
        (ZADOFF_CHU, [0]),
        (ZADOFF_CHU, [1.5e6]),
        (ZADOFF_CHU, [0, 50e3]),
        (ZADOFF_CHU, [0, -61.4e6, 23.3e6]),
        (SRS, [0]),
        (SRS, [0, 2.41e6]),
        (TONE, [0]),
        (TONE | {"spurs_hz": [-7e6]}, [0, -7.005e6]),
    ],
)
def test_dc_and_spurs_30_db_over_the_noise_cost_under_half_a_decibel(pilot, lines_hz, random):
    config = site(pilot, carrier_offset_hz=3e6 if pilot["kind"] == "tone" else 9e3)
    sent = channels(random, 200)
    blocks = make_blocks(config, sent, 0.03, None, random)
    time_s, amplitude = (
        np.arange(blocks.shape[1]) / config.pilot.sample_rate_hz,
        31.7 * blocks.std(),
    )
    for line_hz in lines_hz:
        line = amplitude * np.exp(2j * np.pi * line_hz * time_s)
        blocks = blocks + line[:, None] * channels(random, 200)[:, None]
    samples, noise = pilot_stage(config).measure(blocks)
    assert loss_db(samples, sent, 0.03) < 0.5
    assert abs(decibels(noise.mean() / 0.03)) < 0.6


def test_the_subcarriers_of_a_narrow_srs_are_no_spurs(random):
    config, sent = site(SRS | {"length": 36}, pilot_delay_samples=0), channels(random, 4)
    samples, _ = pilot_stage(config).measure(make_blocks(config, sent, 0, None, random))
    np.testing.assert_allclose(np.abs(samples), 1, atol=0.035)  # one subcarrier is at DC


@pytest.mark.parametrize(("pilot", "offset_hz"), [(ZADOFF_CHU, 1e5), (SRS, 5e3), (TONE, 3e6)])
def test_a_followed_pilot_is_detected_where_a_fresh_search_misses_it(pilot, offset_hz, random):
    """At 11 dB summed over the chains, an ideal correlator's detector passes 90%."""
    config = site(pilot, carrier_offset_hz=offset_hz, pilot_delay_samples=20.3)
    sent = channels(random, 220) * np.repeat([3, 1], [20, 200])[:, None]
    blocks, stage = make_blocks(config, sent, 4 / 10**1.1, None, random), pilot_stage(config)
    followed, afresh = stage.measure(blocks, vehicles=[7] * 220), stage.measure(blocks[20:])
    assert detected_share(followed[0][20:], followed[1][20:]) > 0.78
    assert detected_share(*afresh) < 0.62


def test_following_loses_nothing_where_the_delay_is_new_in_every_block(random):
    """Each car is heard in a few blocks only, as while the beams search for it."""
    config, is_detected = site(ZADOFF_CHU | {"length": 139}), np.arange(3000) % 4 == 0
    blocks = make_blocks(config, channels(random, 3000) * is_detected[:, None], 0.25, None, random)
    followed, afresh = (
        detected_share(
            *(each[is_detected] for each in pilot_stage(config).measure(blocks, vehicles=cars))
        )
        for cars in (np.arange(3000) // 60, None)
    )
    assert followed > afresh - 0.03 > 0.5


def test_each_car_keeps_its_own_offset(random):
    offsets_hz, stage = {3: 120e3, 2**32 - 1: -70e3, 9: 0}, pilot_stage(site(ZADOFF_CHU))
    for _ in range(5):
        for vehicle, offset_hz in offsets_hz.items():
            config = site(ZADOFF_CHU, carrier_offset_hz=offset_hz)
            blocks = make_blocks(config, channels(random, 1), 1e-4, None, random)
            samples, _ = stage.measure(blocks, vehicles=[vehicle])
            np.testing.assert_allclose(np.abs(samples), 1, atol=0.04)
            assert stage.offset_hz(vehicle) == pytest.approx(offset_hz, abs=1e3)
    assert np.isnan(stage.offset_hz(4))


def test_new_cars_beyond_the_table_do_not_evict_a_live_one(random):
    config = site(TONE | {"length": 64}, carrier_offset_hz=5e6).updated(tracker={"max_vehicles": 2})
    stage, block = pilot_stage(config), make_blocks(config, channels(random, 1), 1e-4, None, random)
    stage.measure(block, vehicles=[0])
    vehicles = np.arange(200) * (np.arange(200) % 2)
    stage.measure(0 * block, block_of=np.zeros(200, int), vehicles=vehicles)
    assert stage.offset_hz(0) == pytest.approx(5e6, abs=1e4)


def test_an_offset_that_a_delay_can_mimic_is_not_reported(random):
    """With root 1, a sample of delay is one cycle of offset."""
    config = site(ZADOFF_CHU | {"root": 1}, carrier_offset_hz=7e4)
    stage, sent = pilot_stage(config), channels(random, 300)
    samples, _ = stage.measure(make_blocks(config, sent, 0.03, None, random), vehicles=[0] * 300)
    assert loss_db(samples, sent, 0.03) < 0.5 and np.isnan(stage.offset_hz(0))


def test_a_retuned_oscillator_is_found_again(random):
    sent, stage = channels(random, 70), pilot_stage(site(ZADOFF_CHU))
    for offset_hz in (130e3, -130e3):
        blocks = make_blocks(
            site(ZADOFF_CHU, carrier_offset_hz=offset_hz), sent, 1e-3, None, random
        )
        samples, _ = stage.measure(blocks, vehicles=[0] * 70)
    np.testing.assert_allclose(np.abs(samples[64:]), 1, atol=0.1)
    assert stage.offset_hz(0) == pytest.approx(-130e3, abs=3e3)


def followed_delays(pilot, delays, noise, random, shift=0):
    """In samples: each block's delay as the stage gives it, and its deviation."""
    stage, found = pilot_stage(site(pilot)), []
    for delay in delays:
        config = site(pilot, pilot_delay_samples=delay)
        blocks = make_blocks(config, channels(random, 1), noise, shift, random)
        stage.measure(blocks, [shift], vehicles=[0])
        found.append(stage.delay_s(0))
    return np.transpose(found) * config.pilot.sample_rate_hz


@pytest.mark.parametrize("noise", [1e-5, 0.05])
@pytest.mark.parametrize(("pilot", "shift"), [(ZADOFF_CHU, 0), ({"kind": "srs"}, 3)])
def test_a_delay_is_as_good_as_stated_and_comes_back_after_a_step(pilot, shift, noise, random):
    delays = 20 - 0.083 * np.arange(150) + 8 * (np.arange(150) >= 75)
    found, stds = followed_delays(pilot, delays, noise, random, shift)
    is_given = np.isfinite(found)
    assert is_given[5:75].mean() > 0.95 and not is_given[75] and is_given[100:].mean() > 0.95
    errors = ((found - delays) / stds)[is_given]
    assert np.sqrt(np.mean(errors**2)) < 1.4 and np.nanmedian(stds) < 0.1


def test_no_delay_is_given_for_blocks_cut_at_random_nor_for_noise_or_a_tone(random):
    assert np.isnan(followed_delays(ZADOFF_CHU, random.uniform(0, 64, 100), 1e-3, random)).all()
    assert np.isnan(followed_delays(ZADOFF_CHU, np.full(100, 9.0), 1e4, random)).all()
    config = site(TONE, carrier_offset_hz=3e6)
    stage = pilot_stage(config)
    stage.measure(make_blocks(config, channels(random, 9), 1e-3, None, random), vehicles=[0] * 9)
    assert np.isnan(stage.delay_s(0)).all()


def test_a_repeated_pilot_is_followed_as_the_sample_clocks_slip(random):
    """By 6.1 samples a block, which is 5 ppm of 122.88 MS/s over 10 ms. It wraps nine times."""
    n = np.arange(139)
    spectrum = np.fft.fft(np.exp(-1j * np.pi * 25 * n * (n + 1) / 139))
    slips = np.exp(-2j * np.pi * np.outer(6.1 * np.arange(220), np.fft.fftfreq(139)))
    waveforms = np.tile(np.fft.ifft(spectrum * slips), 2)[:, :277, None]
    sent = channels(random, 220) * np.repeat([5, 1], [40, 180])[:, None]
    noise = random.normal(0, np.sqrt(139 * 2 / 10**1.1), (220, 277, 4, 2)) @ [1, 1j]
    stage = pilot_stage(site(ZADOFF_CHU | {"length": 139, "max_delay_samples": 138}))
    samples, noise = stage.measure(waveforms * sent[:, None] + noise, vehicles=[0] * 220)
    assert detected_share(samples[40:], noise[40:]) > 0.75
    stage = pilot_stage(site(ZADOFF_CHU | {"length": 139, "max_delay_samples": 138}))
    stage.measure(waveforms * sent[:, None], vehicles=[0] * 220)
    assert stage.delay_s(0)[0] * 122.88e6 == pytest.approx(6.1 * 219, abs=0.1)


@pytest.mark.parametrize("conjugate", [False, True])
def test_a_tone_is_followed_as_it_drifts_across_the_band(conjugate, random):
    offsets_hz, sent = np.linspace(-14e6, 14.1e6, 200), channels(random, 200)
    tones = np.exp(2j * np.pi * np.outer(offsets_hz / 30e6, np.arange(1024)))[..., None]
    blocks = tones * sent[:, None] + random.normal(0, np.sqrt(0.03 * 512), (200, 1024, 4, 2)) @ [
        1,
        1j,
    ]
    stage = pilot_stage(site(TONE).updated(sounding={"conjugate": conjugate}))
    samples, _ = stage.measure(blocks, vehicles=[0] * 200)
    assert loss_db(samples, sent, 0.03) < 0.5
    assert stage.offset_hz(0) == pytest.approx(-14.1e6 if conjugate else 14.1e6, abs=3e3)


def test_a_given_max_offset_limits_the_search_and_settings_survive_a_dump():
    for pilot, span_hz in [
        (ZADOFF_CHU, FIVE_PPM_HZ),
        (ZADOFF_CHU | {"max_offset_hz": 1e4}, 1e4),
        (ZADOFF_CHU | {"sample_rate_hz": 8.39e6}, 8e4),
        (SRS, 1e4),
        (TONE, 15e6),
    ]:
        config = site(pilot)
        assert config.pilot.offset_span_hz == span_hz
        assert Config(**config.model_dump()).pilot.offset_span_hz == span_hz
    assert site(ZADOFF_CHU).updated(pilot={"max_offset_hz": 5e3}).pilot.offset_span_hz == 5e3


@BOTH
@pytest.mark.parametrize("delay", [0, 0.25, 7.5, 13.9, 32])
def test_a_clean_pilot_gives_back_the_channel(pilot, delay, random):
    config = site(pilot, pilot_delay_samples=delay, carrier_offset_hz=8e3)
    sent, shifts = channels(random, 8) * [1, 0.5, 2, 0], np.arange(8) % config.pilot.cyclic_shifts
    samples, _ = pilot_stage(config).measure(make_blocks(config, sent, 0, shifts, random), shifts)
    np.testing.assert_allclose(samples, sent, atol=0.02)


@BOTH
@pytest.mark.parametrize("scale", [1e-12, 1, 1e8])
def test_noise_power_is_that_of_one_chain_sample(pilot, scale, random):
    config = site(pilot)
    blocks = make_blocks(config, channels(random, 30) * scale, 0.003 * scale**2, None, random)
    _, noise = pilot_stage(config).measure(blocks)
    assert abs(decibels(noise.mean() / (0.003 * scale**2))) < 0.4


@pytest.mark.parametrize("chains", [1, 4])
@pytest.mark.parametrize(
    "pilot",
    [
        ZADOFF_CHU | {"length": 139, "max_offset_hz": 4e5},
        SRS | {"fft_size": 256},
        TONE | {"length": 128},
    ],
)
def test_noise_alone_looks_no_stronger_than_with_no_search(pilot, chains, random):
    config = site(pilot, chains, carrier_offset_hz=1)
    blocks = make_blocks(config, np.zeros((2000, chains)), 1, None, random)
    samples, noise = pilot_stage(config).measure(blocks)
    power = np.sum(np.abs(samples) ** 2, axis=1)
    assert 1.3 < noise.mean() < 1.7
    assert 0.6 < np.mean(power / noise) / chains < 1.15
    assert np.mean(power / noise > gamma.isf(0.01, chains)) < 0.016


def test_following_a_car_adds_no_false_alarms_while_it_is_blocked(random):
    config = site(ZADOFF_CHU | {"length": 139}, pilot_delay_samples=9.4)
    is_blocked = np.arange(3000) % 20 > 0
    blocks = make_blocks(
        config, 10 * channels(random, 3000) * ~is_blocked[:, None], 1, None, random
    )
    samples, noise = pilot_stage(config).measure(blocks, vehicles=[0] * 3000)
    assert detected_share(samples[is_blocked], noise[is_blocked]) < 0.016


@pytest.mark.parametrize("comb", [2, 4])
def test_cars_in_one_block_are_told_apart_by_cyclic_shift(comb, random):
    config = site(SRS | {"comb": comb})
    shifts = np.arange(config.pilot.cyclic_shifts)
    sent = channels(random, len(shifts))
    block = make_blocks(config, sent, 1e-5, shifts, random).sum(axis=0, keepdims=True)
    samples, _ = pilot_stage(config).measure(block, shifts, np.zeros_like(shifts))
    np.testing.assert_allclose(samples, sent, atol=0.15)


def test_a_strong_car_is_not_taken_for_a_car_on_another_shift(random):
    config = site(SRS, carrier_offset_hz=1e4)
    blocks = make_blocks(config, channels(random, 100), 1e-6, 0, random)
    block_of, other = np.divmod(np.arange(700), 7)
    samples, noise = pilot_stage(config).measure(blocks, other + 1, block_of)
    assert np.max(np.sum(np.abs(samples) ** 2, axis=1) / noise) < gamma.isf(1e-3, 4)


def test_a_pilot_sent_without_pause_is_found_at_any_phase():
    n = np.arange(139)
    period = np.exp(-1j * np.pi * 25 * n * (n + 1) / 139)
    blocks = np.array([np.resize(np.roll(period, start), 277) for start in n])
    stage = pilot_stage(site(ZADOFF_CHU | {"length": 139, "max_delay_samples": 138}, chains=1))
    np.testing.assert_allclose(np.abs(stage.measure(blocks[..., None])[0]), 1, atol=0.01)


def test_the_srs_is_the_one_in_the_standard():
    """48 subcarriers: N_zc = 47, and group 9 with v = 0 gives q = floor(470 / 31 + 1/2) = 15."""
    n = np.arange(48)
    m = n % 47
    grid = np.zeros(256, complex)
    grid[-95 + 4 * n] = np.exp(2j * np.pi * 5 / 12 * n - 1j * np.pi * 15 * m * (m + 1) / 47)
    block = np.fft.ifft(grid) * 256 / np.sqrt(48)
    pilot = SRS | {"fft_size": 256, "comb": 4, "length": 48, "group": 9, "first_subcarrier": -95}
    samples, _ = pilot_stage(site(pilot, chains=1)).measure(block[None, :, None], [5])
    assert samples[0, 0] == pytest.approx(1, abs=0.02)


@BOTH
@pytest.mark.parametrize(("swap_iq", "conjugate"), [(True, False), (False, True), (True, True)])
def test_a_mirrored_radio_is_matched_and_its_fault_is_kept(pilot, swap_iq, conjugate, random):
    def fault(values):
        values = values.conj() if conjugate else values
        return values.imag + 1j * values.real if swap_iq else values

    sound, sent = site(pilot), channels(random, 3)
    faulty = sound.updated(sounding={"swap_iq": swap_iq, "conjugate": conjugate})
    captured = fault(make_blocks(sound, sent, 0, None, random))
    for blocks in (captured, make_blocks(faulty, fault(sent), 0, None, random)):
        np.testing.assert_allclose(pilot_stage(faulty).measure(blocks)[0], fault(sent), atol=0.02)


@pytest.mark.parametrize(
    "pilot",
    [
        ZADOFF_CHU | {"length": n, "root": 1, "max_delay_samples": n % 7}
        for n in (31, 32, 33, 58, 100, 205, 454, 1499)
    ]
    + [SRS | {"fft_size": 128 << n} for n in range(5)]
    + [TONE | {"length": n} for n in (31, 100, 256, 500, 1499)],
)
def test_the_plain_kernel_agrees_and_alignment_does_not_matter(pilot, random, monkeypatch):
    config = site(pilot, chains=3, carrier_offset_hz=7e6 * (pilot["kind"] == "tone"))
    sent = channels(random, 2, 3)
    blocks = make_blocks(config, sent, 1e-4, None, random)
    best = pilot_stage(config).measure(blocks)
    monkeypatch.setenv("V2IHIL_KERNEL", "plain")
    unaligned = np.frombuffer(b"x" + blocks.tobytes(), np.complex64, offset=1).reshape(blocks.shape)
    plain = pilot_stage(config).measure(unaligned)
    np.testing.assert_allclose(plain[0], best[0], atol=1e-4)
    np.testing.assert_allclose(plain[1], best[1], rtol=1e-2)
    np.testing.assert_allclose(np.abs(plain[0]), 1, atol=0.05)


@BOTH
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30j])
@pytest.mark.parametrize("place", [0, -1])
def test_a_bad_sample_is_refused_and_harms_no_later_block(pilot, value, place, random):
    config = site(pilot)
    stage, good = pilot_stage(config), make_blocks(config, channels(random, 1), 0.1, None, random)
    before, bad = stage.measure(good), good.copy()
    bad[0, place, place] = value
    with pytest.raises(InputError, match="Block 0 holds a NaN"):
        stage.measure(bad)
    np.testing.assert_array_equal(stage.measure(good)[0], before[0])


@pytest.mark.parametrize(("pilot", "shift"), [(ZADOFF_CHU, 1), (SRS, 8), (SRS, -1)])
def test_a_cyclic_shift_that_the_pilot_lacks_is_refused(pilot, shift):
    stage = pilot_stage(site(pilot))
    with pytest.raises(InputError, match=f"cyclic shift {shift}"):
        stage.measure(np.ones((1, stage.block_samples, 4), complex), [shift])


def test_blocks_of_another_shape_are_refused():
    stage = pilot_stage(site(SRS))
    with pytest.raises(InputError, match="1024 samples x 4 chains"):
        stage.measure(np.ones((1, 4, 1024), complex))
    with pytest.raises(InputError, match="one of the 1 blocks"):
        stage.measure(np.ones((1, 1024, 4), complex), block_of=[1])
    with pytest.raises(InputError, match="one vehicle number"):
        stage.measure(np.ones((1, 1024, 4), complex), vehicles=[-1])


@BOTH
def test_silence_gives_zeros(pilot):
    stage = pilot_stage(site(pilot))
    samples, noise = stage.measure(np.zeros((1, stage.block_samples, 4, 2), np.int16))
    assert not samples.any() and not noise.any()


@pytest.mark.parametrize(
    ("sections", "cure"),
    [
        ({"pilot": ZADOFF_CHU | {"length": 100}}, "share no factor"),
        ({"pilot": ZADOFF_CHU | {"max_offset_hz": 2e6}}, "Lower it to 1171680"),
        ({"pilot": ZADOFF_CHU | {"max_delay_samples": 32000}}, "must not exceed 32768"),
        ({"pilot": SRS | {"length": 600}}, "holds -512 to 511"),
        ({"pilot": SRS | {"length": 48, "sequence": 1}}, "too short"),
        ({"pilot": SRS | {"max_delay_samples": 63}}, "Lower it to 62"),
        ({"pilot": SRS | {"max_early_samples": 31}}, "Lower it to 30"),
        ({"pilot": TONE | {"spurs_hz": [10.5e9]}}, "from the receiver's frequency"),
        ({"pilot": SRS, "sounding": {"kind": "snapshot"}}, 'kind = "chains"'),
    ],
)
def test_impossible_settings_name_the_cure(sections, cure):
    with pytest.raises(InputError, match=cure):
        Config().updated(**sections)
