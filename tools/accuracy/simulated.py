"""Simulated receivers with one fault each, and roads that are not one straight lane."""

from typing import Any

import numpy as np

from tools.accuracy.runs import Run, joined, run
from v2ihil import LATEST_PLAN, SOUNDING, Config, Engine, Status
from v2ihil.beams import design_codebook
from v2ihil.geometry.lanes import Lanes

SETTLED = 100
"""Soundings in the first second, which is not scored."""
SMALL: dict[str, Any] = {
    "array": {"antennas": 8, "rf_chains": 2, "connection": "sub", "phase_bits": 7},
    "road": {"rsu_height_m": 1.5, "lane_offset_m": 4.0, "start_m": -15.0, "end_m": 15.0},
}
"""A bench with a CN0566."""
SQUARE: dict[str, Any] = {"rows": 8, "tilt_rad": 0.3}

FAULTS: dict[str, dict[str, Any]] = {
    "none": {},
    "2 dB RMS between chains": {"chain_gain_error_db": 2, "chain_noise": "after"},
    "the same, noise before the loss": {"chain_gain_error_db": 2},
    "a chain 10 dB down": {"chain_losses_db": [0, 10, 0, 0], "chain_noise": "after"},
    "a chain and its noise 10 dB down": {"chain_losses_db": [0, 10, 0, 0]},
    "a dead chain": {"dead_chains": [1], "chain_noise": "after"},
    "a silent chain": {"dead_chains": [1]},
    "30 degrees RMS of element error": {"phase_error_rad": np.radians(30)},
    "gain steps of 10 dB": {
        "receiver_steps": [{"start_s": 1.5, "gain_db": 10}, {"start_s": 3, "gain_db": -10}]
    },
    "DC 15 dB over the noise": {"dc_offset_db": 15},
    "a ground reflection of 0.7": {"ground_reflection": 0.7},
    "a standing emitter at 5 dB": {"emitters": [{"x_m": 10, "y_m": 20, "snr_db": 5}]},
}
EMPTY_ROAD_FAULTS: dict[str, dict[str, float]] = {
    **{f"DC at {db} dB": {"dc_db": db} for db in (0, 15, 30)},
    **{f"a step of {db:+} dB": {"step_db": db} for db in (-20, -10, 3, 6, 10, 20)},
    "DC at 15 dB and a step of +10 dB": {"dc_db": 15, "step_db": 10},
}
"""With no car, a step of the gain is the same as one of the noise."""


def faulty(name: str, seed: int) -> Run:
    """One reported car at -10 dBm, from which alone the receiver must be learnt."""
    return run(scene={"power_dbm": -10, "seed": seed, "array_seed": seed, **FAULTS[name]})


def settled(runs: list[Run]) -> Run:
    return joined([each[SETTLED:] for each in runs])


def phase_jump(seed: int) -> Run:
    """A source stands at 20 degrees, and one of two chains turns by 90 degrees after a second."""
    scene: dict[str, Any] = {"seed": seed, "report": "none", "duration_s": 3, "fading": "none"}
    scene |= {"start_x_m": 1.55, "speed_mps": 0, "speed_noise_mps": 0, "element_snr_db": 15}
    jump = {"start_s": 1, "phase_rad": np.pi / 2, "chains": [1]}
    return run(**SMALL, scene=scene | {"rician_k_db": 60, "receiver_steps": [jump]})


def false_starts(config: Config, runs: int, dc_db: float = -np.inf, step_db: float = 0) -> float:
    """The share of 5 s runs with no car that start a track. The step comes after 2 s."""
    soundings, codebook, started = np.zeros(500, SOUNDING), design_codebook(config), 0
    soundings["time_s"], soundings["plan"] = 0.01 * np.arange(500), LATEST_PLAN
    for random in np.random.default_rng(0).spawn(runs):
        samples = random.normal(0, 0.5**0.5, (500, 2 * config.array.rf_chains)).view(complex)
        samples += 10 ** (dc_db / 20) * np.exp(2j * np.pi * random.random(samples.shape[1]))
        samples[200:] *= 10 ** (step_db / 20)
        engine = Engine(config.updated(tracker={"max_vehicles": 1}), codebook)
        started += (engine.step_batch(soundings, samples)["status"] != Status.SEARCHING).any()
    return float(started / runs)


def _lanes(*lines: Any) -> Lanes:
    """From points x + jy."""
    points = (np.column_stack([np.real(line), np.imag(line)]).astype(float) for line in lines)
    return Lanes(tuple(map(str, range(len(lines)))), tuple(points))


def _arc(from_m: float, to_m: float, radius_m: float = 60) -> Any:
    """It touches the default lane in front of the unit, and bends away."""
    turn_rad = np.arange(from_m, to_m + 1, 2) / radius_m
    return 8.5j + 1j * radius_m * (1 - np.exp(1j * turn_rad))


STRAIGHT = _lanes([-200 + 8.5j, 200 + 8.5j])
THREE_LANES = _lanes(*([-200 + 1j * y_m, 200 + 1j * y_m] for y_m in (5, 8.5, 12)))
BEND = _lanes(_arc(-90, 90))
FORK = _lanes([-200 + 8.5j, 8.5j], [8.5j, 200 + 8.5j], _arc(0, 90))
TURN_OFF = _lanes([-200 + 8.5j, *_arc(0, 60, radius_m=30)])


def on_road(
    lanes: Lanes | None,
    driven: Lanes,
    array: dict[str, Any],
    cars: int,
    exact: bool = True,
    **scene: Any,
) -> Run:
    """Cars at -10 dBm with no report, after their first second."""
    scene = {"cars": cars, "power_dbm": -10, "report": "none"} | scene
    return run(lanes=lanes, driven=driven, exact=exact, array=array, scene=scene)[SETTLED:]


def right_lane(drive: Run) -> float:
    return float(np.mean(drive.decisions["lane"] == drive.truth["lane"]))
