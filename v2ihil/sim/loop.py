"""Closes the loop between a scene and an engine in one process, with no sockets."""

from collections.abc import Iterator, Sequence

import numpy as np

from v2ihil.core.arrays import Records
from v2ihil.engine import Engine
from v2ihil.sim.radio import SimulatedRadio
from v2ihil.sim.scene import Scene, Truth
from v2ihil.stream.wire import Plans, Site


def simulate(
    scene: Scene, engine: Engine, seed: int | Sequence[int] | None = None, *, extended: bool = False
) -> Iterator[tuple[Truth, Records]]:
    """Yields each step's truth and the engine's decisions, row for row.

    At step 0 of a car, the radio has no plan for it yet unless the car has reported.
    With `extended`, the decisions are EXTENDED_DECISION records.
    """
    seed = scene.config.scene.seed if seed is None else seed
    for_scene, for_radio = np.random.default_rng(seed).spawn(2)
    radio = SimulatedRadio(scene, Site.of(engine), for_radio)
    for truth in scene.unfold(for_scene):
        reports = radio.reports(truth)
        if len(reports):
            codes, digital = engine.empty_weights(len(reports))
            radio.accept(Plans(engine.report_batch(reports, codes, digital), codes, digital))
        soundings, samples = radio.soundings(truth)
        codes, digital = engine.empty_weights(len(soundings))
        decisions = engine.step_batch(soundings, samples, codes, digital, extended=extended)
        radio.accept(Plans(decisions, codes, digital))
        yield truth, decisions
