from pathlib import Path

import numpy as np
import pytest

from tests.radios.array_rig import EXAMPLE, compiled
from v2ihil.config import Config
from v2ihil.core.errors import InputError, RunError
from v2ihil.radios.driver import open_driver

CODES = np.arange(12).reshape(2, 2, 3)
DIGITAL = np.array([[1, 0.5j], [-1, 0.25]])


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return compiled(tmp_path_factory.mktemp("driver"))


def opened(library, uri):
    driver = {"library": library, "uri": str(uri)}
    return open_driver(Config().updated(array={"antennas": 3, "rf_chains": 2}, driver=driver))


def test_example_driver_gets_every_argument(library, tmp_path, monkeypatch):
    monkeypatch.chdir(library.parent)
    driver = opened(library.name, tmp_path / "port")
    assert driver.table_size == 64
    driver.load_table(np.array([7, 9]), CODES, DIGITAL)
    driver.select_beam(1, 9)
    driver.set_phases(CODES[0, :, ::-1], DIGITAL[:, 0])
    driver.close()
    driver.close()
    assert (tmp_path / "port").read_text().replace(".000000", "").splitlines() == [
        "open 3 2 4 full",
        "store 0 7 1 0 0 1 2 0 0.500000 3 4 5",
        "store 1 9 -1 0 6 7 8 0.250000 0 9 10 11",
        "select 1 9",
        "set 1 0 2 1 0 -1 0 5 4 3",
        "close",
    ]
    with pytest.raises(RunError, match="closed"):
        driver.select_beam(0, 7)


def test_arrays_of_the_wrong_shape_never_reach_the_driver(library, tmp_path):
    driver = opened(library, tmp_path / "port")
    with pytest.raises(InputError, match=r"\(3, 2, 3\)"):
        driver.load_table(np.arange(3), CODES, DIGITAL)
    driver.close()


def test_drivers_own_message_is_passed_on(library, tmp_path):
    with pytest.raises(RunError, match=r"libdriver\.so: open .*No such file"):
        opened(library, tmp_path / "missing" / "port")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("return V2I_DRIVER_VERSION", "return 2", "version 2, not 1"),
        ("v2i_driver_set_phases", "set_phases", "not a driver.*v2i_driver_set_phases"),
    ],
)
def test_library_of_another_interface_is_refused_unopened(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        opened(compiled(tmp_path, EXAMPLE.replace(old, new)), tmp_path / "port")
    assert not (tmp_path / "port").exists()


@pytest.mark.parametrize(
    ("path", "message"), [(Path(__file__), "is not a driver"), (None, "names no array")]
)
def test_settings_without_a_driver_are_refused(tmp_path, path, message):
    with pytest.raises(InputError, match=message):
        opened(path, tmp_path / "port")
