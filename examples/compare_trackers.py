"""Both trackers on the same fifty simulated drives, when the radio does not know the phase."""

import numpy as np

import v2ihil

for kind in ("robust", "paper"):
    config = v2ihil.Config().updated(
        tracker={"kind": kind}, scene={"cars": 50, "tell_phase": False}
    )
    steps = v2ihil.simulate(v2ihil.Scene(config), v2ihil.Engine(config))
    errors_m = [decisions["x_m"] - truth.cars.x_m for truth, decisions in steps]
    print(f"{kind}: RMSE of x is {np.sqrt(np.mean(np.square(errors_m))):.3f} m")
