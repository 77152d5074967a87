"""docs/protocol.md against the code, and two clients that are written from that page alone."""

import re
import subprocess

import numpy as np
import pytest
import zmq

from tests.conftest import ROOT
from tests.live import LOCAL, raw_socket
from v2ihil import DECISION, REPORT, SOUNDING, Config, Daemon, Engine, Reason, Result, Status
from v2ihil.core.records import KINDS, Handover, Warnings
from v2ihil.stream import wire

PAGE = (ROOT / "docs" / "protocol.md").read_text()
OPERATIONS = (ROOT / "docs" / "operations.md").read_text()
TYPES = {
    "u8": "u1",
    "u16": "<u2",
    "u32": "<u4",
    "f32": "<f4",
    "f64": "<f8",
    "c64": "<c8",
    "i16": "<i2",
}


def table(heading):
    text = re.split(rf"^#+ {heading}\n", PAGE + OPERATIONS, flags=re.M)[1].split("\n#")[0]
    rows = [line.split("|")[1:-1] for line in text.splitlines() if line.startswith("| ")]
    return [[cell.strip(" `") for cell in row] for row in rows[1:]]


def layout(*headings):
    fields, size = [], 0
    for offset, kind, name, _ in (row for heading in headings for row in table(heading)):
        assert int(offset) == size, name
        base, count = re.fullmatch(r"(\w+)(?:\[(\d+)\])?", kind).groups()
        name += offset * any(name == field[0] for field in fields)
        fields.append((name, TYPES[base], (int(count),) if count else ()))
        size = np.dtype(fields).itemsize
    return np.dtype(fields)


def numbers(heading):
    return {name: int(value) for value, name, *_ in table(heading)}


def record(heading, **fields):
    values = np.zeros(1, layout(heading))
    for name, value in fields.items():
        values[name] = value
    return values.tobytes()


def ask(socket, name, body, **fields):
    fields = {"magic": list(b"V2IH"), "version": 2, "type": numbers("Types")[name]} | fields
    socket.send(record("Header", **fields) + body)
    answer = socket.recv()
    return np.frombuffer(answer, layout("Header"), 1)[0], answer[24:]


def with_weights(heading, chains, codes):
    fields = [("head", layout(heading)), ("digital", "<c8", chains), ("codes", "<u2", codes)]
    return np.dtype([*fields, ("zeros", "u1", (-2 * codes % 8,))])


@pytest.mark.parametrize(("heading", "dtype"), [("Sounding", SOUNDING), ("Report", REPORT)])
def test_records_have_the_layouts_of_the_code(heading, dtype):
    assert layout(heading) == dtype


def test_a_decision_has_the_layout_of_the_code_and_its_reserved_bytes_are_padding():
    documented = layout("Decision")
    assert documented[[name for name in documented.names if "reserved" not in name]] == DECISION


def test_numbers_are_those_of_the_code():
    enums = {"Types": wire.Type, "Flags": wire.Flag, "Faults": wire.Fault, "Warnings": Warnings}
    enums |= {"Statuses": Status, "Reasons": Reason, "Handovers": Handover}
    for heading, enum in enums.items():
        assert numbers(heading) == {member.name: member.value for member in enum}
    internal = {"BAD_CONFIG", "NO_MEMORY", "NO_VEHICLE", "BAD_KERNEL"}
    assert numbers("Results") == {r.name: r.value for r in Result if r.name not in internal}
    assert numbers("Kinds") == {kind: index + 1 for index, kind in enumerate(KINDS)}
    for key, default, _ in table("Limits"):
        assert getattr(Config().daemon, key) == float(default)


def test_header_and_hello_are_those_of_the_code():
    header = wire.Header(type=2, flags=3, kind=4, sequence=5, setup=6, records=7, detail=8)
    assert header.pack() == record("Header", magic=list(b"V2IH"), version=2, **header._asdict())
    hello = wire.HELLO.pack(64, 4, 5, 2, 0)
    assert hello == record("Hello", antennas=64, rf_chains=4, phase_bits=5, connection=2)
    printed = bytes.fromhex(re.search(r"```\n(56 32[^`]*)", PAGE)[1])
    assert printed == wire.Header(1, kind=1, sequence=1).pack() + wire.HELLO.pack(64, 4, 4, 1, 0)


