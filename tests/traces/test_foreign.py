import hashlib
import io
import json
import struct
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from v2ihil.core.errors import InputError
from v2ihil.traces.foreign import open_snapshots
from v2ihil.traces.sigmf_input import find_pair, read_metadata

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)

# Multiples of 1/128, which every datatype holds exactly.
SCENE = np.random.default_rng(1).integers(-128, 128, (12, 4, 2)) @ [1 / 128, 1j / 128]
CODES = {"f32": "f", "f64": "d", "i32": "i", "i16": "h", "u32": "I", "u16": "H"}
DATATYPES = [f"c{kind}_{order}" for kind in CODES for order in ("le", "be")] + ["ci8", "cu8"]


def encode(samples, datatype="cf32_le"):
    kind = datatype[1:].split("_")[0]
    values = [part for sample in samples.ravel() for part in (sample.real, sample.imag)]
    if kind[0] != "f":
        half = 2 ** (int(kind[1:]) - 1)
        values = [int(value * half) + half * (kind[0] == "u") for value in values]
    code = (CODES | {"i8": "b", "u8": "B"})[kind]
    return struct.pack(f"{'>' if datatype.endswith('be') else '<'}{len(values)}{code}", *values)


def core(**fields):
    return {f"core:{key}": value for key, value in fields.items() if value is not None}


def write(folder, data=None, captures=(), name="drive", **fields):
    fields = {"datatype": "cf32_le", "num_channels": 4, "sample_rate": 100} | fields
    document = {"global": core(version="1.2.0", **fields), "captures": captures, "annotations": []}
    (folder / f"{name}.sigmf-meta").write_text(json.dumps(document))
    (folder / f"{name}.sigmf-data").write_bytes(encode(SCENE) if data is None else data)
    return folder / name


def load(path, period_s=0.5, channels=None):
    trace = open_snapshots(path, period_s, channels)
    time_s, samples = map(np.concatenate, zip(*trace.blocks(), strict=True))
    assert (time_s.dtype, samples.dtype) == (np.float64, np.complex64)
    assert samples.shape == (trace.soundings, trace.channels)
    return time_s, samples


def pack(path, members, mode="w"):
    with tarfile.open(path, mode) as archive:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return path


def pair(folder, prefix="drive/drive"):
    write(folder)
    ends = (".sigmf-meta", ".sigmf-data")
    return {prefix + end: (folder / f"drive{end}").read_bytes() for end in ends}


def collect(folder):
    for m in range(4):
        data = encode(SCENE[:, m], DATATYPES[3 * m])
        write(folder, data, name=f"e{3 - m}", num_channels=None, datatype=DATATYPES[3 * m])
    files = [f"e{3 - m}.sigmf-meta" for m in range(4)]
    sigmf.SigMFCollection(files, base_path=folder).tofile(folder / "array")
    return folder / "array.sigmf-collection"


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_complex_datatype_gives_the_same_samples(tmp_path, datatype):
    time_s, samples = load(write(tmp_path, encode(SCENE, datatype), datatype=datatype))
    np.testing.assert_array_equal(samples, SCENE)
    np.testing.assert_allclose(time_s, 0.01 * np.arange(12))


@pytest.mark.parametrize("ending", ["", ".sigmf-meta", ".sigmf-data"])
def test_either_file_or_the_bare_name_finds_the_pair(tmp_path, ending):
    name = write(tmp_path, name="run.1")
    meta, data = find_pair(f"{name}{ending}")
    assert (meta.name, data.name) == ("run.1.sigmf-meta", "run.1.sigmf-data")
    assert read_metadata(meta)["global"]["core:num_channels"] == 4
    np.testing.assert_array_equal(load(f"{name}{ending}")[1], SCENE)
    assert find_pair(tmp_path / f"other{ending}") is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_may_be_in_an_editors_encoding(tmp_path, encoding):
    meta = write(tmp_path, author="@").with_suffix(".sigmf-meta")
    meta.write_text(meta.read_text().replace("@", "Zoë"), encoding)
    np.testing.assert_array_equal(load(meta)[1], SCENE)


