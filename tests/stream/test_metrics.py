import urllib.request

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.live import LOCAL, Car, heads
from tests.rig import eventually
from v2ihil import Daemon, RadioClient, RefusedError


def scrape(daemon):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    text = direct.open(f"http://127.0.0.1:{daemon.config.daemon.metrics_port}").read().decode()
    return {
        (sample.name.removeprefix("v2ihil_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def test_prometheus_sees_what_happened():
    with Daemon(LOCAL.updated(daemon={"metrics_port": 0})) as daemon:
        with RadioClient(daemon.config, lockstep=True) as client:
            car = Car(client)
            switches = sum(car.drive(1)["reason"] != 0 for _ in range(200))
            client.sound(heads(2.0, vehicle=1), [[]])
            with pytest.raises(RefusedError):
                client.sound(heads(2.1), np.full((1, 4), np.nan))
        eventually(lambda: scrape(daemon)["tracks", "searching"] == 1)
        seen = scrape(daemon)
    assert seen["tracks", "tracking"] == seen["drops_total", "bad_value"] == 1
    assert seen["latency_seconds_count",] == seen["latency_seconds_bucket", "+Inf"] == 201
    assert seen["beam_switches_total",] == switches > 1


def test_an_answer_after_the_deadline_is_counted():
    with Daemon(LOCAL.updated(sounding={"period_s": 1e-7})) as daemon:
        with RadioClient(daemon.config, lockstep=True) as client:
            client.sound(heads(0.0, range(100)), np.ones((100, 0)))
        assert eventually(lambda: daemon.counters().missed_deadlines) == 1


def test_the_carrier_offset_is_that_of_the_last_pilot_found():
    config = LOCAL.updated(
        pilot={"kind": "tone", "sample_rate_hz": 1e6}, daemon={"metrics_port": 0}
    )
    with Daemon(config) as daemon, RadioClient(daemon.config, lockstep=True) as client:
        assert np.isnan(daemon.counters().carrier_offset_hz)
        tone = np.exp(2j * np.pi * 0.123 * np.arange(client.site.block_samples))
        noise = np.random.default_rng(0).normal(0, 0.1, (5, len(tone), 4))
        client.sound_blocks(heads(0.01 * np.arange(5)), tone[:, None] + noise)
        seen = scrape(daemon)
    assert seen["carrier_offset_hz",] == pytest.approx(123e3, abs=200)
    assert seen["warnings_total", "two_front_ends"] == 0
