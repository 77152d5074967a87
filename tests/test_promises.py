"""Programs written against a release keep working, and files that it stored keep opening."""

import numpy as np
import pytest

from tests.conftest import ROOT
from tools.public_api import surface
from v2ihil import Config, Engine, Recording, Status, replay
from v2ihil.traces.layout import is_intact

FIXTURES = ROOT / "tests" / "fixtures"


def test_the_public_surface_is_the_listed_one():
    promised, present = set((FIXTURES / "public-api.txt").read_text().splitlines()), set(surface())
    assert not promised - present, "these were promised"
    assert not present - promised, "list these with python -m tools.public_api, if they are meant"


@pytest.mark.parametrize(("name", "kind"), [("chains-v1", "chains"), ("powers-v1", "powers")])
def test_a_stored_recording_opens_whole_and_replays(name, kind):
    recording = Recording(FIXTURES / name)
    (rows,) = recording.blocks()
    assert (recording.config.array.antennas, recording.config.sounding.kind) == (8, kind)
    assert is_intact(rows).all() and rows["type"].tolist() == [3] + [2] * 41
    assert rows["report"]["x_m"][0] == -8
    (block,) = replay(FIXTURES / name)
    assert block.decisions["status"][-1] == Status.TRACKING
    np.testing.assert_allclose(
        block.decisions["psi_rad"], rows["decision"]["psi_rad"][1:], atol=0.03
    )
    assert (block.decisions["result"] == 0).mean() > 0.8


def test_a_stored_plan_number_keeps_its_weights():
    """A recording names its plans by number, so these must never come to mean other weights."""
    stored = np.load(FIXTURES / "plans-v1.npz")
    for name in ("full", "sub", "paper"):
        settings = {"array": {"antennas": 12, "connection": "sub" if name == "sub" else "full"}}
        settings |= {
            "tracker": {"kind": "paper" if name == "paper" else "robust"},
            "beams": {"design": "dft"},
        }
        engine = Engine(Config().updated(**settings))
        codes = [engine.plan_weights(plan)[0] for plan in stored[f"{name}_plans"]]
        np.testing.assert_array_equal(codes, stored[f"{name}_codes"])
