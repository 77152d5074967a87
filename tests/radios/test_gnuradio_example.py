"""The example under the system's real GNU Radio."""

import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tests.conftest import ROOT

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


@needs_gnuradio
def test_the_real_flowgraph_holds_a_moving_car(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gr")
    ends = {name: f"ipc://{folder}/{name}" for name in ("soundings", "beams", "plans")}
    settings = folder / "site.toml"
    settings.write_text(
        (EXAMPLE / "site.toml").read_text()
        + "".join(f'{name} = "{end}"\n' for name, end in ends.items())
        + 'lockstep = true\n[beams]\ndesign = "dft"\n'
        + f'[daemon]\nsoundings = "ipc://{folder}/in"\ndecisions = "ipc://{folder}/out"\n'
    )
    command = [sys.executable, "-m", "v2ihil", "gnuradio", "--serve", "--config", settings]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as bridge:
        try:
            assert json.loads(bridge.stdout.readline()) == ends
            flags = [f"--{name}={end}" for name, end in ends.items()]
            said = run([SYSTEM_PYTHON, EXAMPLE / "closed_loop.py", "--lockstep", *flags], folder)
        finally:
            bridge.terminate()
        counts = json.loads(bridge.stdout.readline())
    result = {name: float(value) for name, value in re.findall(r"(\w+)=([\d.]+)", said)}
    assert result["pointing_gain"] >= 0.95
    assert result["plans"] >= 600 and result["beams"] > 20
    assert counts["soundings"] >= 600 and "bad_messages" not in counts
    assert bridge.returncode == 0


@needs_gnuradio
def test_grcc_compiles_the_example(tmp_path):
    blocks = tmp_path / "blocks"  # reading all the stock blocks takes ten seconds
    blocks.mkdir()
    for pattern in ("*.domain.yml", "options.block.yml", "zeromq_*.yml"):
        for path in BLOCKS.glob(pattern):
            shutil.copy(path, blocks)
    command = [shutil.which("grcc"), "-o", tmp_path, EXAMPLE / "closed_loop.grc"]
    run(command, tmp_path, GR_CONF_GRC_GLOBAL_BLOCKS_PATH=str(blocks))
    flowgraph = (tmp_path / "v2ihil_loop.py").read_text()
    assert "pub_sink(gr.sizeof_gr_complex, 4, 'tcp://127.0.0.1:5760', 100, True" in flowgraph
    assert flowgraph.count("msg_connect") == 2


def test_the_companion_file_embeds_the_same_block():
    block = textwrap.indent((EXAMPLE / "car_and_array.py").read_text(), " " * 6)
    assert block in (EXAMPLE / "closed_loop.grc").read_text()
