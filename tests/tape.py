"""Closed-loop drives, kept so that they can be played again with no simulator in the way.

The engine is deterministic, so the same samples meet the same plans each time.
"""

from typing import NamedTuple

import numpy as np

from v2ihil import REPORT, Config, Engine, Scene, simulate
from v2ihil.stream import wire


class Tape(NamedTuple):
    config: Config
    reports: np.ndarray
    soundings: np.ndarray
    """Steps x cars, as are `samples` and `decisions`."""
    samples: np.ndarray
    decisions: np.ndarray

    def car_by_car(self):
        """Soundings, samples and decisions in one row each, every drive whole before the next."""
        return (
            np.ascontiguousarray(each.swapaxes(0, 1)).reshape(-1, *each.shape[2:])
            for each in (self.soundings, self.samples, self.decisions)
        )

    def engine(self):
        engine = Engine(self.config)
        engine.report_batch(self.reports)
        return engine


class _Listening(Engine):
    def report_batch(self, reports, *weights, **options):
        self.reports.append(reports.copy())
        return super().report_batch(reports, *weights, **options)

    def step_batch(self, soundings, samples, *weights, **options):
        decisions = super().step_batch(soundings, samples, *weights, **options)
        self.steps.append((soundings.copy(), samples.copy(), decisions))
        return decisions


def record_tape(config):
    config = config.updated(tracker={"release_s": 1e6})  # a car may wait while others are played
    engine = _Listening(config)
    engine.reports, engine.steps = [np.zeros(0, REPORT)], []
    for _ in simulate(Scene(config), engine):
        pass
    return Tape(
        config, np.concatenate(engine.reports), *map(np.array, zip(*engine.steps, strict=True))
    )


def message_of(soundings, samples, sequence=0, setup=0, flags=wire.Flag.LOCKSTEP):
    """The bytes of a SOUNDINGS message."""
    rows = np.empty(len(soundings), wire.sounding_dtype(samples.shape[1]))
    rows["head"], rows["samples"] = soundings, samples
    fields = (flags, 0, sequence, setup, len(rows), samples.shape[1])
    return wire.Header(wire.Type.SOUNDINGS, *fields).pack() + rows.tobytes()
