import pytest

from tests.conftest import ROOT
from v2ihil import InputError
from v2ihil.cli.examples import examples


def test_the_examples_are_copied_out_and_nothing_is_overwritten(tmp_path):
    examples(tmp_path / "examples")
    plan = tmp_path / "examples/campaigns/hold.toml"
    assert plan.read_text() == (ROOT / "examples/campaigns/hold.toml").read_text()
    plan.write_text("mine")
    with pytest.raises(InputError, match="exists, and is never overwritten"):
        examples(tmp_path / "examples")
    with pytest.raises(InputError, match="cannot be written"):
        examples(plan / "inside")
    assert plan.read_text() == "mine"
