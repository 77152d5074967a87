"""The daemon's counters, for Prometheus. A scrape reads them and never touches the loop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from v2ihil.config import Config
from v2ihil.core.errors import RunError
from v2ihil.stream.access import require_local
from v2ihil.stream.counters import Counters, UnitCounters


def _labelled(family: CounterMetricFamily | GaugeMetricFamily, values: dict[str, int]) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family


def _by_unit(units: dict[str, UnitCounters]) -> Iterator[Metric]:
    counter, gauge = CounterMetricFamily, GaugeMetricFamily
    for kind, name, field, meaning in (
        (counter, "soundings", "soundings", "Soundings taken."),
        (counter, "polls", "polls", "Inputs that only asked for a plan."),
        (gauge, "alive", "is_alive", "1 while its front end sends."),
        (gauge, "served", "served", "Tracked cars that it serves."),
    ):
        values = {label: getattr(unit, field) for label, unit in units.items()}
        yield _labelled(kind(f"v2ihil_unit_{name}", meaning, labels=["unit"]), values)
    for name, label, meaning in (
        ("handovers", "reason", "Cars handed over to it."),
        ("warnings", "warning", "Decisions that warned of it."),
    ):
        family = counter(f"v2ihil_unit_{name}", meaning, labels=["unit", label])
        for unit_name, unit in units.items():
            for key, count in getattr(unit, name).items():
                family.add_metric([unit_name, key], count)
        yield family


class _Collector(Collector):
    def __init__(self, read: Callable[[], Counters]) -> None:
        self._read = read

    def collect(self) -> Iterator[Metric]:
        now, counter, gauge = self._read(), CounterMetricFamily, GaugeMetricFamily
        bounds = [f"{2**k * 1e-6:.7g}" for k in range(len(now.latency_buckets) - 1)] + ["+Inf"]
        yield HistogramMetricFamily(
            "v2ihil_latency_seconds",
            "From a message's arrival to its plans' departure.",
            list(zip(bounds, accumulate(now.latency_buckets), strict=True)),
            now.latency_sum_s,
        )
        yield counter("v2ihil_messages", "Messages received.", now.messages)
        yield counter(
            "v2ihil_missed_deadlines", "Answers that came too late.", now.missed_deadlines
        )
        yield counter("v2ihil_beam_switches", "Beams newly chosen.", now.beam_switches)
        yield gauge("v2ihil_recording", "1 while a recording is being written.", now.recording)
        yield gauge("v2ihil_carrier_offset_hz", "Of the last pilot found.", now.carrier_offset_hz)
        yield _labelled(counter("v2ihil_inputs", "Inputs taken.", labels=["result"]), now.inputs)
        yield _labelled(counter("v2ihil_drops", "Refused or lost.", labels=["cause"]), now.drops)
        warned = counter("v2ihil_warnings", "Decisions with a warning.", labels=["warning"])
        yield _labelled(warned, now.warnings)
        yield _labelled(gauge("v2ihil_tracks", "Vehicles.", labels=["status"]), now.tracks)
        yield from _by_unit(now.units)


@contextmanager
def serve_metrics(config: Config, read: Callable[[], Counters]) -> Iterator[int]:
    """Yields the port."""
    address, port = config.daemon.metrics_address, config.daemon.metrics_port or 0
    require_local(address, "[daemon] metrics_address", config.access)
    registry = CollectorRegistry()
    registry.register(_Collector(read))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, address, registry)
    except OSError as error:
        raise RunError(
            f"[daemon] metrics_port: cannot bind {address}:{port}: {error.strerror}. "
            "Choose another."
        ) from None
    try:
        yield server.server_port
    finally:
        server.shutdown()
        server.server_close()
