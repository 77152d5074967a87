"""Ten million soundings through a recording daemon, with cars coming and going.

python -m tools.soak prints the daemon's memory as it goes, and fails if that grows.
"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from v2ihil import Config, RadioClient, Scene, Status
from v2ihil.sim.radio import SimulatedRadio
from v2ihil.stream.process import DaemonProcess, private_endpoints

WAVES, CARS, STEPS = 100, 500, 200
MOST_GROWTH_MB = 2


def resident_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) * 1024e-6


def drive_wave(client: RadioClient, scene: Scene, wave: int) -> float:
    """New cars are searched for and followed. Half are released, and half just fall silent."""
    random = np.random.default_rng(wave)
    radio = SimulatedRadio(scene, client.site, random)
    first, start_s = wave * CARS, wave * STEPS * client.site.period_s
    for truth in scene.unfold(random):
        soundings, samples = radio.soundings(truth)
        soundings["vehicle"] += first
        soundings["time_s"] += start_s
        plans = client.sound(soundings, samples)
        decisions = plans.decisions.copy()
        decisions["vehicle"] -= first
        decisions["time_s"] -= start_s
        radio.accept(plans._replace(decisions=decisions))
    client.release(range(first, first + CARS, 2))
    return float(np.mean(decisions["status"] == Status.TRACKING))


def main() -> None:
    config = Config().updated(
        daemon={"max_recording_bytes": 1 << 24},
        scene={"cars": CARS, "duration_s": (STEPS - 1) / 100, "report": "none"},
    )
    scene, sizes_mb = Scene(config), []
    with (
        tempfile.TemporaryDirectory() as folder,
        private_endpoints() as endpoints,
        DaemonProcess(config.updated(daemon=endpoints), Path(folder, "soak")) as daemon,
        RadioClient(daemon.config, lockstep=True) as client,
    ):
        for wave in range(WAVES):
            tracking = drive_wave(client, scene, wave)
            for part in Path(folder).iterdir():
                part.unlink()
            if (wave + 1) % 10 == 0:
                sizes_mb.append(resident_mb(daemon.process.pid))
                done = (wave + 1) * CARS * STEPS
                line = f"{done:>10,} soundings  {sizes_mb[-1]:.1f} MB  {tracking:.1%} tracking"
                print(line, flush=True)
    if daemon.close() or max(sizes_mb) - sizes_mb[0] > MOST_GROWTH_MB:
        sys.exit("The daemon failed, or its memory grew.")


if __name__ == "__main__":
    main()
