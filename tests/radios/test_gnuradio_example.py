"""The example under the system's real GNU Radio."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tests.conftest import ROOT
from v2ihil import Config

EXAMPLE, SYSTEM_PYTHON = ROOT / "examples" / "gnuradio", "/usr/bin/python3"
BLOCKS = Path("/usr/share/gnuradio/grc/blocks")
needs_gnuradio = pytest.mark.skipif(
    not (shutil.which("grcc") and BLOCKS.is_dir()),
    reason="GNU Radio is not installed: apt-get install gnuradio",
)


def run(command, home, **variables):
    environment = {"PATH": os.defpath, "HOME": str(home), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        command, env=environment | variables, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compiled(folder):
    """The command that runs what grcc makes of the example."""
    blocks = folder / "blocks"  # reading all the stock blocks takes ten seconds
    blocks.mkdir()
    for pattern in ("*.domain.yml", "options.block.yml", "zeromq_*.yml"):
        for path in BLOCKS.glob(pattern):
            shutil.copy(path, blocks)
    text = (EXAMPLE / "closed_loop.grc").read_text()
    text = text.replace("lockstep: 'False'", "lockstep: 'True'")
    (folder / "closed_loop.grc").write_text(text)
    command = [shutil.which("grcc"), "-o", folder, folder / "closed_loop.grc"]
    run(command, folder, GR_CONF_GRC_GLOBAL_BLOCKS_PATH=str(blocks))
    start = "import v2ihil_loop as m; g = m.v2ihil_loop(); g.start(); g.radio.finished.wait()"
    return [
        SYSTEM_PYTHON,
        "-c",
        f"import sys; sys.path[:0] = [{str(folder)!r}]; {start}; g.stop(); g.wait()",
    ]


@needs_gnuradio
@pytest.mark.parametrize("form", ["python", "companion"])
def test_the_real_flowgraph_finds_the_bridge_and_holds_a_moving_car(tmp_path, runtime_folder, form):
    flowgraph = [SYSTEM_PYTHON, EXAMPLE / "closed_loop.py", "--lockstep"]
    flowgraph = compiled(tmp_path) if form == "companion" else flowgraph
    settings = tmp_path / "site.toml"
    settings.write_text(
        (EXAMPLE / "site.toml").read_text() + 'lockstep = true\n[beams]\ndesign = "dft"\n'
    )
    command = [sys.executable, "-m", "v2ihil", "gnuradio", "--serve", "--config", settings]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as bridge:
        try:
            names = ("soundings", "beams", "plans")
            ends = {name: f"ipc://{runtime_folder}/gnuradio-{name}" for name in names}
            assert json.loads(bridge.stdout.readline()) == ends
            said = run(flowgraph, tmp_path, XDG_RUNTIME_DIR=str(runtime_folder.parent))
        finally:
            bridge.terminate()
        counts = json.loads(bridge.stdout.readline())
    result = {name: float(value) for name, value in re.findall(r"(\w+)=([\d.]+)", said)}
    assert result["pointing_gain"] >= 0.95
    assert result["plans"] >= 600 and result["beams"] > 20
    assert counts["soundings"] >= 600 and "bad_messages" not in counts
    assert bridge.returncode == 0


@pytest.mark.parametrize("variable", ["XDG_RUNTIME_DIR", "TMPDIR"])
def test_the_flowgraph_has_the_bridges_defaults_and_refuses_an_open_folder(
    tmp_path, monkeypatch, variable
):
    endpoint = runpy.run_path(EXAMPLE / "endpoints.py")["endpoint"]
    monkeypatch.delenv("XDG_RUNTIME_DIR")
    monkeypatch.setenv(variable, str(tmp_path))
    assert endpoint("plans") == Config().gnuradio.plans
    (folder,) = tmp_path.iterdir()
    assert folder.stat().st_mode & 0o077 == 0
    folder.chmod(0o777)
    with pytest.raises(PermissionError, match="not yours alone"):
        endpoint("plans")


@pytest.mark.parametrize("name", ["car_and_array.py", "endpoints.py"])
def test_the_companion_file_embeds_the_same_code(name):
    block = textwrap.indent((EXAMPLE / name).read_text(), " " * 6)
    assert block in (EXAMPLE / "closed_loop.grc").read_text()