@seeded
@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.integers(0, 9), st.integers(0, 999)), min_size=1, max_size=4
    ),
    st.integers(0, 9),
    st.sampled_from(DATATYPES),
    st.sampled_from(["global_index", "datetime"]),
)
def test_captures_keep_their_gaps_and_lose_their_headers(
    tmp_path_factory, runs, trailing, datatype, clock
):
    data, captures, expected, start, tick = b"", [], [], 0, 0
    runs[0] = (runs[0][0] or 1, runs[0][1], 0)
    for count, header, gap in runs:
        tick += gap
        stamp = f"2024-12-31T23:59:{tick // 100:02}.{tick % 100:02}Z"
        when = {clock: 7000 + tick if clock == "global_index" else stamp}
        captures.append(core(sample_start=start, header_bytes=header, **when))
        data += b"\xff" * header + encode(SCENE[start : start + count], datatype)
        expected += range(tick, tick + count)
        start, tick = start + count, tick + count
    data += b"\xff" * trailing
    folder = tmp_path_factory.getbasetemp()
    time_s, samples = load(
        write(folder, data, captures, datatype=datatype, trailing_bytes=trailing)
    )
    np.testing.assert_array_equal(samples, SCENE[:start])
    np.testing.assert_array_equal(time_s, np.array(expected) / 100)


def test_dates_rounded_to_seconds_never_turn_time_back(tmp_path):
    captures = [core(sample_start=k, datetime="2024-01-01T00:00:00Z") for k in (0, 6)]
    np.testing.assert_allclose(load(write(tmp_path, None, captures))[0], 0.01 * np.arange(12))


def test_later_file_of_a_split_recording_counts_from_its_offset(tmp_path):
    captures = [core(sample_start=500), core(sample_start=506, global_index=606)]
    time_s, samples = load(write(tmp_path, None, captures, offset=500))
    np.testing.assert_array_equal(samples, SCENE)
    assert time_s[[0, 5, 6]] == pytest.approx([0, 0.05, 1.06])


def test_missing_sample_rate_takes_the_period_and_says_so(tmp_path, caplog):
    time_s, _ = load(write(tmp_path, sample_rate=None), period_s=0.25)
    np.testing.assert_array_equal(time_s, 0.25 * np.arange(12))
    assert "no core:sample_rate" in caplog.text and "0.25 s" in caplog.text


def test_dataset_may_have_another_name(tmp_path):
    name = write(tmp_path, dataset="raw.dat", sha512=hashlib.sha512(encode(SCENE)).hexdigest())
    name.with_suffix(".sigmf-data").rename(tmp_path / "raw.dat")
    np.testing.assert_array_equal(load(name)[1], SCENE)


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_of_the_sigmf_package_are_read(tmp_path, ending):
    sigmf.fromfile(write(tmp_path, None, [core(sample_start=0)])).archive(tmp_path / f"a{ending}")
    np.testing.assert_array_equal(load(tmp_path / "a")[1], SCENE)


def test_archive_is_never_unpacked(tmp_path):
    (tmp_path / "in").mkdir()
    members = pair(tmp_path, "../escaped") | {str(tmp_path / "absolute"): b"x"}
    archive = pack(tmp_path / "in" / "a.sigmf", members)
    before = set(tmp_path.rglob("*"))
    np.testing.assert_array_equal(load(archive)[1], SCENE)
    assert set(tmp_path.rglob("*")) == before


def test_link_in_an_archive_is_not_followed(tmp_path):
    members = pair(tmp_path)
    del members["drive/drive.sigmf-data"]
    with tarfile.open(pack(tmp_path / "a.sigmf", members), "a") as archive:
        link = tarfile.TarInfo("drive/drive.sigmf-data")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "drive.sigmf-data")
        archive.addfile(link)
    with pytest.raises(InputError, match="is missing"):
        load(tmp_path / "a.sigmf")


def test_archive_of_two_recordings_asks_for_one(tmp_path):
    with pytest.raises(InputError, match="holds 2 recordings"):
        load(pack(tmp_path / "a.sigmf", pair(tmp_path, "a") | pair(tmp_path, "b")))


def test_archive_that_unpacks_past_the_limit_is_refused_from_its_header(tmp_path):
    entry = tarfile.TarInfo("a.sigmf-data")
    entry.size = 1 << 40
    (tmp_path / "a.sigmf").write_bytes(entry.tobuf() + bytes(1024))
    with pytest.raises(InputError, match="16 GiB"):
        load(tmp_path / "a.sigmf")


def test_collection_gives_channels_in_its_own_order_on_disk_and_archived(tmp_path):
    np.testing.assert_array_equal(load(collect(tmp_path))[1], SCENE)
    members = {f"{file.stem}/{file.name}": file.read_bytes() for file in tmp_path.glob("e*")}
    members["array.sigmf-collection"] = (tmp_path / "array.sigmf-collection").read_bytes()
    np.testing.assert_array_equal(load(pack(tmp_path / "a.sigmf", members))[1], SCENE)


