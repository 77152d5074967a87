"""From settings to a codebook that the hardware can realise."""

from dataclasses import replace

import numpy as np

from v2ihil.beams.aperture import realised_weights, unit_rows
from v2ihil.beams.cache import cached
from v2ihil.beams.codebook import Codebook
from v2ihil.beams.paper import dft_beams, road_beams
from v2ihil.beams.rate import rate_beams
from v2ihil.beams.table import read_table
from v2ihil.config import Config
from v2ihil.core._hybrid import hybrid_fit
from v2ihil.core.arrays import ComplexArray
from v2ihil.geometry.hardware import Hardware

MAX_DEFAULT_RATE_BEAMS = 512


def design_codebook(config: Config, hardware: Hardware | None = None) -> Codebook:
    """The lab's table if [beams] names one, or else the design for the site, which is cached."""
    wired = hardware or Hardware.from_settings(config.array)
    if config.beams.table:
        return read_table(config.beams.table, config, wired)
    book = cached(_key(config, wired), lambda: _realise(_shape(config, wired), config, wired))
    return replace(book, labels=config.beams.first_index + np.arange(len(book)))


def _size(config: Config) -> int:
    antennas, design = config.array.antennas, config.beams.design
    defaults = {
        "rate": min(3 * antennas // 2, MAX_DEFAULT_RATE_BEAMS),
        "paper-multi": 3 * antennas // 2,
    }
    return config.beams.size or defaults.get(design, antennas)


def _key(config: Config, hardware: Hardware) -> bytes:
    array, beams = config.array, config.beams
    settings: list[object] = [beams.design, _size(config), config.road.model_dump()]
    settings += [array.hybrid, array.spacing_wavelengths, array.mounting_angle_rad]
    if beams.design == "rate":
        settings += [beams.hold_steps, config.sounding.period_s, beams.design_snr_db]
    settings += [np.asarray(part).tolist() for part in vars(hardware).values()]
    return repr(settings).encode()


def _shape(config: Config, hardware: Hardware) -> ComplexArray:
    size = _size(config)
    match config.beams.design:
        case "rate" if hardware.rows > 1:
            return dft_beams(config, hardware, size)
        case "rate":
            return rate_beams(config, hardware, size)
        case "paper":
            return road_beams(config, hardware, (size,))
        case "paper-multi":
            coarse = max(size // 3, 1)
            return road_beams(config, hardware, (coarse, size - coarse))
        case "dft":
            return dft_beams(config, hardware, size)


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
