"""The engine in your own loop: apply its plan, hand back the chains' samples, read the track."""

import numpy as np

import v2ihil

engine, random = v2ihil.Engine(), np.random.default_rng(0)
decision = engine.step(time_s=0.0)  # with no samples, this asks for the first plan

for time_s in 0.01 * np.arange(1, 301):
    # A car at 72 km/h, as 64 elements see it: unknown phase, and as much noise as signal.
    x_m = -40 + 20 * time_s
    psi_rad = np.pi * x_m / np.linalg.norm([x_m, 8.5, 7.5])
    at_elements = np.exp(1j * (psi_rad * np.arange(64) + random.uniform(0, 2 * np.pi)))
    at_elements += random.normal(scale=0.5**0.5, size=128).view(complex)

    weights = np.exp(2j * np.pi * engine.codes / 16) / 8  # 4 chains x 64 phase shifters
    decision = engine.step(time_s, weights.conj() @ at_elements)

print(f"{decision.status.name} at x = {decision.x_m:.1f} m on beam {decision.beam}")
print(f"The car is at x = {x_m:.1f} m")
