import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

from tests.bringup.bench import ANGLE_DEG, Bench, command
from tests.live import LOCAL, heads
from v2ihil import Daemon, Engine, InputError, NoAnswerError, RadioClient, calibrate, diagnose
from v2ihil.core.records import probe_plan

SMALL = {"antennas": 8, "rf_chains": 2}
SITE = LOCAL.updated(units=[{"name": "sound"}, {"name": "odd", "x_m": 30, "array": SMALL}])


def sound(config, unit, bench):
    """A survey's plans count up, so they need not be waited for."""
    alone, steps = config.of_unit(unit), np.arange(bench.soundings)
    engine = Engine(alone)
    codes = np.array([engine.plan_weights(probe_plan(step))[0] for step in steps])
    soundings = heads(0.01 * steps, vehicle=unit, plan=np.where(steps, probe_plan(0) + steps, 0))
    with RadioClient(config, timeout_s=5, lockstep=True, unit=unit) as client:
        client.sound(soundings, bench.receive(alone.array, codes))


def test_each_unit_of_a_recording_is_examined_and_calibrated_apart(tmp_path):
    gains = np.exp(0.5j * np.array([1, -1, 0, 1, 1, 0, -1, -1]))
    with Daemon(SITE.updated(sounding={"survey": True}), tmp_path / "run") as daemon:
        sound(daemon.config, 0, Bench(soundings=300, reversed=True))
        sound(daemon.config, 1, Bench(soundings=300, gains=gains))
    findings = diagnose(tmp_path / "run", angle_deg=ANGLE_DEG, unit="sound").findings
    assert [finding.fault for finding in findings] == ["reversed_array"]
    assert "Set [units.array] reversed = true" in findings[0].message
    found = calibrate(tmp_path / "run", SITE, angle_deg=ANGLE_DEG, unit=1)
    assert np.abs(np.angle(found.gains / gains)).max() < 0.1
    with pytest.raises(InputError, match="--unit: 'sound', 'odd'"):
        diagnose(tmp_path / "run", angle_deg=ANGLE_DEG)


def test_the_live_doctor_waits_for_its_unit_while_another_sounds():
    with socket.create_server(("127.0.0.1", 0)) as free:
        config = SITE.updated(daemon={"soundings": f"tcp://127.0.0.1:{free.getsockname()[1]}"})

    def sound_both():
        with suppress(NoAnswerError):
            sound(config, 0, Bench(soundings=300))
            sound(config, 1, Bench(soundings=301, reversed=True))

    with ThreadPoolExecutor() as pool:
        radios = pool.submit(sound_both)
        found = diagnose(None, config, angle_deg=ANGLE_DEG, soundings=300, unit="odd", timeout_s=10)
    radios.result()
    assert [finding.fault for finding in found.findings] == ["reversed_array"]
    with pytest.raises(InputError, match="--unit: 'sound', 'odd'"):
        diagnose(None, config, angle_deg=ANGLE_DEG)


def test_codebook_exports_the_chosen_units_beams(tmp_path):
    site, out = tmp_path / "site.toml", tmp_path / "beams.npz"
    site.write_text('[[units]]\nname = "a"\n[[units]]\nname = "b"\nx_m = 30\narray.antennas = 8\n')
    assert "antennas = 8" in command("codebook", "--config", site, "--out", out, "--unit", "b")
    assert np.load(out)["codes"].shape == (12, 4, 8)
    with pytest.raises(InputError, match="--unit: 'a', 'b'"):
        command("codebook", "--config", site, "--out", out)
