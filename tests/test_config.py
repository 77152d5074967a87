import re

import pytest

from tests.conftest import ROOT
from v2ihil import Config, InputError

TEXT = '# Straße\n[array]\nantennas = 32\ncalibration = "cal.csv"\n[tracker]\nkind = "Paper"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_any_editors_file_reads_alike_with_paths_beside_it(tmp_path, encoding):
    (tmp_path / "site.toml").write_text(TEXT, encoding, newline="\r\n")
    config = Config.load(tmp_path / "site.toml")
    assert (config.array.antennas, config.array.rf_chains, config.tracker.kind) == (32, 4, "paper")
    assert config.array.calibration == tmp_path / "cal.csv"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("antennas = 8", "It belongs in [array]"),
        ("[aray]\nantennas = 8", "Did you mean array?"),
        ("[array]\nAntennas = 8", "Did you mean antennas?"),
        (
            "[array]\nantennas = 1025",
            "[array] antennas = 1025: should be less than or equal to 1024",
        ),
        ("[array]\nantennas = true", "not true or false"),
        ("[array]\nantennas = 2", "rf_chains = 4 exceeds antennas = 2"),
        ("[sounding]\nperiod_s = nan", "period_s"),
        ("[sounding]\nperiod_s = 0,01", "decimal point"),
        ("[road]\nstart_m = 80", "less than end_m"),
        ('[sounding]\nkind = "combined"', 'needs [tracker] kind = "paper"'),
        ("[[scene.blockages]]\nstart_s = 1", "duration_s is missing"),
    ],
)
def test_a_wrong_setting_is_named_with_its_cure(tmp_path, text, words):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=rf"site\.toml: .*{re.escape(words)}"):
        Config.load(tmp_path / "site.toml")


def test_every_setting_is_in_the_manual():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    keys = {key for section in Config().model_dump().values() for key in section}
    assert not {key for key in keys if not re.search(rf"`(\[\w+\] )?{key}[` ]", manual)}
