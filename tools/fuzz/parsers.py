"""Every reader of files and messages, with a good example of its input.

Given any bytes, a reader either works or raises `InputError` or `RunError`.
"""

import gzip
import io
import json
import struct
import tarfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from v2ihil import Codebook, Config, InputError, RunError, Scene, design_codebook, replay, verify
from v2ihil.beams.patterns import read_patterns
from v2ihil.engine import Engine
from v2ihil.radios import pmt
from v2ihil.radios.gr_input import TAG_MAGIC, PduInput, StreamInput
from v2ihil.stream.wire import Site
from v2ihil.traces.layout import is_intact

FIXTURES = Path(__file__).resolve().parents[2] / "tests" / "fixtures"
SITE = Config().updated(array={"antennas": 4, "rf_chains": 2}, beams={"design": "dft"})
SAMPLES = np.exp(0.5j * np.arange(24)).astype(np.complex64).reshape(6, 4)


class Reader(NamedTuple):
    file: str
    example: bytes
    read: Callable[[Path], object]
    beside: tuple[tuple[str, bytes], ...] = ()

    def feed(self, folder: Path, data: bytes) -> bool:
        """Whether the reader took the data."""
        for name, content in (*self.beside, (self.file, data)):
            (folder / name).write_bytes(content)
        with suppress(InputError, RunError):
            self.read(folder / self.file)
            return True
        return False


def _drain(items: Iterator[object]) -> None:
    list(islice(items, 3))


def _scene(kind: str) -> Callable[[Path], None]:
    def read(path: Path) -> None:
        scene = Scene(SITE, rays=path) if kind == "rays" else Scene(SITE, path)
        _drain(scene.unfold(np.random.default_rng(0)))

    return read


def _replay(path: Path) -> None:
    _drain(replay(path, SITE.updated(sounding={"probes": 1})))


def _replay_intact(path: Path) -> None:
    if not all(block.rows is not None and is_intact(block.rows).all() for block in replay(path)):
        raise RunError("a row has been altered")


def _bytes_of(write: Callable[[io.BytesIO], object]) -> bytes:
    write(file := io.BytesIO())
    return file.getvalue()


def _tables() -> list[Reader]:
    rays = b"time_s,x_m,y_m,gain_db,phase_deg,azimuth_deg,elevation_deg\n"
    rays += b"0,1,9,-80,0,84,-40\n1,9,9,-81,5,45,-30\n"
    fcd = b'<fcd-export><timestep time="0"><vehicle id="a" x="1" y="2"/></timestep>'
    fcd += b'<timestep time="1"><vehicle id="a" x="9" y="2"/></timestep></fcd-export>'
    angles = b"angle_deg,beam_0,beam_1\n" + b"".join(
        b"%d,%d,%d\n" % (10 * k - 40, 9 - k, 1 + k) for k in range(9)
    )
    sweeps = b"time_s,vehicle,beam_0,beam_1,beam_2,beam_3\n0,a,1,9,2,1\n0.1,a,1,7,5,1\n"
    long = b"t (ms),beam,rsrp_dbm\n0,0,-70\n0,3,-61\n100,0,NaN\n100,3,-62\n"
    dated = b"time,lat,lon\n2026-03-04T10:00:00Z,48,11\n04.03.2026 10:00:01,48,11.0002\n"
    ngsim = b"Vehicle_ID,Frame_ID,Local_X,Local_Y\n7,1,20,900\n7,11,20,950\n"
    elements = b"element,gain_db,phase_deg\n0,0,1\n1,-1,20\n2,0.5,3\n3,0,4\n"
    return [
        Reader("traffic.csv", b"vehicle;time_s;x_m;y_m\na;0;1,5;8\na;1;9;8\n", _scene("traffic")),
        Reader("traffic.xml", fcd, _scene("traffic")),
        Reader("rays.csv", rays, _scene("rays")),
        Reader("patterns.csv", angles, lambda path: Engine(SITE, read_patterns(path, SITE))),
        Reader("sweeps.csv", sweeps, _replay),
        Reader("sweeps.csv.gz", gzip.compress(sweeps, mtime=0), _replay),
        Reader("long.csv", long, _replay),
        Reader("dated.csv", dated, _scene("traffic")),
        Reader("ngsim.csv", ngsim, _scene("traffic")),
        Reader(
            "calibration.csv",
            elements,
            lambda path: Engine(SITE.updated(array={"calibration": path})),
        ),
        Reader(
            "beams.csv",
            (FIXTURES / "codebook-v1.csv").read_bytes(),
            lambda path: design_codebook(SITE.updated(beams={"table": path})),
        ),
        Reader(
            "site.toml",
            b"[array]\nantennas = 8\ndead_elements = [1]\n"
            b"[[scene.blockages]]\nstart_s = 1\nduration_s = 2.0\n",
            Config.load,
        ),
    ]


