"""Renews the pinned replays of tests/core/test_pins.py: python -m tools.pins [NAME ...]

A pin holds the inputs of a closed-loop drive and the engine's decisions on them. Renew one only
when a change of output is intended, and say in the commit what changed.
"""

import json
import os
import platform
import sys
from itertools import islice
from pathlib import Path
from typing import Any
from unittest.mock import Mock, patch

import numpy as np
from numpy.lib.recfunctions import repack_fields

from tools.accuracy.simulated import BEND
from v2ihil import REPORT, Config, Engine, Scene, simulate
from v2ihil.beams.patterns import Patterns
from v2ihil.core.arrays import Records
from v2ihil.geometry.lanes import Lanes

FOLDER = Path(__file__).resolve().parent.parent / "tests" / "fixtures" / "pins"
PLATFORM = " ".join([platform.machine(), *platform.libc_ver()])
"""The C library's logarithms and sines may round differently on another."""

_UNANNOUNCED = {"report": "none", "power_dbm": -10, "both_directions": True}
_HIDDEN = {"blockages": [{"start_s": 0.6, "duration_s": 0.6}], "start_x_m": -20}
_FAULTY = {
    "power_dbm": -10,
    "dc_offset_db": 15,
    "chain_losses_db": [0, 10, 0, 0],
    "receiver_steps": [{"start_s": 1, "gain_db": 10}],
}
SCENES: dict[str, dict[str, Any]] = {
    "search": {"scene": _UNANNOUNCED},
    "faint": {"scene": {"power_dbm": -27}},
    "blockage": {"scene": _HIDDEN | {"reflectors": [{"x_m": -40, "y_m": 15}]}},
    "reports": {"scene": {"report": "satellite", "report_every_steps": 50, "start_y_m": 5}},
    "sub-arrays": {"array": {"connection": "sub", "rf_chains": 2}, "scene": _UNANNOUNCED},
    "one-chain": {"array": {"rf_chains": 1}, "scene": _UNANNOUNCED | {"power_dbm": 0}},
    "powers": {"sounding": {"kind": "powers"}, "scene": _UNANNOUNCED | _HIDDEN},
    "planar": {"array": {"rows": 4, "tilt_rad": 0.3}, "scene": _UNANNOUNCED},
    "bend": {"scene": _UNANNOUNCED | {"start_x_m": -15}},
    "faulty": {"scene": _FAULTY},
    "corridor": {
        "units": [{"name": "west", "x_m": -15}, {"name": "east", "x_m": 15}],
        "scene": {"report": "none", "start_x_m": -15},
    },
    "paper": {"tracker": {"kind": "paper"}},
}
MAPS = {"bend": BEND}
_REPORTS, _SOUNDINGS, _POLLS = range(3)
"""The kinds of call that a pin lists, each with its unit and its count of rows."""


def replayed(pin: dict[str, Any]) -> Records:
    """The decisions on a pin's inputs, from the plain kernels, which every processor has."""
    config = Config().updated(**json.loads(str(pin["settings"])))
    gains = pin["patterns"].astype(np.float32)
    beams = Patterns(gains, np.arange(gains.shape[1]), int(pin["pattern_rows"]))
    lanes = Lanes(("0",), (pin["lane"],)) if "lane" in pin else None
    with patch.dict(os.environ, V2IHIL_KERNEL="plain"):
        engine = Engine(config, beams, lanes=lanes)
    engine.warning_log, decisions = None, []
    rows = {name: iter(pin[name]) for name in ("reports", "soundings", "samples")}

    def take(name: str, count: int) -> Any:
        return np.array(list(islice(rows[name], count)), pin[name].dtype)

    for kind, unit, count in pin["calls"].tolist():
        if kind == _REPORTS:
            decisions.append(engine.report_batch(take("reports", count), unit=unit))
        else:
            samples = take("samples", count) if kind == _SOUNDINGS else np.zeros((count, 0))
            decisions.append(engine.step_batch(take("soundings", count), samples, unit=unit))
    return np.concatenate([repack_fields(each) for each in decisions])


def renew(name: str) -> None:
    config = Config().updated(array={"antennas": 32}, beams={"design": "dft"})
    config = config.updated(scene={"cars": 2, "duration_s": 1.6}).updated(**SCENES[name])
    lanes = MAPS.get(name)
    engine, spy = Engine(config, lanes=lanes), Mock()
    spy.reports, spy.steps = Mock(wraps=engine.report_batch), Mock(wraps=engine.step_batch)
    with patch.multiple(engine, report_batch=spy.reports, step_batch=spy.steps):
        list(simulate(Scene(config, lanes=lanes), engine))
    calls, reports = [], [np.zeros(0, REPORT)]
    soundings: list[Any] = []
    samples: list[Any] = []
    for method, (rows, *rest), options in spy.mock_calls:
        kind = _REPORTS if method == "reports" else _SOUNDINGS if np.size(rest[0]) else _POLLS
        calls.append((kind, options.get("unit", 0), len(rows)))
        (reports if kind == _REPORTS else soundings).append(rows)
        samples += rest[:1] if kind == _SOUNDINGS else []
    pin: dict[str, Any] = {
        "settings": config.model_dump_json(exclude_unset=True, exclude={"scene"}),
        "platform": PLATFORM,
        "patterns": engine.patterns.gains.astype(np.float16),
        "pattern_rows": engine.patterns.rows,
        **({"lane": lanes.lines[0]} if lanes else {}),
        "calls": np.array(calls, np.int16),
        "reports": np.concatenate(reports),
        "soundings": np.concatenate(soundings),
        "samples": np.concatenate(samples),
    }
    np.savez_compressed(FOLDER / name, decisions=replayed(pin), **pin)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SCENES):
        sys.exit(f"There is no pin {min(unknown)!r}. Choose from: {', '.join(SCENES)}.")
    for each in sys.argv[1:] or SCENES:
        renew(each)
