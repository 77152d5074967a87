"""A batch steps several cars at once, and gives to the last bit what they would get one by one."""

import numpy as np
import pytest

from tests.rig import bits
from v2ihil import Config, Engine, InputError, Result, Scene, Status, simulate

FLEET = Config().updated(
    beams={"design": "dft"},
    scene={"cars": 21, "duration_s": 2, "start_x_m": -40, "start_spread_m": 40},
)
SITES = {
    "reference": {},
    "searching": {"scene": {"report": "none", "both_directions": True}},
    "faint": {"scene": {"power_dbm": -24}},
    "told noise": {
        "scene": {"tell_noise": True, "receiver_steps": [{"start_s": 1, "gain_db": -10}]}
    },
    "offset and weak chain": {"scene": {"dc_offset_db": 15, "chain_losses_db": [0, 10, 0, 0]}},
    "dead chain": {"scene": {"dead_chains": [2], "report": "none"}},
    "misfit": {"scene": {"phase_error_rad": 0.4, "ground_reflection": 0.7}},
    "blockage": {
        "scene": {
            "blockages": [{"start_s": 0.6, "duration_s": 0.6}],
            "reflectors": [{"x_m": -40, "y_m": 15}],
        }
    },
    "emitter": {"scene": {"emitters": [{"x_m": 5, "y_m": 9, "snr_db": 20}], "duration_s": 3}},
    "reports": {"scene": {"report": "satellite", "report_every_steps": 50}},
    "lane changes": {"scene": {"lanes_y_m": [5, 8.5], "lane_changes_per_s": 1}},
    "too fast for a car": {"scene": {"speed_mps": 110, "duration_s": 0.7}},
    "planar": {"array": {"rows": 8, "tilt_rad": 0.3}, "scene": {"ground_reflection": 0.5}},
    "planar, two chains": {"array": {"rows": 4, "rf_chains": 2}},
    "no road": {"road": {"motion": "free"}},
    "one chain": {"array": {"rf_chains": 1}},
    "three chains": {"array": {"antennas": 30, "rf_chains": 3, "phase_bits": 6}},
    "sixteen chains": {"array": {"rf_chains": 16, "phase_bits": 2}},
    "sub-arrays": {"array": {"connection": "sub"}},
    "cabled": {"array": {"chain_order": [2, 0, 3, 1]}, "scene": {"cabling": [2, 0, 3, 1]}},
    "late plans": {"sounding": {"lead_periods": 3}},
    "corridor": {
        "units": [{"x_m": -30.0}, {"x_m": 30.0}],
        "scene": {"report": "none", "steering_angle_rad": 0},
    },
}


class Overheard(Engine):
    """Keeps each batch as the name of its method, its unit and its arrays."""

    def report_batch(self, reports, *weights, unit=0, **options):
        self.batches.append(("report_batch", unit, [reports.copy()]))
        return super().report_batch(reports, *weights, unit=unit, **options)

    def step_batch(self, soundings, samples, *weights, unit=0, **options):
        self.batches.append(("step_batch", unit, [soundings.copy(), samples.copy()]))
        return super().step_batch(soundings, samples, *weights, unit=unit, **options)


def batches_of(config):
    engine = Overheard(config)
    engine.batches = []
    for _ in simulate(Scene(config), engine):
        pass
    return engine.batches


def drive_in_one_batch(config):
    reports, *steps = batches_of(config)
    return reports, *(np.concatenate([step[2][k] for step in steps]) for k in range(2))


def played(config, batches, most_rows):
    engine, parts = Engine(config), []
    for method, unit, arrays in batches:
        for first in range(0, len(arrays[0]), most_rows):
            rows = [array[first : first + most_rows] for array in arrays]
            weights = engine.empty_weights(len(rows[0]), unit)
            decisions = getattr(engine, method)(*rows, *weights, unit=unit)
            parts.append((decisions, *weights))
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


def check(config, batches, monkeypatch):
    """With the widest vectors that the processor has, and with AVX2's. Returns the decisions."""
    alone = played(config, batches, 1)
    for kernel in ("", "avx2"):
        monkeypatch.setenv("V2IHIL_KERNEL", kernel)
        try:
            together = played(config, batches, 10_000)
        except InputError:
            pytest.skip("this processor has no AVX2")
        for got, wanted in zip(together, alone, strict=True):
            assert bits(got) == bits(wanted)
    return alone[0]


@pytest.mark.parametrize("site", SITES)
def test_a_batch_equals_its_rows_one_by_one(site, monkeypatch):
    config = FLEET.updated(**SITES[site])
    decisions = check(config, batches_of(config), monkeypatch)
    assert (decisions["status"] == Status.TRACKING).mean() > 0.5


@pytest.mark.parametrize("seed", range(6))
def test_so_does_one_with_repeated_cars_stray_stamps_and_bad_rows(seed, monkeypatch):
    config = FLEET.updated(tracker={"release_s": 0.01, "coast_s": 0.2})
    rng = np.random.default_rng(seed)
    reports, soundings, samples = drive_in_one_batch(config)
    rows = np.repeat(np.arange(len(soundings)), rng.choice(3, len(soundings), p=[0.05, 0.9, 0.05]))
    rows = rows[np.argsort(rows + rng.exponential(5, len(rows)))]
    rows = rows[(soundings["vehicle"][rows] % 7 > 0) | (abs(soundings["time_s"][rows] - 1) > 0.2)]
    soundings, samples = soundings[rows], samples[rows]

    def some():
        return rng.random(len(rows)) < 0.003

    soundings["time_s"][some()] += rng.choice([-5, 0.04, 0.19, 5, 1e6])
    soundings["plan"][some()] = 0xFFFFFFFF
    soundings["vehicle"][some()] += 1
    soundings["noise_power"][some()] = 1e-9
    for value in (np.nan, 0, 1e-30, 1e29):
        samples[some()] = value
    decisions = check(config, [reports, ("step_batch", 0, [soundings, samples])], monkeypatch)
    met = {Result.OK, Result.LATE, Result.DUPLICATE, Result.BAD_VALUE, Result.BAD_PLAN}
    assert met <= set(decisions["result"])
    assert (decisions["result"] == Result.OK).mean() > 0.25


@pytest.mark.parametrize("pause", ["rows lost", "rows held up"])
def test_and_one_in_which_cars_are_lost_or_released_just_before_their_turn(pause, monkeypatch):
    """Car k pauses for k periods, so one of them returns just as each limit is passed."""
    config = FLEET.updated(tracker={"release_s": 0.025, "coast_s": 0.055})
    reports, soundings, samples = drive_in_one_batch(config)
    time_s, pause_s = soundings["time_s"], 0.01 * soundings["vehicle"]
    if pause == "rows lost":
        rows = np.flatnonzero((time_s < 1) | (time_s > 1 + pause_s))
    else:
        rows = np.argsort(time_s + (time_s > 1) * (pause_s + 0.005), kind="stable")
    batch = "step_batch", 0, [soundings[rows], samples[rows]]
    decisions = check(config, [reports, batch], monkeypatch)
    assert {Status.SEARCHING, Status.TRACKING} <= set(decisions["status"][-len(rows) // 2 :])
