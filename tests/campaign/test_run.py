"""Results are the same however the work is shared out or interrupted."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import psutil
import pytest

from tests.rig import COMMAND, eventually, run
from v2ihil import InputError, RunError, evaluate
from v2ihil.campaign import workers
from v2ihil.campaign.batch import Batch

CAMPAIGN = """
[campaign]
drives = 900
[array]
antennas = 8
calibration = "gains.csv"
[beams]
design = "dft"
[scene]
duration_s = 0.3
[sweep]
tracker.kind = ["robust", "paper"]
"""
BATCHES = 8


def write_campaign(folder, text=CAMPAIGN, phase_deg=5):
    rows = "".join(f"{element},0,{phase_deg * (element % 2)}\n" for element in range(8))
    (folder / "gains.csv").write_text("element,gain_db,phase_deg\n" + rows)
    (folder / "c.toml").write_text(text)
    return folder / "c.toml"


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return evaluate(write_campaign(tmp_path_factory.mktemp("first")), workers=1).to_json()


@pytest.fixture
def file(tmp_path, monkeypatch, expected):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return write_campaign(tmp_path)


def journals(file):
    return list(file.parent.glob("v2ihil/*.journal"))


@contextmanager
def counting(interrupt_after=None):
    """Yields the batches that run in this process."""
    ran, real = [], Batch.run

    def run_batch(batch):
        if len(ran) == interrupt_after:
            raise KeyboardInterrupt
        ran.append(batch)
        return real(batch)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Batch, "run", run_batch)
        yield ran


def interrupt(file, after):
    with counting(after), pytest.raises(KeyboardInterrupt):
        evaluate(file, workers=1)


@contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_command_gives_the_same_bytes_on_three_workers(file, expected):
    done = run("evaluate", file, "--workers", 3, "--json", "--out", file.with_name("r.json"))
    assert done.stdout == file.with_name("r.json").read_text() == expected
    assert "1800/1800" in done.stderr
    assert not journals(file)


def test_the_command_prints_a_table_and_refuses_with_status_2(file):
    file.write_text(CAMPAIGN + '[cases."é"]', "utf-8")
    done = run("evaluate", file, "--drives", 2, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    labels = [" ".join(line.split()[:2]) for line in done.stdout.splitlines()]
    assert labels == ["case tracker.kind", r"\xe9 robust", r"\xe9 paper"]
    file.write_text("[sweep]\nscene.power = [1]")
    done = run("evaluate", file)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)


def test_a_script_needs_no_main_guard(file, expected):
    script = file.with_name("script.py")
    script.write_text(f"import v2ihil\nprint(v2ihil.evaluate({str(file)!r}, workers=2).to_json())")
    assert subprocess.check_output([sys.executable, script], text=True) == expected + "\n"


def test_seeds_and_batches_differ_but_points_share_their_drives(file):
    tables = {"beams": {"design": "dft"}, "scene": {"duration_s": 0.1}, "cases": {"a": {}, "b": {}}}
    (a, b), (longer, _), (other, _) = (
        evaluate(tables | {"campaign": own}, workers=1)["gain"]
        for own in ({"drives": 250}, {"drives": 500}, {"drives": 250, "seed": 1})
    )
    assert a == b
    assert min(abs(a - longer), abs(a - other)) > 1e-6


def test_only_missing_and_damaged_batches_run_again(file, expected):
    interrupt(file, 5)
    (journal,) = journals(file)
    lines = journal.read_bytes().split(b"\n")
    lines[1] = lines[1][:30] + (b"1" if lines[1][30:31] == b"0" else b"0") + lines[1][31:]
    journal.write_bytes(b"\n".join([b"\xff\0", *lines])[:-50])
    interrupt(file, 1)
    with counting() as ran:
        assert evaluate(file, workers=1).to_json() == expected
    assert len(ran) == BATCHES - (5 - 2 + 1)


@pytest.mark.parametrize(
    "change",
    [
        {"text": CAMPAIGN.replace("0.3", "0.1")},
        {"text": CAMPAIGN.replace("900", "901")},
        {"text": CAMPAIGN.replace("900", "900\nseed = 1")},
        {"text": CAMPAIGN.replace('"robust", "paper"', '"paper", "robust"')},
        {"phase_deg": 6},
    ],
    ids=["setting", "drives", "seed", "order", "calibration"],
)
def test_a_changed_campaign_takes_nothing_from_the_old_one(file, change):
    interrupt(file, 1)
    write_campaign(file.parent, **change)
    with counting(1) as ran, pytest.raises(KeyboardInterrupt):
        evaluate(file, workers=1)
    assert (ran[0].point, ran[0].number) == (0, 0)


def test_a_cache_that_cannot_be_written_only_warns(file, expected, caplog):
    file.with_name("v2ihil").touch()
    assert evaluate(file, workers=1).to_json() == expected
    assert caplog.text.count("cannot resume") == 1


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_resumes_after_ctrl_c_and_kill_9_and_leaves_no_worker(file, caplog):
    write_campaign(file.parent, CAMPAIGN.replace("900", "3000"))
    sizes = [0]

    def size():
        return sum(journal.stat().st_size for journal in journals(file))

    for stop in (signal.SIGINT, signal.SIGKILL):
        with running(*COMMAND, "evaluate", file, "--workers", 2) as process:
            eventually(lambda: size() > sizes[-1])
            children = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(stop)
            assert "Traceback" not in process.communicate(timeout=60)[1]
        assert process.returncode in (130, -signal.SIGKILL)
        assert len(children) >= 2
        eventually(lambda children=children: all(map(has_ended, children)))
        sizes.append(size())
    resumed = evaluate(file, workers=1)
    assert "Resuming after" in caplog.text
    assert resumed == evaluate(file, workers=1)


@contextmanager
def cluster(folder):
    """A scheduler and two worker processes, on loopback."""
    import distributed

    dask, local = (sys.executable, "-m", "dask"), ("--host", "127.0.0.1", "--no-dashboard")
    local += ("--dashboard-address", "127.0.0.1:0", "--scheduler-file", folder / "scheduler.json")
    with ExitStack() as stack:
        scheduler = stack.enter_context(running(*dask, "scheduler", "--port", 0, *local))
        address = next(line for line in scheduler.stderr if "Scheduler at" in line).split()[-1]
        for number in range(2):
            own = ("--nthreads", 1, "--no-nanny", "--local-directory", folder / str(number))
            stack.enter_context(running(*dask, "worker", *own, *local))
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        yield address, client


def test_a_dask_cluster_gives_the_same_bytes(file, expected, monkeypatch):
    pytest.importorskip("distributed")
    with cluster(file.parent) as (address, client):
        assert run("evaluate", file, "--scheduler", address, "--json").stdout == expected
        shares = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
        assert min(shares) > 0
        assert sum(shares) >= BATCHES

        monkeypatch.setattr(workers, "code_digest", lambda: "other code")
        with pytest.raises(RunError, match="another version"):
            evaluate(file, scheduler=address)


def test_a_scheduler_that_is_not_there_is_named(file, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf, pytest.raises(RunError, match="No Dask scheduler answers"):
        deaf.bind(("127.0.0.1", 0))
        evaluate(file, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    for address in ("bogus://127.0.0.1:1", "127.0.0.1", "127.0.0.1:x", "127.0.0.1:65536"):
        with pytest.raises(InputError, match="not a scheduler's address"):
            evaluate(file, scheduler=address)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"v2ihil\[cluster\]"):
        evaluate(file, scheduler="tcp://127.0.0.1:1")
