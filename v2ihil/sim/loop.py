"""Closes the loop between a scene and an engine in one process, with no sockets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import DECISION, FIRST_REFUSAL
from v2ihil.engine import Engine
from v2ihil.sim.independent import IndependentUnits
from v2ihil.sim.radio import SimulatedRadio
from v2ihil.sim.scene import Scene, Truth
from v2ihil.stream.wire import Plans, Site


def simulate(
    scene: Scene, engine: Engine, seed: int | Sequence[int] | None = None
) -> Iterator[tuple[Truth, Records]]:
    """Yields each step's truth and the engine's decisions, row for row.

    At step 0 of a car, the radio has no plan for it yet unless the car has reported.

    In a corridor a step has one pair for each unit that asked about any car, in the order of
    `truth.unit`. Its rows are the cars that it sounded or, where `truth.is_poll`, polled.
    """
    if len(scene.units) != len(engine.units):
        raise InputError(
            f"The scene has {len(scene.units)} units and the engine {len(engine.units)}. Make both "
            "from the same settings."
        )
    seed = scene.config.scene.seed if seed is None else seed
    for_scene, for_radios = np.random.default_rng(seed).spawn(2)
    radios = [
        SimulatedRadio(scene, Site.of(engine, unit=unit), random, unit)
        for unit, random in enumerate(scene.for_units(for_radios))
    ]
    tracker: Engine | IndependentUnits = engine
    if scene.config.scene.independent_units and len(radios) > 1:
        tracker = IndependentUnits(engine, scene.traffic.cars)
    serving = np.full(scene.traffic.cars, -1)
    for truths in scene.steps(for_scene, serving):
        for radio, truth in zip(radios, truths, strict=True):
            _report(tracker, radio, truth)
        for radio, whole in zip(radios, truths, strict=True):
            truth = radio.asking(whole)
            if not len(truth.cars.index):
                continue
            if len(radios) == 1:
                yield truth, _ask(tracker, radio, truth)
                continue
            decisions = np.empty(len(truth.is_poll), DECISION)
            for rows, part in truth.soundings_and_polls():
                decisions[rows] = _ask(tracker, radio, part)
            if isinstance(tracker, IndependentUnits):
                tracker.choose(truth.unit, truth.cars.index, truth.cars.time_s, decisions)
            taken = decisions["result"] < FIRST_REFUSAL
            serving[truth.cars.index[taken]] = decisions["serving_unit"][taken]
            yield replace(truth, all_units=truths), decisions


def _report(engine: Engine | IndependentUnits, radio: SimulatedRadio, truth: Truth) -> None:
    if len(reports := radio.reports(truth)):
        weights = radio.empty_weights(len(reports))
        decisions = engine.report_batch(reports, *weights, unit=truth.unit)
        radio.accept(Plans(decisions, *weights))


def _ask(engine: Engine | IndependentUnits, radio: SimulatedRadio, truth: Truth) -> Records:
    soundings, samples = radio.soundings(truth)
    weights = radio.empty_weights(len(soundings))
    decisions = engine.step_batch(
        soundings, samples, *weights, unit=truth.unit, **radio.delays(truth)
    )
    radio.accept(Plans(decisions, *weights))
    return decisions