def _traces() -> list[Reader]:
    fields = {"core:datatype": "cf32_le", "core:num_channels": 4, "core:sample_rate": 100}
    captures: list[dict[str, Any]] = [
        {"core:sample_start": 0, "core:header_bytes": 0, "core:datetime": "2025-01-01T00:00:00Z"},
        {"core:sample_start": 3, "core:global_index": 9},
    ]
    captures[0] |= {
        "core:frequency": 3e10,
        "spatial:phase_offset": 20,
        "spatial:element_geometry": [{"point": [0, m / 200, 0]} for m in range(4)],
    }
    meta, data = json.dumps({"global": fields, "captures": captures}).encode(), SAMPLES.tobytes()
    ours = {end: (FIXTURES / f"chains-v1.sigmf-{end}").read_bytes() for end in ("meta", "data")}
    ends = ("meta", "data", "records")
    new = {f"g.sigmf-{end}": (FIXTURES / f"site-v2.sigmf-{end}").read_bytes() for end in ends}
    wide = SAMPLES[:, :, None] * SAMPLES[0]

    def archive(file: io.BytesIO) -> None:
        with tarfile.open(fileobj=file, mode="w", format=tarfile.USTAR_FORMAT) as tar:
            for name, content in (("a/a.sigmf-meta", meta), ("a/a.sigmf-data", data)):
                member = tarfile.TarInfo(name)
                member.size = len(content)
                tar.addfile(member, io.BytesIO(content))

    def replay_and_verify(path: Path) -> None:
        _drain(replay(path))
        with suppress(RunError):
            verify(path)

    return [
        Reader("a.sigmf-meta", meta, _replay, (("a.sigmf-data", data),)),
        Reader("b.sigmf", _bytes_of(archive)[:3072], _replay),
        Reader("c.npy", _bytes_of(lambda file: np.save(file, SAMPLES)), _replay),
        Reader(
            "d.sigmf-meta",
            ours["meta"],
            replay_and_verify,
            (("d.sigmf-data", ours["data"][:1680]),),
        ),
        Reader(
            "e.sigmf-data",
            ours["data"][:1680],
            replay_and_verify,
            (("e.sigmf-meta", ours["meta"]),),
        ),
        Reader("g.sigmf-meta", new["g.sigmf-meta"], replay_and_verify, tuple(new.items())),
        Reader("g.sigmf-records", new["g.sigmf-records"], _replay_intact, tuple(new.items())),
        Reader(
            "h.npz", _bytes_of(lambda file: np.savez(file, h=wide, t=np.arange(6) / 9)), _replay
        ),
        Reader("i.cfile", SAMPLES.tobytes(), _replay),
        Reader("f.npz", (FIXTURES / "codebook-v1.npz").read_bytes(), Codebook.load),
    ]


def _messages() -> list[Reader]:
    tag = struct.pack("=Q", 0) + b"".join(map(pmt.encode, ("rx_time", (pmt.UInt64(5), 0.5), False)))
    tagged = TAG_MAGIC + struct.pack("=QQ", 0, 1) + tag + SAMPLES.tobytes()
    pdu = pmt.encode(pmt.Pair({"vehicle": 3, "rx_time": 0.25}, SAMPLES[0, :2]))
    tags = SITE.updated(gnuradio={"pass_tags": True})
    return [
        Reader("raw", SAMPLES.tobytes(), lambda path: StreamInput(SITE).feed([path.read_bytes()])),
        Reader("tagged", tagged, lambda path: StreamInput(tags).feed([path.read_bytes()])),
        Reader("pdu", pdu, lambda path: PduInput(SITE).feed([path.read_bytes()])),
        Reader(
            "welcome", Site.of(Engine(SITE)).pack(), lambda path: Site.unpack(path.read_bytes())
        ),
    ]


READERS = {"tables": _tables, "traces": _traces, "messages": _messages}