def test_collection_with_a_short_or_changed_channel_is_refused(tmp_path):
    collection = collect(tmp_path)
    (tmp_path / "e3.sigmf-data").write_bytes(encode(SCENE[:5, 0]))
    with pytest.raises(InputError, match="length"):
        load(collection)
    write(tmp_path, name="e3")
    with pytest.raises(InputError, match="checksum"):
        load(collection)


def test_collection_of_channels_that_start_apart_is_not_read_in_silence(tmp_path, caplog):
    def starting_at(*firsts):
        for m, first in enumerate(firsts):
            write(tmp_path, captures=[core(sample_start=0, **first)], name=f"e{m}")
        collection = tmp_path / "a.sigmf-collection"
        collection.write_text(json.dumps({"collection": core(streams=[["e0", ""], ["e1", ""]])}))
        return load(collection)

    starting_at({"global_index": 5}, {"global_index": 5})
    assert not caplog.text
    with pytest.raises(InputError, match=r"e1.sigmf-meta: .* starts 2 samples after"):
        starting_at({"global_index": 5}, {"global_index": 7})
    starting_at({"datetime": "2024-01-01T00:00:00.00Z"}, {"datetime": "2024-01-01T00:00:00.03Z"})
    assert "up to 0.03 s apart" in caplog.text


def test_a_gap_within_the_dates_rounding_gets_a_warning(tmp_path, caplog):
    captures = [core(sample_start=6 * k, datetime=f"2024-01-01T00:00:0{k}Z") for k in (0, 1)]
    assert load(write(tmp_path, captures=captures))[0][6] == 1
    assert "gap of 0.94 s, which may be only its rounding" in caplog.text


def test_suffixes_may_be_upper_case(tmp_path):
    write(tmp_path)
    for file in list(tmp_path.iterdir()):
        file.rename(tmp_path / file.name.upper())
    np.testing.assert_array_equal(load(tmp_path / "DRIVE.SIGMF-META")[1], SCENE)


def test_collection_cannot_reach_out_of_its_folder(tmp_path):
    write(tmp_path)
    (tmp_path / "in").mkdir()
    collection = tmp_path / "in" / "a.sigmf-collection"
    for name in ("../drive", str(tmp_path / "drive")):
        collection.write_text(json.dumps({"collection": core(streams=[[name, ""]])}))
        with pytest.raises(InputError, match="is missing"):
            load(collection)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"datatype": "rf32_le"}, "rf32_le is real-valued"),
        ({"datatype": "cf32"}, "byte order"),
        ({"datatype": None}, "core:datatype is missing"),
        ({"num_channels": "4"}, "core:num_channels"),
        ({"num_channels": 2000}, "limit of 1024"),
        ({"sample_rate": 0}, "core:sample_rate is 0"),
        ({"sample_rate": float("nan")}, "core:sample_rate is NaN"),
        ({"sha512": "00"}, "checksum"),
        ({"dataset": "../drive.sigmf-data"}, "same folder"),
        ({"data": encode(SCENE)[:-3]}, "29 bytes into sample 11"),
        ({"data": b""}, "no samples"),
        ({"captures": {}}, "list of objects"),
        ({"captures": [core(sample_start=13)]}, "cut short"),
        ({"captures": [core(sample_start=5), core(sample_start=2)]}, "capture 1.*backwards"),
        ({"captures": [{}, core(sample_start=5, global_index=2)]}, "capture 1: core:global_index"),
        ({"captures": [{}, core(sample_start=5, datetime="noon")]}, "capture 1: core:datetime"),
    ],
)
def test_faulty_recording_is_refused_with_the_cause(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"drive\.sigmf.*{message}"):
        open_snapshots(write(tmp_path, **change), 0.01)


def test_bad_json_is_refused_with_the_place(tmp_path):
    (tmp_path / "a.sigmf-meta").write_text('{"global":\n {,}}')
    with pytest.raises(InputError, match="line 2, column 3"):
        load(tmp_path / "a")


def test_sigmf_logo_is_refused_as_real_valued(shared_data):
    with pytest.raises(InputError, match="ri16_le is real-valued"):
        load(shared_data / "sigmf" / "sigmf_logo")


def test_gnu_radio_sink_output_is_read(shared_data):
    time_s, samples = load(shared_data / "sigmf" / "gr_sigmf_sink")
    expected = np.fromfile(shared_data / "sigmf" / "gr_sigmf_sink.sigmf-data", "<c8")
    np.testing.assert_array_equal(samples[:, 0], expected)
    assert time_s[-1] == pytest.approx(15e-6)


