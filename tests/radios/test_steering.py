import queue
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from tests.radios.array_rig import until
from v2ihil.config.driver import DriverSettings
from v2ihil.core.errors import RunError
from v2ihil.radios import steering as module
from v2ihil.radios.steering import Steering


def site(*labels):
    labels = np.array(labels, int)
    return SimpleNamespace(labels=labels, beam_codes=10 * labels, beam_digital=labels)


class Array:
    """Reports each call, then waits while `ready` is clear, then fails if told to."""

    table_size = 2

    def __init__(self):
        self.calls, self.ready, self.failures = queue.Queue(), threading.Event(), []
        self.ready.set()

    def call(self, *call):
        fails = self.failures[:1] == [call[0]] and self.failures.pop(0)
        self.calls.put(call)
        self.ready.wait()
        if fails:
            raise RunError(f"No {call[0]}.")
        return self

    def load_table(self, labels, codes, digital):
        self.call("load", *codes)

    def select_beam(self, slot, label):
        self.call("select", slot, label)

    def set_phases(self, codes, digital):
        self.call("set", codes)

    def close(self):
        self.call("close")

    def expect(self, *calls):
        assert tuple(self.calls.get(timeout=60) for _ in calls) == calls


@contextmanager
def steered(**settings):
    array = Array()
    with Steering(lambda: array.call("open"), DriverSettings(retry_s=1e-3, **settings)) as steering:
        array.expect(("open",))
        yield array, steering
    array.expect(("close",))


def test_beams_past_the_table_are_set_directly():
    with steered() as (array, steering):
        book = site(7, 3, 5)
        steering.steer(book, 3)
        array.expect(("load", 70, 30), ("select", 1, 3))
        steering.steer(book, 3)
        steering.steer(book, 5)
        array.expect(("set", 50))


def test_table_can_be_left_unused():
    with steered(table_size=0) as (array, steering):
        steering.steer(site(7, 3), 7)
        array.expect(("set", 70))


def test_beams_without_weights_are_selected_in_the_arrays_own_table():
    with steered() as (array, steering):
        steering.steer(site(), 40)
        array.expect(("select", -1, 40))


def test_same_beam_of_another_codebook_is_applied_again():
    with steered() as (array, steering):
        steering.steer(site(1, 2), 2)
        array.expect(("load", 10, 20), ("select", 1, 2))
        steering.steer(site(2, 3), 2)
        array.expect(("load", 20, 30), ("select", 0, 2))


def test_slow_driver_skips_to_the_newest_beam():
    with steered() as (array, steering):
        book = site(*range(100))
        array.ready.clear()
        steering.steer(book, 0)
        array.expect(("load", 0, 10))
        for label in range(100):
            steering.steer(book, label)
        array.ready.set()
        array.expect(("set", 990))


def test_failed_driver_is_reopened_and_restored_with_each_cause_logged_once(caplog):
    with steered() as (array, steering):
        array.failures += ["select", "close", "open", "open"]
        steering.steer(site(4), 4)
        restore = ("load", 40), ("select", 0, 4)
        array.expect(*restore, ("close",), *[("open",)] * 3, *restore)
        until(lambda: "follows again" in caplog.text)
    assert [text.split(".")[0] for text in caplog.messages] == [
        "No select",
        "No open",
        "The array follows again",
    ]


def test_array_that_never_opens_ends_the_run():
    array = Array()
    array.failures.append("open")
    with (
        Steering(lambda: array.call("open"), DriverSettings()) as steering,
        pytest.raises(RunError, match="No open"),
    ):
        until(steering.check)


def test_hung_driver_does_not_block_the_exit(monkeypatch, caplog):
    monkeypatch.setattr(module, "CLOSE_TIMEOUT_S", 0.01)
    array = Array()
    array.ready.clear()
    with Steering(lambda: array.call("open"), DriverSettings()):
        array.expect(("open",))
    array.ready.set()
    assert "does not return" in caplog.text
