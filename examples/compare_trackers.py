"""Both trackers on the same fifty simulated drives, when the radio does not know the phase."""

import numpy as np

import v2ihil

# As in the paper, the antennas' heights and the unit's pose are known exactly.
exact = v2ihil.Config().updated(
    road={"antenna_std_m": 0}, array={"place_std_m": 0, "angle_std_rad": 0}
)
for kind in ("robust", "paper"):
    config = exact.updated(tracker={"kind": kind}, scene={"cars": 50, "tell_phase": False})
    steps = v2ihil.simulate(v2ihil.Scene(config), v2ihil.Engine(config))
    errors_m = [decisions["x_m"] - truth.cars.x_m for truth, decisions in steps]
    print(f"{kind}: RMSE of x is {np.sqrt(np.mean(np.square(errors_m))):.3f} m")
