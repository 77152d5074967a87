"""Collects each benchmark's figures, prints the targets and fails the run if one is missed."""

import pytest

from tests.benchmarks.targets import TARGETS

FIGURES = {}


@pytest.fixture(autouse=True)
def _keep_figures(benchmark, request):
    yield
    if benchmark.stats:
        seconds = benchmark.stats["median"] / benchmark.extra_info.get("steps", 1)
        FIGURES[request.node.name.removeprefix("test_")] = {"s": seconds, **benchmark.extra_info}


def _verdicts():
    """A target is left out if its benchmarks were not selected, or failed before their figures."""
    for target in TARGETS:
        if all(key in FIGURES.get(name, ()) for name, key in target.figures):
            value = target.value([FIGURES[name][key] for name, key in target.figures])
            yield target, value, target.least <= value <= target.most


def pytest_sessionfinish(session):
    if not session.exitstatus and not all(holds for _, _, holds in _verdicts()):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for name, figures in FIGURES.items():
        more = [f"{key} {value:.5g}" for key, value in figures.items() if key not in ("s", "steps")]
        each = [] if "p50_us" in figures else [f"{1e6 * figures['s']:.3f} us"]
        terminalreporter.line(f"{name:36}{'  '.join(each + more)}")
    terminalreporter.section("targets")
    for target, value, holds in _verdicts():
        line = f"{target.name:58}{value:10.2f}  {target.bound:16}{'' if holds else 'MISSED'}"
        terminalreporter.line(line, red=not holds)
