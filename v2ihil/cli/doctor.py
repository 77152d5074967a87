import json
from dataclasses import asdict

import typer

from v2ihil.bringup.doctor import diagnose
from v2ihil.cli import common, survey
from v2ihil.config import Config


def doctor(
    trace: survey.SurveyArgument = None,
    config: common.ConfigOption = None,
    angle: survey.AngleOption = None,
    elevation: survey.ElevationOption = None,
    at: survey.AtOption = None,
    soundings: survey.SoundingsOption = None,
    timeout: survey.TimeoutOption = 30,
    variable: common.VariableOption = None,
    axes: common.AxesOption = None,
    datatype: common.DatatypeOption = None,
    as_json: common.JsonOption = False,
    encoding: common.EncodingOption = None,
    unit: common.UnitOption = None,
) -> None:
    """Say what is wrong with a front end, from a source at a known angle."""
    survey.show_progress()
    settings, place = Config.load(config), survey.parse_place(at)
    found = diagnose(
        trace,
        settings,
        angle_deg=angle,
        elevation_deg=elevation,
        at=place,
        soundings=soundings,
        timeout_s=timeout,
        variable=variable,
        axes=axes,
        datatype=datatype,
        unit=unit,
    )
    count = len(found.findings)
    lines = [
        f"{count or 'No'} fault{'s' * (count > 1)} in {found.soundings} soundings.",
        *(f"{finding.fault}: {finding.message}" for finding in found.findings),
        *(f"not checked: {remark}" for remark in found.unchecked),
    ]
    if found.carrier_offset_hz is not None:
        lines.insert(1, f"The carrier's offset is {found.carrier_offset_hz / 1e3:+.1f} kHz.")
    print(json.dumps(asdict(found)) if as_json else "\n".join(lines))
    if count:
        raise typer.Exit(1)
