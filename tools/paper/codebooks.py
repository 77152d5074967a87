"""The paper's beam patterns."""

from itertools import pairwise

import numpy as np

from tools.paper.common import BLUE, GREEN, ORANGE, PURPLE, Run, panels
from v2ihil import Config, design_codebook
from v2ihil.beams.lane import Lane
from v2ihil.beams.paper import region_edges_m

_COLOURS = (BLUE, ORANGE, GREEN, PURPLE)


def _site(antennas: int, size: int) -> tuple[Lane, np.ndarray, np.ndarray]:
    """The lane, its regions' edges and the codewords."""
    config = Config().updated(array={"antennas": antennas}, beams={"design": "paper", "size": size})
    lane = Lane(config)
    return lane, region_edges_m(lane, size), design_codebook(config).weights


def _actual(weights: np.ndarray, psi_rad: np.ndarray) -> np.ndarray:
    antennas = weights.shape[-1]
    response = weights @ np.exp(-1j * np.outer(np.arange(antennas), psi_rad))
    return np.asarray(np.abs(response) ** 2 / antennas)


def _ideal(
    lane: Lane, ends_m: tuple[float, float], psi_rad: np.ndarray, antennas: int
) -> np.ndarray:
    """The paper's formula, capped at 1."""
    low_rad, high_rad = lane.psi_rad(np.array(ends_m))
    density = np.pi**2 * lane.range_m * (np.pi**2 - psi_rad**2) ** -1.5 / (ends_m[1] - ends_m[0])
    inside = (low_rad <= psi_rad) & (psi_rad < high_rad)
    return np.asarray(np.minimum(2 * np.pi / antennas * density, 1) * inside)


def patterns(run: Run) -> None:
    lane, edges_m, weights = _site(64, 32)
    psi_rad = np.linspace(-np.pi, np.pi, 4098)[1:-1]
    ideal = np.array([_ideal(lane, ends_m, psi_rad, 64) for ends_m in pairwise(edges_m)])
    actual = _actual(weights, psi_rad)
    figure, ((axes,),) = panels(1, 1)
    for beam in range(16, 32):
        colour, is_first = _COLOURS[beam % 4], beam == 16
        inside = np.flatnonzero(ideal[beam])
        shown = slice(inside[0] - 1, inside[-1] + 2)
        axes.plot(psi_rad[shown], ideal[beam, shown], ":", color=colour, label="ideal" * is_first)
        axes.plot(psi_rad, actual[beam], color=colour, label="actual" * is_first)
    axes.set(xlim=(-0.1, np.pi), xlabel="psi (rad)", ylabel="normalised gain")
    axes.set_title("M = 64, Q = 32: the 16 codewords of the positive side")
    run.save(figure, "paper-patterns")

    norms = np.linalg.norm(ideal, axis=1) * np.linalg.norm(actual, axis=1)
    likeness = np.sum(ideal * actual, axis=1) / norms
    print(f"cosine of ideal and actual: {likeness.min():.2f} to {likeness.max():.2f}")
    piece_m, piece_rad = 150 / 32, lane.swept_rad[-1] / 32
    x_m = np.linspace(0, 70, 7001)
    is_narrower = lane.psi_rad(x_m + piece_m / 2) - lane.psi_rad(x_m - piece_m / 2) < piece_rad
    lemma_m = np.sqrt(piece_m * (piece_m + lane.range_m * 32)) / 2
    print(f"Lemma 1: past {lemma_m:.1f} m; in fact past {x_m[is_narrower.argmax()]:.1f} m")


def codebook(run: Run) -> None:
    lane, _, weights = _site(96, 48)
    psi_rad, x_m = np.linspace(-np.pi, np.pi, 3001), np.linspace(-75, 75, 3001)
    figure, ((by_psi,), (by_x,)) = panels(2, 1)
    for axes, places, directions in ((by_psi, psi_rad, psi_rad), (by_x, x_m, lane.psi_rad(x_m))):
        axes.set_prop_cycle(color=_COLOURS)
        axes.plot(places, _actual(weights, directions).T, linewidth=0.9)
        axes.set(xlim=places[[0, -1]], ylabel="normalised gain")
    by_psi.set(xlabel="psi (rad)", title="M = 96, Q = 48, lane at 8.5 m")
    by_x.set_xlabel("x (m)")
    run.save(figure, "paper-codebook")
