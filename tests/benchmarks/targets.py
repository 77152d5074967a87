"""What `make bench` holds the product to. Each figure is (benchmark, key), from the same run."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from operator import truediv


@dataclass(frozen=True)
class Target:
    name: str
    figures: tuple
    """One, or two to combine."""
    least: float = -inf
    most: float = inf
    combine: Callable = truediv

    def value(self, numbers):
        return self.combine(*numbers) if len(numbers) == 2 else numbers[0]

    @property
    def bound(self):
        return f"at least {self.least:g}" if self.most == inf else f"at most {self.most:g}"


def faster(ours, peer, least):
    return Target(f"{ours}: times faster than {peer}", ((peer, "s"), (ours, "s")), least=least)


def faster_than_opencv(ours, least):
    return Target(f"{ours}: times faster than OpenCV, by turns", ((ours, "times_opencv"),), least)


def over(name, ours, peer, key, most):
    return Target(name, ((ours, key), (peer, key)), most=most)


def over_echo(benchmark, key, most):
    figures = (benchmark, key), (benchmark, f"peer_{key}")
    return Target(f"{benchmark}: {key[:3]} over the echo's", figures, most=most)


def alone(name, benchmark, key, **bound):
    return Target(name, ((benchmark, key),), **bound)


TARGETS = [
    faster_than_opencv("robust_step", 9),
    faster_than_opencv("robust_batch", 15),
    over(
        "a step with a position over one without",
        "robust_batch",
        "position_batch",
        "times_opencv",
        2,
    ),
    over("a planar step over a line's", "robust_batch", "planar_batch", "times_opencv", 2),
    Target(
        "the worst step, in ordinary ones",
        (("worst_step", "worst_us"), ("worst_step", "ordinary_us")),
        most=50,
    ),
    faster_than_opencv("paper_step", 2),
    faster("robust_step", "filterpy_step", 20),
    faster("paper_step", "filterpy_step", 20),
    faster("paper_step", "literal_step", 1000),
    faster("robust_batch", "filterpy_step", 60),
    faster("kernels[avx2]", "kernels[plain]", 2),
    *(
        over_echo(f"round_trip[{transport}-{placement}]", "p50_us", 1.15)
        for transport in ("ipc", "tcp")
        for placement in ("pinned", "unpinned")
    ),
    over_echo("round_trip[tcp-pinned]", "p99_us", 1.5),
    Target(
        "slot: p50 of ipc over that of shm",
        (("slot[ipc]", "p50_us"), ("slot[shm]", "p50_us")),
        least=15,
    ),
    Target(
        "slot[shm]: points missed above the echo's",
        (("slot[shm]", "missed_share"), ("slot[shm]", "peer_missed_share")),
        most=0.5,
        combine=lambda ours, peer: 100 * (ours - peer),
    ),
    alone("2,000 cars: p99 in periods", "fleet[tcp-2000]", "p99_periods", most=1),
    alone("2,000 cars: daemon's peak in MB", "fleet[tcp-2000]", "peak_mb", most=150),
    alone("10,000 cars: p99 in periods", "fleet[shm-10000]", "p99_periods", most=1),
    alone("10,000 cars: daemon's peak in MB", "fleet[shm-10000]", "peak_mb", most=200),
    alone("16 units, 1,000 cars: p99 in periods", "corridor[shm]", "p99_periods", most=1),
    alone("16 units, 1,000 cars: daemon's peak in MB", "corridor[shm]", "peak_mb", most=250),
    alone("second start of the daemon: seconds", "second_start", "s", most=2),
    alone("10,000 drives: seconds on two cores", "campaign", "s", most=60),
    alone("10,000 drives: peak in MB", "campaign", "peak_mb", most=500),
    alone("replay: times real time", "replay[500000]", "real_time", least=2000),
    over("ten times the trace: time for each row", "replay[500000]", "replay[50000]", "s", 1.2),
    over("ten times the trace: memory", "replay[500000]", "replay[50000]", "peak_mb", 1.1),
    *(
        over(f"step at M = {4 * m} over M = {m}", f"size[{4 * m}]", f"size[{m}]", "s", 4.4)
        for m in (16, 64, 256)
    ),
    *(
        alone(f"{design} codebook: seconds to design", f"design[{design}]", "s", most=5)
        for design in ("paper", "paper-multi", "rate")
    ),
    *(
        alone(f"pilot {name}: Msamples/s", f"pilot_stage[{name}]", "msamples_per_s", least=50)
        for kind in ("zadoff-chu", "srs", "tone")
        for name in (f"{kind}-complex64", f"{kind}-int16")
    ),
]
