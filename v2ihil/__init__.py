"""Real-time beam tracking between a millimetre-wave radio and its phased array.

These names are the public API. Each is imported when it is first used, so that a command loads
only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from v2ihil.beams import Codebook as Codebook
    from v2ihil.beams import design_codebook as design_codebook
    from v2ihil.bringup.doctor import diagnose as diagnose
    from v2ihil.bringup.elements import calibrate as calibrate
    from v2ihil.campaign import evaluate as evaluate
    from v2ihil.config import Config as Config
    from v2ihil.core._engine import Decision as Decision
    from v2ihil.core.errors import InputError as InputError
    from v2ihil.core.errors import RunError as RunError
    from v2ihil.core.records import DECISION as DECISION
    from v2ihil.core.records import LATEST_PLAN as LATEST_PLAN
    from v2ihil.core.records import REPORT as REPORT
    from v2ihil.core.records import SOUNDING as SOUNDING
    from v2ihil.core.records import Handover as Handover
    from v2ihil.core.records import Reason as Reason
    from v2ihil.core.records import Result as Result
    from v2ihil.core.records import Status as Status
    from v2ihil.core.records import Warnings as Warnings
    from v2ihil.engine import Engine as Engine
    from v2ihil.positions.fix import Fix as Fix
    from v2ihil.report.page import write_report as write_report
    from v2ihil.sim.loop import simulate as simulate
    from v2ihil.sim.scene import Scene as Scene
    from v2ihil.stream.client import NoAnswerError as NoAnswerError
    from v2ihil.stream.client import RadioClient as RadioClient
    from v2ihil.stream.client import Subscriber as Subscriber
    from v2ihil.stream.daemon import Daemon as Daemon
    from v2ihil.stream.wire import RefusedError as RefusedError
    from v2ihil.traces.parts import IncompleteRecordingError as IncompleteRecordingError
    from v2ihil.traces.recording import Recording as Recording
    from v2ihil.traces.replay import replay as replay
    from v2ihil.traces.replay_recording import verify as verify

_NAMES_BY_MODULE = {
    "beams": ("Codebook", "design_codebook"),
    "campaign": ("evaluate",),
    "bringup.doctor": ("diagnose",),
    "bringup.elements": ("calibrate",),
    "config": ("Config",),
    "core._engine": ("Decision",),
    "core.records": (
        *("DECISION", "LATEST_PLAN", "REPORT", "SOUNDING"),
        *("Handover", "Reason", "Result", "Status", "Warnings"),
    ),
    "engine": ("Engine",),
    "core.errors": ("InputError", "RunError"),
    "positions.fix": ("Fix",),
    "report.page": ("write_report",),
    "sim.loop": ("simulate",),
    "sim.scene": ("Scene",),
    "stream.client": ("NoAnswerError", "RadioClient", "Subscriber"),
    "stream.daemon": ("Daemon",),
    "stream.wire": ("RefusedError",),
    "traces.parts": ("IncompleteRecordingError",),
    "traces.recording": ("Recording",),
    "traces.replay": ("replay",),
    "traces.replay_recording": ("verify",),
}
_MODULES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'v2ihil' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"v2ihil.{_MODULES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return __all__
