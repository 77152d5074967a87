from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from v2ihil.bringup import elements
from v2ihil.cli import survey
from v2ihil.cli.common import ConfigOption
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.files.writing import refuse_to_overwrite


def calibrate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The table to write, as CSV.")],
    trace: survey.SurveyArgument = None,
    config: ConfigOption = None,
    angle: survey.AngleOption = None,
    at: survey.AtOption = None,
    soundings: survey.SoundingsOption = None,
    timeout: survey.TimeoutOption = 30,
) -> None:
    """Measure each element's gain and phase, from a source at a known angle."""
    survey.show_progress()
    settings, place = Config.load(config), survey.parse_place(at)
    refuse_to_overwrite(out, (trace, config, settings.beams.table, settings.beams.patterns))
    if out.suffix.lower() != ".csv" or not out.parent.is_dir():
        raise InputError(f"{out}: name a .csv file in a folder that exists.")
    found = elements.calibrate(
        trace, settings, angle_deg=angle, at=place, soundings=soundings, timeout_s=timeout
    )
    found.save(out)
    print(
        f"{out}: {len(found.gains)} elements from {found.soundings} soundings, each phase to "
        f"{found.phase_std_deg:.1f} degrees. It recovers {found.recovered_db:.2f} dB."
    )
    if dead := np.flatnonzero(found.gains == 0).tolist():
        print(f"Dead elements, marked in the table: {dead}.")
    print("Name it in [array] calibration.")
    if found.chain_phases_rad:
        print(f"Also set [array] chain_phases_rad = {list(found.chain_phases_rad)}.")
