import pickle

import pytest

from tests.sim.test_corridor import traced
from v2ihil import InputError, evaluate
from v2ihil.campaign.batch import equip, split
from v2ihil.campaign.plan import read_campaign

DFT = {"beams": {"design": "dft"}}


def test_only_campaigns_with_corridors_or_files_have_more_columns():
    tables = DFT | {"scene": {"duration_s": 0.5}}
    (plain,) = evaluate(tables, drives=2, workers=1).rows
    assert list(plain)[-1] == "misled_high"
    tables |= {"units": [{"x_m": x_m} for x_m in (-60, 0, 60)], "scene": {"duration_s": 1.9}}
    results = evaluate(
        tables | {"sweep": {"scene.independent_units": [False, True]}}, drives=4, workers=1
    )
    assert list(results.rows[0])[1 : 1 + len(plain)] == list(plain)
    assert results["air_time"] == pytest.approx([2, 3], abs=0.3)


def test_recorded_cars_drive_together_and_settle_from_their_own_start(tmp_path):
    rows = ["vehicle,time_s,x_m,y_m"]
    for car, start_s in enumerate((0, 0.3, 5)):
        rows += [f"{car},{start_s},-20,8.5", f"{car},{start_s + 1},-5,8.5"]
    (tmp_path / "cars.csv").write_text("\n".join(rows))
    tables = DFT | {"scene": {"traffic": tmp_path / "cars.csv", "report": "none"}}
    (row,) = evaluate(tables | {"campaign": {"settle_s": 0.6}}, drives=7, workers=1).rows
    assert (row["drives"], row["air_time"], row["handovers"]) == (9, 1, 0)
    assert row["tracking"] > 0.99 and row["position_error_m"] < 0.3
    with pytest.raises(InputError, match=r"cars\.csv lasts 6 s"):
        evaluate(tables | {"campaign": {"settle_s": 7}})


def test_a_batch_of_rays_needs_no_files_and_gives_each_drive_its_own_noise(tmp_path):
    campaign = read_campaign(DFT | {"scene": {"rays": traced(tmp_path)}}, drives=3)
    (batch,) = split(campaign, equip(campaign))
    for file in tmp_path.glob("*.csv"):
        file.unlink()
    assert (pickle.loads(pickle.dumps(batch)).run() == batch.run()).all()
    *_, (truth, decisions) = batch.steps()[1]
    assert truth.cars.x_m == pytest.approx([5.8] * 3) and len(set(decisions["x_m"])) == 3
    assert decisions["x_m"] == pytest.approx(5.8, abs=0.3)
