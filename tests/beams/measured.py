"""An array whose elements' phases change with direction, and its chamber's table."""

import numpy as np

from tests.rig import QUICK


def measured_array(folder):
    """Its settings, and its response to a direction cosine."""
    m = np.arange(8)

    def response(cosine):
        return np.exp(1j * (np.pi * cosine * m + np.cos(2.1 * m) * (0.5 + 1.5 * cosine)))

    angles_deg = np.arange(-88, 89, 4)
    rows = [[a, *response(np.sin(np.radians(a))).view(float)] for a in angles_deg]
    header = "angle_deg," + ",".join(f"re_{k},im_{k}" for k in m)
    np.savetxt(folder / "chamber.csv", rows, delimiter=",", header=header, comments="")
    array = {"antennas": 8, "rf_chains": 2, "responses": folder / "chamber.csv"}
    return QUICK.updated(array=array), response
