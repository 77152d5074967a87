"""Gain and rate of the downlink beams, with real tracking."""

import itertools

import numpy as np

from tools.paper.common import BLUE, GREEN, GREY, ORANGE, PURPLE, Run, against_power, panels, record
from v2ihil.beams.lane import Lane
from v2ihil.beams.paper import region_edges_m

_METRICS = {"gain": "normalised gain", "rate_bps_hz": "rate (bit/s/Hz)"}


def gain_and_rate(run: Run) -> None:
    results = run.campaign("beams")
    for book in ("single", "multi"):
        styles = {
            f"paper, {book}": (BLUE, "-"),
            f"array-vector, {book}": (ORANGE, "--"),
            f"feedback, {book}": (PURPLE, ":"),
            "DFT 1": (GREY, "-"),
            "DFT 2": (GREY, "--"),
            "default": (GREEN, "-"),
        }
        figure, grid = panels(2, 4, sharex=True, sharey="row")
        for row, (metric, name) in zip(grid, _METRICS.items(), strict=True):
            row[0].set_ylabel(name)
            for axes, (size, hold) in zip(row, itertools.product((64, 96), (10, 20)), strict=True):
                for case, (colour, line) in styles.items():
                    where = {"case": case, "array.antennas": size, "beams.hold_steps": hold}
                    against_power(axes, results, metric, where, color=colour, ls=line, label=case)
                axes.set_title(f"M = {size}, hold {hold}" * (metric == "gain"))
                axes.set_xlabel("transmit power (dBm)" * (metric != "gain"))
        run.save(figure, f"paper-{book}")


def widths(run: Run) -> None:
    """How often the multi-resolution book's coarse beams are chosen, as the track gets worse."""
    for power_dbm in (0, -20, -30, -40):
        drives = record(
            run.drives or 250,
            tracker={"kind": "paper"},
            beams={"design": "paper-multi"},
            scene={"power_dbm": power_dbm, "speed_mps": 60 / 3.6},
        )
        divisions = [region_edges_m(Lane(drives.config), size) for size in (32, 64)]
        centres_m = np.concatenate([edges_m[1:] + edges_m[:-1] for edges_m in divisions])
        is_coarse = np.argsort(centres_m, kind="stable") < 32
        share, error_m = is_coarse[drives.decisions["beam"]].mean(), drives.rmse[:, 0]
        print(f"{power_dbm} dBm: RMSE of x {np.mean(error_m**2) ** 0.5:.2f} m, coarse {share:.1%}")


def hold(run: Run) -> None:
    results = run.campaign("hold")
    figure, (row,) = panels(1, 2)
    colours = {"rate": GREEN, "paper-multi": BLUE, "paper": PURPLE, "dft": GREY}
    metrics = {"los_rate_bps_hz": ("rate (bit/s/Hz)", 1), "los_outage": ("outage (%)", 100)}
    for axes, (metric, (name, scale)) in zip(row, metrics.items(), strict=True):
        for place, (design, colour) in enumerate(colours.items()):
            rows = results["beams.design"] == design
            values = scale * results[metric][rows]
            places = np.arange(len(values)) + 0.22 * (place - 1.5)
            bars = axes.bar(places, values, 0.21, color=colour, label=design)
            axes.bar_label(bars, fmt="%.2f" if scale == 1 else "%.1f", fontsize=6)
        axes.set_xticks(np.arange(len(values)), np.char.replace(results["case"][rows], ", ", "\n"))
        axes.set(xlabel="hold 20 unless stated", ylabel=name, axisbelow=True, ymargin=0.1)
    run.save(figure, "paper-hold")
