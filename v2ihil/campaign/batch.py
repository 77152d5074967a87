"""The unit of work: a batch of drives at one point. It carries all it needs to another machine."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from v2ihil.beams import Codebook
from v2ihil.beams.patterns import Patterns
from v2ihil.campaign.measure import Tally
from v2ihil.campaign.plan import Campaign, Point
from v2ihil.config import Config
from v2ihil.core._engine import explain
from v2ihil.core.arrays import FloatArray, Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import FIRST_REFUSAL
from v2ihil.engine import Engine
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.lanes import Lanes
from v2ihil.sim.loop import simulate
from v2ihil.sim.scene import Scene, Truth

BATCH_DRIVES = 250
"""Each batch has its own random numbers, so a change here changes every result."""
_BATCH_WEIGHTS = 1 << 19
"""A large array gets smaller batches, to bound the memory."""


@dataclass(frozen=True)
class Equipment:
    """What the settings' files and the design come to, so that a worker needs neither."""

    hardware: Hardware
    codebook: Codebook
    patterns: Patterns
    lanes: Lanes | None
    true_hardware: Hardware
    true_lanes: Lanes | None

    def digest(self) -> str:
        digest = hashlib.sha256()
        for part in filter(None, vars(self).values()):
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
        engine = Engine(config, equipment.patterns, equipment.hardware, lanes=equipment.lanes)
        engine.codebook = equipment.codebook
        scene = Scene(config, lanes=equipment.true_lanes, hardware=equipment.true_hardware)
        return scene, simulate(scene, engine, (self.seed, self.number), extended=True)

    def run(self) -> FloatArray:
        """Metrics x sums, which add up over batches."""
        scene, steps = self.steps()
        tally = Tally(scene, self.equipment.codebook)
        for truth, decisions in steps:
            if truth.cars.time_s + self.config.sounding.period_s > self.settle_s:
                tally.add(truth, decisions)
        return tally.sums()


def _with_cars(config: Config, cars: int) -> Config:
    return config.updated(scene={"cars": cars}, tracker={"max_vehicles": cars})


def _try_out(point: Point) -> Equipment:
    """Two steps of one car show whether the engine takes this point's settings and soundings."""
    try:
        engine, scene = Engine(_with_cars(point.config, 1)), Scene(point.config)
        assert engine.codebook is not None
        equipment = Equipment(
            engine.hardware,
            engine.codebook,
            engine.patterns,
            engine.lanes,
            scene.hardware,
            scene.lanes,
        )
        if not np.isin(engine.patterns.labels, engine.codebook.labels).all():
            raise InputError("[beams] patterns has beams that [beams] table lacks. Add them.")
        for _, decisions in islice(Batch(0, 0, 1, 0, point.config, equipment).steps()[1], 2):
            if (result := int(decisions["result"][0])) >= FIRST_REFUSAL:
                raise InputError(f"the tracker refuses this scene. {explain(result)}")
    except InputError as error:
        raise InputError(f"{point.place}: {error}") from None
    return equipment


def equip(campaign: Campaign) -> list[Equipment]:
    """For each point. Points that have the same equipment share one copy."""
    known: dict[str, Equipment] = {}
    return [known.setdefault(each.digest(), each) for each in map(_try_out, campaign.points)]


def split(campaign: Campaign, equipment: list[Equipment]) -> list[Batch]:
    """The division depends on the campaign alone, never on the workers."""
    batches = []
    for index, point in enumerate(campaign.points):
        config = point.config
        probes = config.sounding.probes if config.sounding.kind == "powers" else 0
        rows = max(config.array.rf_chains, probes, len(config.scene.reflectors))
        size = min(BATCH_DRIVES, max(_BATCH_WEIGHTS // (rows * config.array.antennas), 1))
        for number, first in enumerate(range(0, campaign.drives, size)):
            drives = min(size, campaign.drives - first)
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