@pytest.mark.parametrize("kind", [zmq.DEALER, zmq.REQ])
def test_a_client_made_of_the_tables_speaks_every_message(kind):
    config = LOCAL.updated(
        array={"antennas": 9, "rf_chains": 3, "phase_bits": 5, "connection": "sub"},
        sounding={"lead_periods": 2, "period_s": 0.004},
        pilot={"kind": "zadoff-chu", "length": 31, "root": 3, "max_delay_samples": 9},
        beams={"first_index": 1},
        daemon={"max_batch": 77},
    )
    engine = Engine(config)
    with Daemon(config) as daemon, raw_socket(daemon.config.daemon.soundings, kind) as socket:
        header, body = ask(socket, "HELLO", record("Hello"), sequence=41)
        assert (header["type"], header["kind"], header["sequence"]) == (129, 1, 41)
        welcome = np.frombuffer(body, layout("Welcome"), 1)[0]
        told = {name: welcome[name] for name in welcome.dtype.names if "reserved" not in name}
        assert told == {
            **{"antennas": 9, "rf_chains": 3, "phase_bits": 5, "connection": 2, "needs_gain": 0},
            **{"probes": 0, "lead_periods": 2, "max_batch": 77, "block_samples": 40},
            "period_s": 0.004,
        }
        beams = np.frombuffer(
            body[welcome.nbytes : -int(header["detail"])], with_weights("Beam", 3, 27)
        )
        assert beams["head"]["label"].tolist() == list(range(1, header["records"] + 1))
        assert (beams["codes"] == engine.codebook.codes.reshape(-1, 27)).all()

        def plans(name, body, **fields):
            answer, body = ask(socket, name, body, setup=header["setup"], **fields)
            assert answer["type"] == numbers("Types")["PLANS"], body
            return np.frombuffer(body, with_weights("Decision", 3, 27))

        (first,) = plans("REPORTS", record("Report", vehicle=5, x_m=-12, y_m=8.5), records=1)
        assert (first["head"]["vehicle"], first["head"]["x_m"]) == (5, -12)
        codes, digital = engine.plan_weights(first["head"]["plan"])
        assert (first["codes"] == codes.ravel()).all()
        assert (first["digital"] == digital).all()

        times_s = 0.008, 0.008, 0.004
        batch = [record("Sounding", vehicle=5, time_s=time_s) + bytes(24) for time_s in times_s]
        answers = plans("SOUNDINGS", b"".join(batch), records=3, detail=3)
        results = [numbers("Results")[name] for name in ("UNUSED", "DUPLICATE", "LATE")]
        assert answers["head"]["result"].tolist() == results

        heads = [record("Sounding", vehicle=block, reserved=256 * block) for block in (1, 2)]
        blocks = np.arange(2 * 40 * 3 * 2, dtype="<i2").tobytes()
        answers = plans("BLOCKS", b"".join(heads) + blocks, records=2, detail=2, flags=2)
        assert answers["head"]["result"].tolist() == [1, numbers("Results")["BAD_VALUE"]]

        assert len(plans("RELEASE", np.array([5, 99], "<u4").tobytes(), records=2)) == 0
        error, text = ask(socket, "HELLO", record("Hello", antennas=8))
        assert (error["type"], error["detail"]) == (255, numbers("Faults")["MISMATCH"])
        assert text.decode().endswith("the same settings.")
        error, text = ask(socket, "HELLO", record("Hello", unit=1))
        assert (error["version"], error["detail"]) == (2, numbers("Faults")["MISMATCH"])


@pytest.fixture(scope="module")
def front_end(tmp_path_factory):
    probe = subprocess.run("cc -E -", shell=True, input=b"#include <zmq.h>", capture_output=True)
    if probe.returncode:
        pytest.skip("needs a C compiler and zmq.h, which Debian has in libzmq3-dev")
    program = tmp_path_factory.mktemp("example") / "front_end"
    flags = ["-std=c11", "-O2", "-Wall", "-Wextra", "-Werror"]
    source = ROOT / "examples" / "front_end.c"
    subprocess.run(["cc", *flags, source, "-lzmq", "-lm", "-o", program], check=True)

    def run(config, is_named=True):
        with Daemon(config) as daemon:
            command = [program, *[daemon.config.daemon.soundings] * is_named]
            done = subprocess.run(command, capture_output=True, text=True, timeout=60)
        return done, daemon.counters()

    return run


@pytest.mark.parametrize("variable", ["XDG_RUNTIME_DIR", "TMPDIR"])
def test_the_c_front_end_finds_the_daemon_and_holds_its_car(
    front_end, runtime_folder, monkeypatch, variable
):
    monkeypatch.delenv("XDG_RUNTIME_DIR")
    monkeypatch.setenv(variable, str(runtime_folder.parent))
    done, counters = front_end(Config().updated(beams={"design": "dft"}), is_named=False)
    car_m, track_m, _, gain = map(float, re.findall(r"-?\d[\d.]*", done.stdout))
    assert done.returncode == 0
    assert car_m == 39.8
    assert track_m == pytest.approx(car_m, abs=2)
    assert gain > 0.95
    assert sum(counters.inputs.values()) == 400
    assert not any(counters.drops.values())


def test_the_c_front_end_refuses_a_folder_that_others_can_write(front_end, runtime_folder):
    runtime_folder.mkdir()
    runtime_folder.chmod(0o777)
    done, _ = front_end(LOCAL, is_named=False)
    assert done.returncode == 1 and "not yours alone" in done.stderr


def test_the_c_front_end_shows_a_refusal(front_end):
    done, _ = front_end(LOCAL.updated(array={"antennas": 32}))
    assert done.returncode == 1
    assert done.stderr.endswith("[array] antennas = 32. Give both the same settings.\n")
