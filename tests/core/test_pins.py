"""Stored drives give the stored decisions, so that no change of output goes unnoticed."""

import numpy as np
import pytest

from tools.pins import FOLDER, PLATFORM, SCENES, replayed


@pytest.mark.parametrize("name", SCENES)
def test_a_pinned_drive_gives_the_pinned_decisions(name):
    pin = dict(np.load(FOLDER / f"{name}.npz"))
    decisions, rounding = replayed(pin), 0 if pin["platform"] == PLATFORM else 1e-4
    for field in pin["decisions"].dtype.names:
        np.testing.assert_allclose(
            decisions[field],
            pin["decisions"][field],
            rtol=rounding,
            atol=rounding,
            err_msg=f"{field} has changed. If that is intended: python -m tools.pins {name}",
        )
