"""The reference hold: a perfectly tracked car anywhere on the paper's road, at 0 dBm.

Run as a module, it prints the tables of docs/codebooks.md.
"""

import numpy as np

from v2ihil.beams import design_codebook
from v2ihil.config import Config

SNR_AT_ONE_METRE = 10 ** (101 / 10) * (299_792_458 / 28e9 / (4 * np.pi)) ** 2
AT_60_KMH = {"min_speed_mps": 60 / 3.6, "max_speed_mps": 60 / 3.6}


def book(design, hold=10, hybrid="refined", rows=1, **road):
    beams = {"design": design, "hold_steps": hold}
    array = {"hybrid": hybrid, "rows": rows}
    return design_codebook(Config().updated(array=array, beams=beams, road=road))


def score(weights, hold, selection, speed_kmh=60, rows=1):
    """Mean gain, mean rate, and the percentage of time with gain under 0.03."""
    travel_m = speed_kmh / 3.6 * 0.01 * np.arange(hold + 1)
    x_m = np.linspace(-75, 75 - travel_m[-1], 600)[:, None] + travel_m
    distance_m = np.sqrt(x_m**2 + 8.5**2 + 7.5**2)[..., None]
    row, column = np.divmod(np.arange(64), 64 // rows)
    channels = np.exp(1j * np.pi * (x_m[..., None] * column - 7.5 * row) / distance_m)
    received = abs(channels.conj() @ weights.T) ** 2
    gains, rates = received / 64, np.log2(1 + received * SNR_AT_ONE_METRE / distance_m**2)
    merit = {
        "present": gains[:, 0],
        "midpoint": gains[:, hold // 2],
        "gain": gains[:, 1:].mean(axis=1),
        "rate": rates[:, 1:].mean(axis=1),
    }[selection]
    held = np.arange(len(x_m)), slice(1, None), merit.argmax(axis=1)
    return gains[held].mean(), rates[held].mean(), 100 * (gains[held] < 0.03).mean()


def kept_power(design, hybrid):
    ideal, realised = book(design, hybrid="ideal").weights, book(design, hybrid=hybrid).weights
    return np.mean(abs((ideal.conj() * realised).sum(axis=1)) ** 2)


if __name__ == "__main__":
    rules = [("dft", "present"), ("dft", "midpoint"), ("paper", "gain"), ("paper-multi", "gain")]
    rules.append(("rate", "rate"))
    for design, rule, rows in [*((*each, 1) for each in rules), (*rules[1], 8), (*rules[-1], 8)]:
        scores = [score(book(design, n, rows=rows).weights, n, rule, rows=rows) for n in (10, 20)]
        cells = ["{:.3f}, {:.2f}, {:.1f}%".format(*each) for each in scores]
        if rows == 1:
            cells += [f"{kept_power(design, hybrid):.4f}" for hybrid in ("refined", "omp")]
        print(f"{design}, {rule}" + ", 8 x 8" * (rows > 1), *cells, sep=" | ")
