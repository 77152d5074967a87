import numpy as np
import pytest

from tests.conftest import ROOT
from v2ihil import InputError, evaluate
from v2ihil.campaign.batch import BATCH_DRIVES, Batch, equip, split
from v2ihil.campaign.plan import read_campaign

DFT = '[beams]\ndesign = "dft"\n'


@pytest.fixture
def file(tmp_path):
    return tmp_path / "c.toml"


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(Batch, "run", lambda _: pytest.fail("work began"))


def test_points_are_each_case_at_each_combination(file):
    file.write_text(
        "[scene]\npower_dbm = 3\nnoise_dbm = -90\n"
        '[sweep]\nscene.power_dbm = [-1, 1]\n"array.antennas" = [8, 16]\n'
        '[cases.a]\n[cases.b]\ntracker.kind = "paper"\n'
    )
    points = read_campaign(file).points
    assert [
        (p.config.tracker.kind, p.config.scene.power_dbm, p.config.array.antennas) for p in points
    ] == [(kind, dbm, size) for kind in ("robust", "paper") for dbm in (-1, 1) for size in (8, 16)]
    assert {point.config.scene.noise_dbm for point in points} == {-90}
    assert points[5].label == {"case": "b", "scene.power_dbm": -1, "array.antennas": 16}


def test_a_sweep_takes_numpy_values_and_tables():
    blockages = [[], [{"start_s": 1, "duration_s": 2}]]
    sweep = {"scene.power_dbm": np.arange(2), "scene.blockages": blockages}
    scene = read_campaign({"sweep": sweep}).points[-1].config.scene
    assert (scene.power_dbm, scene.blockages[0].duration_s) == (1, 2)


@pytest.mark.parametrize("path", sorted((ROOT / "examples" / "campaigns").glob("*.toml")), ids=str)
def test_the_examples_are_valid(path):
    assert read_campaign(path).points


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[campaign]\ndrive = 5", "Did you mean drives"),
        ("drives = 5", r"belongs in \[campaign\]"),
        ("[sweeps]\nscene.power_dbm = [1]", "Did you mean sweep"),
        ("[aray]\nantennas = 8", "Did you mean array"),
        ("[campaign]\ndrives = 0", "drives = 0"),
        ("[campaign]\nversion = 2", "version = 2"),
        ("[scene]\ncars = 5", r"Set \[campaign\] drives"),
        ("[sweep]\nscene.seed = [1, 2]", r"Set \[campaign\] seed"),
        ("[sweep]\nscene.power_db = [1]", "Did you mean power_dbm"),
        ("[sweep]\npower_dbm = [1]", "Write it as scene.power_dbm"),
        ("[sweep]\nscene.power_dbm = 1", "needs a list"),
        ("[sweep]\nscene.power_dbm = []", "needs a list"),
        ("[sweep]\nscene.power_dbm = [0, nan]", "finite"),
        ("[sweep]\nscene = {}", "scene"),
        ('[sweep]\nscene.power_dbm = [1]\n"scene.power_dbm" = [2]', "twice"),
        ("[sweep]\ncampaign.drives = [1]", "cannot change a simulated drive"),
        ("[sweep]\narray.antennas = [64, 2]", "at array.antennas = 2: .*rf_chains = 4 exceeds"),
        ("[sweep]\nscene.power_dbm = [1]\n[cases.a]\nscene.power_dbm = 2", r"also in \[sweep\]"),
        ('[cases."\\u001b[2J"]', "printable name"),
        ("[cases]\na = 3", "a = 3"),
        ("scene = 3\n[sweep]\nscene.power_dbm = [1]", "scene = 3"),
        (f"[sweep]\nscene.power_dbm = {[0] * 200}\nscene.noise_dbm = {[0] * 200}", "40,000 points"),
        ("[campaign]\ndrives = 9000000\n[cases.a]\n[cases.b]", "18,000,000 drives"),
        ("[scene]\nduration_s = 1e6", "100,000,000 soundings"),
        ('[pilot]\nkind = "zadoff-chu"', "not blocks of pilots"),
        ('[beams]\npatterns = "p.csv"', "no weights"),
        ('[scene]\nsoundings = false\nreport = "none"', "told nothing"),
        (DFT + '[cases.a]\n[cases.b]\narray.calibration = "no.csv"', "case = b: .*no.csv"),
        (DFT + '[sounding]\nkind = "powers"\n[sweep]\nsounding.probes = [4, 65]', "64 beams"),
        (DFT + '[tracker]\nkind = "paper"\n[sweep]\nscene.report = ["exact", "none"]', "refuses"),
    ],
)
def test_a_wrong_campaign_is_refused_before_any_work(file, no_work, text, words):
    file.write_text(text)
    with pytest.raises(InputError, match=f"c.toml.*{words}"):
        evaluate(file, workers=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"out": "r.txt"}, "csv or .json"),
        ({"out": ["r.csv", "nowhere/r.json"]}, "cannot be written"),
        ({"out": "x" * 300 + ".csv"}, "cannot be written"),
        ({"out": "gains.csv"}, "is an input"),
        ({"workers": 0}, "workers = 0"),
        ({"drives": 0}, "drives = 0"),
        ({"scheduler": " "}, "empty"),
        ({"scheduler": "tcp://127.0.0.1:1", "workers": 2}, "not both"),
    ],
)
def test_wrong_options_are_refused_before_any_work(file, no_work, monkeypatch, options, words):
    monkeypatch.chdir(file.parent)
    file.with_name("gains.csv").touch()
    file.write_text('[array]\ncalibration = "gains.csv"')
    with pytest.raises(InputError, match=words):
        evaluate(file, **options)


def test_batches_add_up_to_the_drives_and_shrink_for_a_large_array():
    tables = {"beams": {"design": "dft", "size": 2}, "sweep": {"array.antennas": [8, 1024]}}
    campaign = read_campaign(tables, 601)
    batches = split(campaign, equip(campaign))
    small, large = ([each.drives for each in batches if each.point == point] for point in (0, 1))
    assert sum(small) == sum(large) == 601
    assert max(large) < max(small) == BATCH_DRIVES


def test_a_units_pose_can_be_swept():
    tables = {"units": [{"x_m": 4}], "sweep": {"units.height_m": [5, 9]}}
    units = [point.config.units[0] for point in read_campaign(tables).points]
    assert [(unit.x_m, unit.height_m) for unit in units] == [(4, 5), (4, 9)]


def test_a_batch_on_a_map_needs_no_files(tmp_path):
    for name, y_m in (("told.csv", 5), ("true.csv", 9)):
        (tmp_path / name).write_text(f"lane,x_m,y_m\na,-99,{y_m}\na,99,{y_m}\n")
    tables = {"road": {"map": tmp_path / "told.csv"}, "scene": {"map": tmp_path / "true.csv"}}
    campaign = read_campaign(tables | {"beams": {"design": "dft"}}, drives=2)
    (batch,) = split(campaign, equip(campaign))
    for file in tmp_path.iterdir():
        file.unlink()
    truth, _ = next(batch.steps()[1])
    assert truth.cars.y_m == pytest.approx([9, 9])
