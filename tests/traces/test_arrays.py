"""Snapshots in MATLAB's, HDF5's and NumPy's containers, and in raw files."""

import h5py
import numpy as np
import pytest
import scipy.io

from tests.rig import QUICK, bits, psi_at, snapshots
from v2ihil import InputError, replay

SITE = QUICK.updated(array={"antennas": 8, "rf_chains": 2})
# Multiples of 1/2048, which int16 holds exactly.
DRIVE = (snapshots(psi_at(-10 + 0.2 * np.arange(60)), 30, 8) * 128).round() / 2048
PAIRS = (DRIVE[..., None].view(np.float32) * 32768).astype("<i2")


def track(path, config=SITE, **layout):
    return np.concatenate([block.decisions for block in replay(path, config, **layout)])


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    np.save(path := tmp_path_factory.mktemp("plain") / "a.npy", DRIVE)
    decisions = track(path)
    assert decisions["psi_rad"][-1] == pytest.approx(psi_at(1.8), abs=0.05)
    return bits(decisions)


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file.create_dataset(name, data=values, compression="gzip")
    return path


def matlab_73(path, **variables):
    """As MATLAB writes it: a header of 512 bytes, the axes reversed, and I and Q as fields."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            fields = np.rec.fromarrays([values.T.real, values.T.imag], names="real,imag")
            file.create_dataset(name, data=fields).attrs["MATLAB_class"] = np.bytes_("single")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def channel_files(path):
    for element in range(8):
        DRIVE[:, element].tofile(path.with_name(f"ch{element + 3}.cfile"))


FLAT = DRIVE[:, :, None].repeat(2, axis=2)
"""One path with no delay, on two subcarriers."""
FORMS = [
    ("a.npz", lambda p: np.savez_compressed(p, y=DRIVE.T, truth=DRIVE.real), {}),
    ("a.npz", lambda p: np.savez(p, h=2 * DRIVE[::-1], y=DRIVE), {"variable": "y"}),
    ("a.npy", lambda p: np.save(p, PAIRS), {"axes": "time,elements,iq"}),
    ("a.npy", lambda p: np.save(p, FLAT.T), {"axes": "subcarriers, elements, time"}),
    ("a.h5", lambda p: hdf5(p, Y=DRIVE), {}),
    ("a.h5", lambda p: hdf5(p, **{"run/y": DRIVE, "run/h": FLAT}), {"variable": "/run/y"}),
    ("a.mat", lambda p: matlab_73(p, h=FLAT), {}),
    ("a.mat", lambda p: scipy.io.savemat(p, {"rx": {"y": DRIVE}, "h": FLAT}), {"variable": "rx.y"}),
    ("run1.cfile", DRIVE.tofile, {}),
    ("a.sc16", PAIRS.tofile, {}),
    ("a.dat", FLAT.tofile, {"datatype": "cf32_le", "axes": "time,elements,subcarriers=2"}),
    ("ch3.cfile", channel_files, {}),
]


@pytest.mark.parametrize(("name", "write", "layout"), FORMS, ids=range(len(FORMS)))
def test_the_same_drive_in_each_form_gives_the_same_track(tmp_path, expected, name, write, layout):
    write(tmp_path / name)
    assert bits(track(tmp_path / name, **layout)) == expected


def test_a_vector_of_times_is_used_in_its_unit(tmp_path, caplog):
    time_ms = 5000 + 20 * np.arange(60) + 100 * (np.arange(60) > 30)
    decisions = track(hdf5(tmp_path / "a.h5", y=DRIVE, time_ms=time_ms[:, None]))
    assert decisions["time_s"].tolist() == (time_ms / 1000).tolist() and not caplog.text
    with pytest.raises(InputError, match="its t does not rise"):
        track(hdf5(tmp_path / "a.h5", y=DRIVE, t=time_ms[::-1]))


def test_axes_of_rows_and_columns_make_the_array_planar(tmp_path):
    np.save(tmp_path / "a.npy", DRIVE.reshape(60, 2, 4))
    assert next(replay(tmp_path / "a.npy", SITE)).engine.config.array.rows == 2
    with pytest.raises(InputError, match=r"rows = 4, but the geometry of .* gives 2"):
        track(tmp_path / "a.npy", SITE.updated(array={"rows": 4}))


def outside(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("y", (60, 8), "c8", external=[("other.bin", 0, 60 * 64)])


def vast(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("y", (1 << 40, 8), "c8", chunks=(64, 8))


FAULTS = [
    ("a.h5", lambda p: hdf5(p, y=DRIVE, h=FLAT), {}, r"'h' \(60 x 8 x 2\), 'y' .*--variable"),
    ("a.h5", lambda p: hdf5(p, y=DRIVE), {"variable": "x"}, r"no variable 'x'. It has 'y' \(60"),
    ("a.h5", lambda p: p.write_bytes(b"text"), {}, "damaged"),
    ("a.h5", outside, {}, "other files"),
    ("a.h5", vast, {}, "limit of 16 GiB"),
    ("a.npz", lambda p: np.savez(p, y=DRIVE.astype(object)), {}, "objects"),
    ("a.npy", lambda p: np.save(p, FLAT.transpose(1, 0, 2)), {}, "--axes"),
    ("a.npy", lambda p: np.save(p, DRIVE), {"axes": "time,elements,subcarriers"}, "does not fit"),
    ("a.npy", lambda p: np.save(p, DRIVE), {"axes": "time,antennas"}, "does not name"),
    ("a.bin", DRIVE.tofile, {}, "--datatype cf32_le"),
    ("a.cfile", DRIVE[:, :7].tofile, {}, "not a whole number of soundings"),
    ("a.cfile", FLAT.tofile, {"axes": "time,elements,subcarriers"}, "subcarriers=LENGTH"),
    ("ch0.cfile", DRIVE[:, 0].tofile, {}, "a file for each element"),
]


@pytest.mark.parametrize(("name", "write", "layout", "words"), FAULTS, ids=range(len(FAULTS)))
def test_a_file_that_cannot_be_read_is_refused_with_a_way_on(tmp_path, name, write, layout, words):
    write(tmp_path / name)
    with pytest.raises(InputError, match=words):
        track(tmp_path / name, **layout)
