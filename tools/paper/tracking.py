"""A tracked drive, NMSE against power, and errors beside their bounds."""

from typing import Any

import numpy as np

from tools.paper.bound import posterior_bound
from tools.paper.common import BLUE, GREEN, GREY, ORANGE, PURPLE, Run, against_power, panels, record

_COLOURS = {"paper": BLUE, "array-vector": ORANGE, "feedback": PURPLE, "robust": GREEN}
_STATES = ("x (m)", "y (m)", "speed (m/s)", "acceleration (m/s²)")
_DFT = {"design": "dft"}


def drive(run: Run) -> None:
    """The first car of the seed as the example, and all cars for the errors."""
    scene = {"power_dbm": -20, "report_error": 10**-1.5}
    feedback = {"report_every_steps": 5, "soundings": False}
    (example, upper), (errors, lower) = panels(2, 2, sharex=True), panels(1, 3)
    for name, colour in _COLOURS.items():
        drives = record(
            run.drives or 500,
            array={"antennas": 128},
            beams=_DFT,
            tracker={"kind": "paper" if name == "feedback" else name},
            scene=feedback if name == "feedback" else scene,
        )
        for state, axes in enumerate(upper.flat):
            if state < 3 or name in ("paper", "robust"):
                axes.plot(drives.time_s, drives.estimate[:, 0, state], color=colour, label=name)
        # Feedback is exact at every fifth step, so errors are shown over five steps at a time.
        rmse = np.sqrt(np.mean(drives.rmse[1:].reshape(-1, 5, 4) ** 2, axis=1))
        for state, axes in enumerate(lower.flat):
            axes.semilogy(drives.time_s[3::5], rmse[:, state], color=colour, label=name)
            axes.set(xlabel="time (s)", title=f"RMSE of {_STATES[state]}")
        for step in (0, 100, 200, 300, 399):
            print(f"{name}: RMSE of x, y, speed, acceleration at step {step}:", end=" ")
            print(*(f"{value:.3g}" for value in drives.rmse[step]))
        print(f"{name}: over the drive:", np.sqrt(np.mean(drives.rmse[1:] ** 2, axis=0)).round(4))
    for state, axes in enumerate(upper.flat):
        axes.plot(drives.time_s, drives.true[:, 0, state], "k--", linewidth=1, label="true")
        axes.set(ylabel=_STATES[state], xlabel="time (s)" * (state > 1))
    upper[1, 1].set_ylim(drives.true[0, 0, 3] + np.array([-4, 4]))
    run.save(example, "paper-drive")
    run.save(errors, "paper-drive-errors")


def nmse(run: Run) -> None:
    results = run.campaign("tracking")
    figure, grid = panels(2, 3, sharex=True, sharey="row")
    colours = _COLOURS | {"paper, no estimator": GREY}
    for row, metric in zip(grid, ("x", "speed"), strict=True):
        for axes, error in zip(row, np.unique(results["scene.report_error"]), strict=True):
            for case in dict.fromkeys(results["case"].tolist()):
                where = {"case": case, "scene.report_error": error}
                against_power(
                    axes, results, f"nmse_{metric}", where, color=colours[case], label=case
                )
            axes.set(yscale="log", title=f"report error {error:.2g}" * (metric == "x"))
            axes.set_xlabel("transmit power (dBm)" * (metric == "speed"))
        row[0].set_ylabel(f"NMSE of {metric}")
    run.save(figure, "paper-nmse")


def bounds(run: Run) -> None:
    """On the reference drive."""
    (accel, (upper,)), (position, (lower,)) = panels(1, 2, sharey=True), panels(1, 2)
    for power_dbm, left, right in zip((0, -20), upper, lower, strict=True):
        site: dict[str, Any] = {"beams": _DFT, "scene": {"power_dbm": power_dbm}}
        paper = record(run.drives or 1000, tracker={"kind": "paper"}, **site)
        robust = record(run.drives or 1000, **site)
        time_s, title = paper.time_s[1:], f"{power_dbm} dBm"

        variance = np.var(paper.estimate - paper.true, axis=1)[1:, 3]
        stated = paper.accel_variance.mean(axis=1)[1:]
        least = posterior_bound(paper, gain_is_known=True)[1:, 3]
        left.semilogy(time_s, variance, color=BLUE, label="the paper's estimator")
        left.semilogy(time_s, stated, "--", color=BLUE, label="the paper's bound")
        left.semilogy(time_s, robust.rmse[1:, 3] ** 2, color=GREEN, label="robust")
        left.semilogy(time_s, least, "k--", label="posterior bound")
        left.set(xlabel="time (s)", title=title)
        for step in (50, 100, 200, 400):
            values = (variance, stated, robust.rmse[1:, 3] ** 2, least)
            print(f"{title}, step {step}: acceleration's variance, the paper's bound,", end=" ")
            print("robust's, posterior bound:", *(f"{each[step - 1]:.3g}" for each in values))

        curves = {
            "robust": (robust.rmse[1:, 0] ** 2, GREEN, "-"),
            "bound, gain unknown": (posterior_bound(robust, False)[1:, 0], GREEN, "--"),
            "paper": (paper.rmse[1:, 0] ** 2, BLUE, "-"),
            "bound, gain known": (posterior_bound(paper, True)[1:, 0], BLUE, "--"),
        }
        for label, (squared, colour, line) in curves.items():
            right.plot(time_s, np.sqrt(squared), line, color=colour, label=label)
            print(f"{title}, RMSE of x, {label}: {np.sqrt(squared.mean()):.4f} m")
        right.set(xlabel="time (s)", title=title)
    upper[0].set_ylabel("variance of acceleration (m²/s⁴)")
    lower[0].set_ylabel("RMSE of x (m)")
    run.save(accel, "paper-acceleration-bound")
    run.save(position, "paper-position-bound")
