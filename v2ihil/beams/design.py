"""From settings to a codebook that the hardware can realise."""

from dataclasses import replace

import numpy as np

from v2ihil.beams.aperture import realised_weights, unit_rows
from v2ihil.beams.cache import cached
from v2ihil.beams.codebook import Codebook, labels_from
from v2ihil.beams.coverage import filling_holes, lattice_beams
from v2ihil.beams.lane import at_the_origin, served_lanes
from v2ihil.beams.paper import road_beams
from v2ihil.beams.pencils import pencil_beams
from v2ihil.beams.rate import rate_beams
from v2ihil.beams.table import read_table
from v2ihil.config import Config
from v2ihil.core._hybrid import hybrid_fit
from v2ihil.core.arrays import ComplexArray
from v2ihil.core.errors import InputError
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.lanes import Lanes, read_lanes
from v2ihil.geometry.pose import Pose

MAX_DEFAULT_RATE_BEAMS = 512


def design_codebook(
    config: Config, hardware: Hardware | None = None, *, lanes: Lanes | None = None
) -> Codebook:
    """The lab's table if [beams] names one, or else the design for the site, which is cached.

    `lanes` stands in for the map that the settings name.
    """
    wired = hardware or Hardware.from_settings(config.array)
    if config.beams.table:
        return read_table(config.beams.table, config, wired)
    config, road = at_the_origin(config, lanes or read_lanes(config))
    _check_site(config, road)
    key = _key(config, wired, road)
    book = cached(key, lambda: _design(config, wired, road))
    return replace(book, labels=labels_from(config.beams.first_index, len(book)))


def _check_site(config: Config, lanes: Lanes | None) -> None:
    design, is_planar = config.beams.design, config.array.rows > 1
    if design.startswith("paper") and (is_planar or lanes or config.road.motion == "free"):
        raise InputError(
            f'[beams] design = "{design}" is for a line array beside a straight lane. With rows, '
            'a map or free motion, set design = "rate".'
        )


def _fills_holes(config: Config) -> bool:
    """A size in the settings is exact, as an array's memory for beams may demand."""
    return config.beams.design == "rate" and config.beams.size is None


def base_size(config: Config) -> int:
    """The number of designed beams, without those that are added to fill holes."""
    antennas, design = config.array.antennas, config.beams.design
    # With no road to spend them on, fewer beams than elements would leave holes.
    most = max(MAX_DEFAULT_RATE_BEAMS, antennas * (config.road.motion == "free"))
    defaults = {"rate": min(3 * antennas // 2, most), "paper-multi": 3 * antennas // 2}
    return config.beams.size or defaults.get(design, antennas)


def _key(config: Config, hardware: Hardware, lanes: Lanes | None) -> bytes:
    """A map counts by its lanes, and not by its file's name."""
    array, beams = config.array, config.beams
    settings: list[object] = [beams.design, base_size(config), _fills_holes(config)]
    settings += [Pose.of(config), array.hybrid]
    settings += [config.road.model_dump(exclude={"map"})]
    settings += [array.spacing_wavelengths, array.row_spacing_wavelengths]
    if beams.design == "rate":
        settings += [beams.hold_steps, config.sounding.period_s, beams.design_snr_db]
    parts = [part for part in vars(hardware).values() if part is not None]
    arrays = [np.asarray(part) for part in (*parts, *(lanes.lines if lanes else ()))]
    settings += [(each.shape, each.dtype.str) for each in arrays]
    return b"".join([repr(settings).encode(), *(each.tobytes() for each in arrays)])


def _design(config: Config, hardware: Hardware, lanes: Lanes | None) -> Codebook:
    book = _realise(_shape(config, hardware, lanes), config, hardware)
    if not _fills_holes(config):
        return book
    pencils = _realise(lattice_beams(hardware), config, hardware)
    added = filling_holes(hardware, book.weights, pencils.weights)
    return replace(
        book,
        codes=np.concatenate([book.codes, pencils.codes[added]]),
        digital=np.concatenate([book.digital, pencils.digital[added]]),
        weights=np.concatenate([book.weights, pencils.weights[added]]),
        labels=np.arange(len(book) + len(added)),
    )


def _shape(config: Config, hardware: Hardware, lanes: Lanes | None) -> ComplexArray:
    size = base_size(config)
    match config.beams.design:
        case "rate" if config.road.motion == "free":
            return pencil_beams(config, hardware, size, only_visible=True)
        case "rate":
            return rate_beams(config, hardware, served_lanes(config, lanes), size)
        case "paper":
            return road_beams(config, hardware, (size,))
        case "paper-multi":
            coarse = max(size // 3, 1)
            return road_beams(config, hardware, (coarse, size - coarse))
        case "dft":
            return pencil_beams(config, hardware, size, only_visible=False)


def _realise(ideal: ComplexArray, config: Config, hardware: Hardware) -> Codebook:
    # Steering vectors are ramps in space, so the fit sees each chain's elements in that order.
    order = np.lexsort((hardware.positions, hardware.feeds.argmax(axis=0)))
    codes, digital = hybrid_fit(
        ideal[:, order],
        len(hardware.feeds),
        hardware.phase_bits,
        sub_connected=not hardware.feeds.all(),
        omp=config.array.hybrid == "omp",
    )
    codes = codes[:, :, np.argsort(order)]
    digital = digital / hardware.chain_gains.conj()
    if config.array.hybrid != "ideal":
        ideal = unit_rows(realised_weights(hardware, hardware.analog_weights(codes), digital))
    labels = np.arange(len(codes))
    return Codebook(codes, digital, ideal, labels, hardware.phase_bits, config.beams.design)