@pytest.mark.parametrize("dtype", ["<c8", ">c16"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("matrix", [SCENE, SCENE.T])
def test_npy_is_read_either_way_round(tmp_path, matrix, order, dtype):
    np.save(tmp_path / "a.npy", matrix.astype(dtype, order=order))
    time_s, samples = load(tmp_path / "a.npy")
    np.testing.assert_array_equal(samples, SCENE)
    np.testing.assert_array_equal(time_s, 0.5 * np.arange(12))
    np.testing.assert_array_equal(load(tmp_path / "a.npy", channels=12)[1], SCENE.T)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (SCENE.real, "real-valued"),
        (SCENE[:4], "either side"),
        (SCENE[:, :3], "antennas = 4"),
        (SCENE[0], "Save a matrix"),
        (SCENE.astype(object), "objects"),
    ],
)
def test_unusable_npy_is_refused_with_the_cause(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "a.npy", channels=4)


def test_mat_file_gives_its_one_complex_matrix(tmp_path):
    variables = {"fc": 28e9, "truth": SCENE.real, "y": SCENE.T, "note": "a pass"}
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=True)
    np.testing.assert_array_equal(load(tmp_path / "a.mat")[1], SCENE)
    scipy.io.savemat(tmp_path / "a.mat", {"y": SCENE, "h": SCENE})
    with pytest.raises(InputError, match=r"'y' \(12 x 4\), 'h' .*--variable"):
        load(tmp_path / "a.mat")


def test_damaged_mat_file_is_refused(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"y": SCENE})
    data = path.read_bytes()
    path.write_bytes(data[:176] + b"\0" + data[177:])  # a data type that crashes scipy.io.loadmat
    with pytest.raises(InputError, match="damaged"):
        load(path)


@pytest.mark.parametrize("name", ["long.sigmf-data", "long.npy"])
def test_long_recording_is_read_whole_in_flat_memory(tmp_path, name):
    count = 1 << 20
    samples = np.arange(4 * count, dtype=np.complex64).reshape(count, 4)
    if name.endswith("npy"):
        np.save(tmp_path / name, samples.T.copy())
    else:
        write(tmp_path, samples.tobytes(), name="long")
    tracemalloc.start()
    seen = 0
    for time_s, block in open_snapshots(tmp_path / name, 0.01).blocks():
        assert np.array_equal(block, samples[seen : seen + len(block)])
        assert time_s[0] == pytest.approx(seen / 100)
        seen += len(block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert seen == count and peak < samples.nbytes / 2


def assert_read_or_refused(path):
    try:
        time_s, _ = load(path)
    except InputError as error:
        assert str(path.parent) in str(error)
    else:
        assert np.isfinite(time_s).all() and (np.diff(time_s) >= 0).all()


VALUES = st.one_of(
    st.integers(-2, 14),
    st.integers(),
    st.floats(),
    st.booleans(),
    st.text(max_size=5),
    st.lists(st.none(), max_size=1),
    st.sampled_from([*DATATYPES, 10**400, "0001-01-01T00:00:00+23:00", "9999-12-31T23:59:60Z"]),
)
GLOBAL_KEYS = ["datatype", "num_channels", "sample_rate", "offset", "trailing_bytes", "dataset"]
CAPTURE_KEYS = ["sample_start", "header_bytes", "global_index", "datetime"]


@seeded
@given(
    st.dictionaries(st.sampled_from(GLOBAL_KEYS), VALUES, max_size=1),
    st.lists(st.dictionaries(st.sampled_from(CAPTURE_KEYS), VALUES, max_size=2), max_size=3),
)
def test_any_metadata_is_read_or_refused(tmp_path_factory, fields, captures):
    captures = [core(**capture) for capture in captures]
    assert_read_or_refused(write(tmp_path_factory.getbasetemp(), None, captures, **fields))


@pytest.mark.parametrize("name", ["a.sigmf", "a.sigmf.gz", "a.sigmf.xz", "a.sigmf.zip", "a.npy"])
def test_any_damage_is_read_or_refused(tmp_path, name):
    path, rng = tmp_path / name, np.random.default_rng(2)
    if name.endswith("npy"):
        np.save(path, SCENE)
    elif name.endswith("zip"):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for member, data in pair(tmp_path).items():
                archive.writestr(member, data)
    else:
        pack(path, pair(tmp_path), "w:" + path.suffix[1:].replace("sigmf", ""))
    whole = path.read_bytes()[:2048]
    for at in rng.integers(0, 128 if name.endswith("npy") else len(whole), 100):
        rest = whole[at + 1 :] if rng.random() < 0.8 else b""
        path.write_bytes(whole[:at] + rng.bytes(1) + rest)
        assert_read_or_refused(path)
