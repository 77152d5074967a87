import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from v2ihil.bringup import elements
from v2ihil.bringup.origin import Origin
from v2ihil.bringup.placement import Placement, place_unit
from v2ihil.bringup.turn import Turn
from v2ihil.bringup.turntable import Turned, calibrate_turntable
from v2ihil.cli import common, survey
from v2ihil.config import Config, named_files
from v2ihil.core.errors import InputError
from v2ihil.files.writing import refuse_to_overwrite
from v2ihil.traces.one_unit import subject
from v2ihil.traces.replay import input_files
from v2ihil.traces.snapshots import ArrayLayout


def _quoted(text: str) -> str:
    """As a string of TOML, with nothing in it that would steer a terminal."""
    plain = (
        each if each.isprintable() and each not in '"\\' else f"\\U{ord(each):08x}" for each in text
    )
    return '"' + "".join(plain) + '"'


def _clock_remark(found: Placement, offset_s: float) -> str:
    if "lag_s" in found.fitted:
        return (
            f"The log is {found.lag_s:z.3f} s late, to {found.lag_std_s:.3f} s. Use it with "
            f"--truth-offset={offset_s - found.lag_s:z.3f}."
        )
    return (
        f"So does a wrong clock, by {found.velocity_mps:.1f} m a second. Drive both ways to fit it."
    )


def _as_settings(found: Placement, name: str | None, offset_s: float) -> str:
    """As TOML, so that it can be added to the settings as it stands."""
    remarks = [
        f"In {found.soundings} soundings, the median miss is {found.miss_deg:.2f} degrees.",
        "An error that all fixes share moves the unit with it.",
        _clock_remark(found, offset_s),
    ]
    if "height_m" not in found.fitted:
        remarks.append(f"The height is as stated, {found.height_m:g} m. Two lanes may show it.")
    if found.on_earth:
        remarks.append(
            "It stands at {:.7f}, {:.7f}, and faces azimuth {:.1f}.".format(*found.on_earth)
        )
    if name is not None:
        remarks.append(
            "These replace the keys of that unit. `replay --config` takes them as they are."
        )
    named = "" if name is None else f"name = {_quoted(name)}\n"
    shown = (key for key in ("height_m", "tilt_rad") if key in found.fitted)
    # A deviation is rounded up, since 0 would declare the pose exact.
    return "".join(f"# {remark}\n" for remark in remarks) + (
        f"[[units]]\n{named}"
        f"x_m = {found.x_m:z.3f}  # standard deviation {found.x_std_m:.3f}\n"
        f"y_m = {found.y_m:z.3f}  # {found.y_std_m:.3f}\n"
        f"mounting_angle_rad = {found.mounting_angle_rad:z.4f}\n"
        + "".join(f"{key} = {getattr(found, key):z.4f}\n" for key in shown)
        + f"place_std_m = {found.place_std_m + 5e-4:.3f}\n"
        f"angle_std_rad = {found.angle_std_rad + 5e-5:.4f}  # "
        f"{math.degrees(found.angle_std_rad):.2f} degrees"
    )


def _print_table(out: Path, found: elements.Calibration | Turned, is_own: bool) -> None:
    accuracy = f"from {found.soundings} soundings, each phase to {found.phase_std_deg:.1f} degrees"
    if isinstance(found, Turned):
        angles_deg, key = found.responses.angles_deg[:, 0], "responses"
        is_dead = ~found.responses.elements.any(axis=0)
        span = f"{angles_deg.min():z.0f} to {angles_deg.max():z.0f} degrees"
        print(f"{out}: {len(angles_deg)} directions, {span}, {accuracy}.")
    else:
        is_dead, key = found.gains == 0, "calibration"
        print(
            f"{out}: {len(is_dead)} elements {accuracy}. It recovers {found.recovered_db:.2f} dB."
        )
    if dead := np.flatnonzero(is_dead).tolist():
        print(f"Dead elements, marked in the table: {dead}.")
    table = "[units.array]" if is_own else "[array]"
    print(f"Name it in {table} {key}.")
    for key in ("chain_phases_rad", "chain_gains_db"):
        if values := getattr(found, key):
            print(f"Also set {table} {key} = {list(values)}.")


def _refuse(reason: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{reason} Leave out --{name.replace('_', '-')}.")


def calibrate(
    trace: survey.SurveyArgument = None,
    config: common.ConfigOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The table to write, as CSV.")
    ] = None,
    angle: survey.AngleOption = None,
    elevation: survey.ElevationOption = None,
    at: survey.AtOption = None,
    turn: Annotated[
        str | None,
        typer.Option(
            metavar="FIRST,LAST|FILE",
            help="Or its angle on a turntable: an even turn, or a table of time_s and angle_deg.",
        ),
    ] = None,
    soundings: survey.SoundingsOption = None,
    timeout: survey.TimeoutOption = 30,
    truth: common.TruthOption = None,
    truth_offset: common.TruthOffsetOption = 0,
    truth_vehicle: common.TruthVehicleOption = None,
    patterns: common.PatternsOption = None,
    decibels: common.DecibelsOption = None,
    variable: common.VariableOption = None,
    axes: common.AxesOption = None,
    datatype: common.DatatypeOption = None,
    as_json: common.JsonOption = False,
    encoding: common.EncodingOption = None,
    unit: common.UnitOption = None,
) -> None:
    """Measure the elements, at one angle or on a turntable. With --truth, find the unit's pose."""
    survey.show_progress()
    settings, place = Config.load(config), survey.parse_place(at)
    fixed_source = {"angle": angle, "elevation": elevation, "at": at}
    layout = ArrayLayout(variable, axes, datatype)
    if truth:
        reason = "--truth prints the unit's pose, from a recorded drive."
        _refuse(reason, **fixed_source, turn=turn, soundings=soundings, out=out)
        if trace is None:
            raise InputError(f"{reason} Name its trace.")
        pose = place_unit(
            trace,
            settings,
            truth,
            patterns=patterns,
            decibels=decibels,
            offset_s=truth_offset,
            vehicle=truth_vehicle,
            unit=unit,
            **layout._asdict(),
        )
        print(
            json.dumps(asdict(pose))
            if as_json
            else _as_settings(pose, subject(trace, settings, unit), truth_offset)
        )
        return
    _refuse(
        "Without --truth, this measures the elements.",
        **{"truth_offset": truth_offset or None, "truth_vehicle": truth_vehicle},
        **{"patterns": patterns, "db": decibels, "json": as_json or None},
    )
    if out is None:
        raise InputError("Name the table to write with --out FILE, or give --truth for the pose.")
    settings = elements.without_tables(settings)
    inputs = input_files(trace, settings) if trace else named_files(settings)
    refuse_to_overwrite(out, (config, Path(turn) if turn else None, *inputs))
    if out.suffix.lower() != ".csv" or not out.parent.is_dir():
        raise InputError(f"{out}: name a .csv file in a folder that exists.")
    found: elements.Calibration | Turned
    if turn is not None:
        _refuse("--turn says where the source is.", **fixed_source)
        origin = Origin(trace, layout, soundings, timeout, unit)
        found = calibrate_turntable(origin, settings, Turn.parse(turn))
    else:
        found = elements.calibrate(
            trace,
            settings,
            angle_deg=angle,
            elevation_deg=elevation,
            at=place,
            soundings=soundings,
            timeout_s=timeout,
            unit=unit,
            **layout._asdict(),
        )
    found.save(out)
    _print_table(out, found, subject(trace, settings, unit) is not None)
