"""Tries the ways in which the elements may stand otherwise than the settings say."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from v2ihil.bringup.direction import Direction, coherence, find_direction
from v2ihil.bringup.findings import Finding, Remarks, cured
from v2ihil.bringup.source import in_words
from v2ihil.bringup.spectrum import places_of
from v2ihil.bringup.survey import Survey
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.geometry.hardware import Hardware

MIN_COHERENCE = 0.4
_GOOD_MISFIT = 0.05
_FLIPS = (
    "",
    "the elements ran the other way",
    "the rows ran from the top down",
    "the array were turned upside down",
)


@dataclass(frozen=True)
class Layout:
    fault: str
    """Empty for that of the settings."""
    cause: str
    positions: IntArray


def _flipped(survey: Survey, positions: IntArray, columns: int, rows: int) -> IntArray:
    grid = np.arange(len(positions)).reshape(survey.config.array.rows, -1)
    return np.asarray(grid[:: 1 - 2 * rows, :: 1 - 2 * columns].ravel()[positions])


def _layouts(survey: Survey) -> Iterator[Layout]:
    """That of the settings comes first."""
    array, positions = survey.config.array, survey.hardware.positions
    orders = {"": positions}
    if array.rows > 1:
        columns, rows = np.divmod(positions, array.rows)
        orders["rows and columns were transposed"] = rows * array.columns + columns
    if array.rows > 1 and array.connection == "sub":
        with suppress(InputError):
            tiled = survey.config.updated(array={"element_order": "tiles"}).array
            orders["each chain had a tile"] = Hardware.from_settings(
                tiled, survey.hardware.gains
            ).positions
    known = set()
    for (order, base), flip in product(orders.items(), range(4)):
        moved = _flipped(survey, base, flip % 2, flip // 2)
        if tuple(moved) not in known:
            known.add(tuple(moved))
            fault = "element_order" if order or flip > 1 else "reversed_array" * flip
            yield Layout(fault, " and ".join(filter(None, (order, _FLIPS[flip]))), moved)


def _miswirings(survey: Survey, errors_rad: FloatArray) -> Iterator[Layout]:
    """Where each channel is an element, its cable decides its place."""
    positions = survey.hardware.positions
    for step in (1, -1):
        yield Layout(
            "slipped_channels", "the channels had slipped a place", np.roll(positions, step)
        )
    pair, swapped = np.sort(np.argsort(np.abs(errors_rad))[-2:]), positions.copy()
    swapped[pair] = positions[pair[::-1]]
    yield Layout("swapped_channels", f"channels {pair[0]} and {pair[1]} were swapped", swapped)


@dataclass(frozen=True)
class Bearing:
    layout: Layout
    direction: Direction
    """Under that layout."""
    is_right: bool
    """Whether the source is then where it is said to be."""
    misfits: FloatArray
    """1 - coherence: with a free phase for each group, and with the chain phases that are set."""


def _bearing(
    survey: Survey, layout: Layout, elements: ComplexArray, psi_rad: FloatArray
) -> Bearing:
    config, groups = survey.config, survey.groups
    places = places_of(config.array, layout.positions)
    seen = find_direction(elements[groups], places[groups], config, psi_rad)
    whole = coherence(elements[None], places[None], seen.joined_with(config, psi_rad).psi_rad)
    # The one phase between two groups fits some layout or other by chance.
    misfits = 1 - np.array([seen.coherence, whole if len(groups) > 2 else seen.coherence])
    return Bearing(layout, seen, seen.is_at(config, psi_rad), misfits)


@dataclass(frozen=True)
class Sighting:
    as_set: Bearing
    best: Bearing
    is_ambiguous: bool
    """Whether another layout does about as well as the best."""


def sight(survey: Survey, elements: ComplexArray, expected_rad: FloatArray) -> Sighting:
    """Finds the layout that makes `elements` a plane wave from where the source is."""
    as_set, *others = (_bearing(survey, each, elements, expected_rad) for each in _layouts(survey))
    best = as_set
    least = max(0.95 * as_set.direction.coherence, MIN_COHERENCE)
    rivals = [each for each in others if each.is_right and each.direction.coherence >= least]
    if rivals and not as_set.is_right:
        best = min(rivals, key=lambda each: each.misfits.round(2).tolist())
    candidates = list(rivals)
    if survey.members.shape[1] == 1:
        flat = elements * np.exp(-1j * survey.places @ expected_rad)
        wirings = _miswirings(survey, np.angle(flat * flat.sum().conj()))
        candidates += [_bearing(survey, each, elements, expected_rad) for each in wirings]
    for each in candidates:
        is_better = (each.misfits < _GOOD_MISFIT) & (best.misfits > 4 * each.misfits + 0.01)
        best = each if each.is_right and is_better.any() else best
    is_ambiguous = any(
        each is not best and each.misfits[0] < best.misfits[0] + _GOOD_MISFIT for each in rivals
    )
    return Sighting(as_set, best, is_ambiguous)


def displacement(survey: Survey, sighting: Sighting, expected_rad: FloatArray) -> str:
    config, seen_rad = survey.config, sighting.as_set.direction.psi_rad
    near_rad = -expected_rad if sighting.best.layout.fault == "reversed_array" else expected_rad
    return (
        f"the source at {in_words(config, expected_rad, expected_rad)} appears at "
        f"{in_words(config, seen_rad, near_rad)}"
    )


def misplacement(survey: Survey, sighting: Sighting, expected_rad: FloatArray) -> Finding | None:
    array, layout = survey.config.array, sighting.best.layout
    where = displacement(survey, sighting, expected_rad)
    if not layout.fault:
        hint = " Chain phases also move a track: run live to tell." * (not survey.is_probed)
        hint += " A DC offset with no source looks like this too." * (not survey.engine)
        message = (
            f"The angle is wrong: {where}. Check where the source stands, the unit's pose, and "
            f"[array] spacing_wavelengths and element_order.{hint}"
        )
        return None if sighting.best.is_right else Finding("wrong_angle", message)
    is_plane = sighting.as_set.direction.coherence > 0.9 and not sighting.as_set.is_right
    message = f"{where[0].upper()}{where[1:]}" if is_plane else "The elements' phases are"
    message += f"{',' * is_plane} as if {layout.cause}."
    is_mirror = np.array_equal(layout.positions, _flipped(survey, survey.hardware.positions, 1, 1))
    if is_mirror and (not survey.engine or array.phase_bits == 1):
        message += " Swapped I and Q look the same here."
    if layout.fault == "reversed_array":
        return cured(layout.fault, message, "array", reversed=not array.reversed)
    order = _flipped(survey, layout.positions, array.reversed, 0)
    return cured(layout.fault, message, "array", element_order=order.tolist())


def bearing_remarks(survey: Survey, sighting: Sighting, expected_rad: FloatArray) -> Remarks:
    if finding := misplacement(survey, sighting, expected_rad):
        yield finding
    if sighting.is_ambiguous:
        move = ", so that its angle and elevation differ" * (survey.config.array.rows > 1)
        yield (
            "A mirrored angle: from here the source and a mirror image look alike. Move it off "
            f"broadside{move}."
        )
