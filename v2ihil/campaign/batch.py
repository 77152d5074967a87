"""The unit of work: a batch of drives at one point. It carries all it needs to another machine."""

import copy
import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, islice

import numpy as np

from v2ihil.campaign.measure import Tally
from v2ihil.campaign.plan import Campaign, Point, check_length
from v2ihil.config import Config
from v2ihil.config.chosen import each_unit
from v2ihil.core._engine import explain
from v2ihil.core.arrays import FloatArray, Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import FIRST_REFUSAL
from v2ihil.engine import Engine
from v2ihil.engine.setup import UnitSetup
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.lanes import Lanes
from v2ihil.sim.loop import simulate
from v2ihil.sim.motion import Copies
from v2ihil.sim.rays import MAX_PATHS
from v2ihil.sim.scene import Scene, Truth

BATCH_DRIVES = 250
"""Each batch has its own random numbers, so a change here changes every result."""
_BATCH_WEIGHTS = 1 << 19
"""A large array gets smaller batches, to bound the memory."""


@dataclass(frozen=True)
class Equipment:
    """What the settings' files and the design come to, so that a worker needs neither."""

    units: tuple[UnitSetup, ...]
    """Their settings may be those of another point."""
    true_hardware: tuple[Hardware, ...]
    true_lanes: Lanes | None
    recorded: Scene | None
    """The whole scene, if a file has its traffic or its rays."""
    recorded_digest: bytes

    def digest(self) -> str:
        digest = hashlib.sha256(self.recorded_digest)
        parts = [part for unit in self.units for part in list(vars(unit).values())[1:]]
        for part in filter(None, [*parts, *self.true_hardware, self.true_lanes]):
            for value in vars(part).values():
                for each in value if isinstance(value, tuple) else [value]:
                    digest.update(b"None" if each is None else np.asarray(each).tobytes())
        return digest.hexdigest()


@dataclass(frozen=True)
class Batch:
    point: int
    number: int
    drives: int
    seed: int
    config: Config
    equipment: Equipment
    settle_s: float = 0.0

    def steps(self) -> tuple[Scene, Iterator[tuple[Truth, Records]]]:
        """The seed leaves out the point, so all points see the same cars and the same fading."""
        config, equipment = _with_cars(self.config, self.drives), self.equipment
        units = [
            replace(unit, config=config.of_unit(at)) for at, unit in enumerate(equipment.units)
        ]
        if equipment.recorded:
            scene = copy.copy(equipment.recorded)
            scene.traffic = Copies(scene.traffic, self.drives // scene.traffic.cars)
        else:
            scene = Scene(config, lanes=equipment.true_lanes, hardware=equipment.true_hardware)
        engine = Engine(config, units=units)
        engine.warning_log = None  # the results count the warnings
        return scene, simulate(scene, engine, (self.seed, self.number))

    def run(self) -> FloatArray:
        """Metrics x sums, which add up over batches."""
        scene, steps = self.steps()
        codebooks = [unit.codebook for unit in self.equipment.units if unit.codebook]
        tally = Tally(scene, codebooks, self.settle_s)
        for _, answers in groupby(steps, lambda answer: answer[0].step):
            tally.add_step(list(answers))
        return tally.sums()


def _with_cars(config: Config, cars: int) -> Config:
    return config.updated(scene={"cars": cars}, tracker={"max_vehicles": cars})


def _recorded_digest(scene: Scene) -> bytes:
    if not scene.file:
        return b""
    with scene.file.open("rb") as file:
        content = hashlib.file_digest(file, "sha256").digest()
    return content + scene.config.model_dump_json().encode()


def _try_out(point: Point, settle_s: float) -> Equipment:
    """Two steps show whether the engine takes this point's settings and soundings."""
    try:
        engine, scene = Engine(_with_cars(point.config, 1)), Scene(point.config)
        equipment = Equipment(
            engine.units,
            tuple(unit.hardware for unit in scene.units),
            scene.lanes,
            scene if scene.file else None,
            _recorded_digest(scene),
        )
        for unit in engine.units:
            assert unit.codebook is not None
            if not np.isin(unit.patterns.labels, unit.codebook.labels).all():
                raise InputError("[beams] patterns has beams that [beams] table lacks. Add them.")
        if scene.file:
            duration_s = scene.traffic.steps * point.config.sounding.period_s
            check_length(point.config, duration_s, settle_s)
        steps = Batch(0, 0, scene.traffic.cars, 0, point.config, equipment).steps()[1]
        for _, decisions in islice(steps, 2 * len(engine.units)):
            if (result := int(decisions["result"][0])) >= FIRST_REFUSAL:
                raise InputError(f"the tracker refuses this scene. {explain(result)}")
    except InputError as error:
        raise InputError(f"{point.place}: {error}") from None
    return equipment


def equip(campaign: Campaign) -> list[Equipment]:
    """For each point. Points that have the same equipment share one copy."""
    known: dict[str, Equipment] = {}
    tried = (_try_out(point, campaign.settle_s) for point in campaign.points)
    return [known.setdefault(each.digest(), each) for each in tried]


def _weights(config: Config) -> int:
    """Of one car at one unit."""
    probes = config.sounding.probes if config.sounding.kind == "powers" else 0
    paths = MAX_PATHS if config.scene.rays else len(config.scene.reflectors)
    return max(config.array.rf_chains, probes, paths) * config.array.antennas


def split(campaign: Campaign, equipment: list[Equipment]) -> list[Batch]:
    """The division depends on the campaign alone, never on the workers.

    A file's cars drive together, so there the drives are rounded up to a multiple of them.
    """
    batches = []
    for index, point in enumerate(campaign.points):
        config, recorded = point.config, equipment[index].recorded
        weights = sum(map(_weights, each_unit(config)))
        size = min(BATCH_DRIVES, max(_BATCH_WEIGHTS // weights, 1))
        together = recorded.traffic.cars if recorded else 1
        size = max(size // together, 1) * together
        total = math.ceil(campaign.drives / together) * together
        for number, first in enumerate(range(0, total, size)):
            drives = min(size, total - first)
            batches.append(
                Batch(
                    index,
                    number,
                    drives,
                    campaign.seed,
                    config,
                    equipment[index],
                    campaign.settle_s,
                )
            )
    return batches
