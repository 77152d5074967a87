"""Runs a campaign from its file to its results."""

import logging
import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from v2ihil.campaign.batch import equip, split
from v2ihil.campaign.journal import Journal
from v2ihil.campaign.measure import ALL_METRICS, SUMS
from v2ihil.campaign.plan import Campaign, read_campaign
from v2ihil.campaign.results import Results, is_csv, summarise
from v2ihil.campaign.workers import run_locally, run_on_cluster
from v2ihil.config import named_files
from v2ihil.core.errors import InputError
from v2ihil.files.writing import refuse_to_overwrite
from v2ihil.sim.traced_site import units_beside

MAX_WORKERS = 1024

_log = logging.getLogger(__name__)


def evaluate(
    campaign: str | PathLike[str] | Mapping[str, Any],
    *,
    out: str | PathLike[str] | Iterable[str | PathLike[str]] = (),
    drives: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Runs a campaign, given as a TOML file or as its tables, or resumes an interrupted one.

    `out` names .csv or .json files to write. `drives` takes the place of the campaign's number.
    The work goes to `workers` processes, by default one for each core, or to the Dask
    `scheduler`. `progress` draws a bar on standard error.
    """
    _check_workers(workers, scheduler)
    plan = read_campaign(campaign, drives)
    files = [Path(each) for each in ([out] if isinstance(out, str | PathLike) else out)]
    for file in files:
        _check_output(file, plan)
    equipment = equip(plan)
    batches, journal = split(plan, equipment), Journal(plan, equipment)

    finished = journal.read()
    left = {key: batch for key, batch in enumerate(batches) if key not in finished}
    total = sum(batch.drives for batch in batches)
    done = sum(batches[key].drives for key in finished)
    if done:
        _log.warning("Resuming after %s of %s drives.", f"{done:,}", f"{total:,}")
    work = run_on_cluster(left, scheduler) if scheduler else run_locally(left, workers)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=Console(stderr=True), disable=not progress)
    with bar, closing(work):
        task = bar.add_task("Drives", total=total, completed=done)
        for key, batch_sums in work:
            journal.add(key, batch_sums)
            finished[key] = batch_sums
            bar.advance(task, batches[key].drives)

    sums = np.zeros((len(plan.points), len(ALL_METRICS), SUMS))
    counts = [0] * len(plan.points)
    for key, batch in enumerate(batches):  # in a fixed order, since rounding depends on it
        counts[batch.point] += batch.drives
        sums[batch.point] += finished[key]
    results = summarise(plan, sums, counts)
    for file in files:
        results.save(file)
    journal.remove()
    return results


def _check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("A cluster has its own workers. Give workers or a scheduler, not both.")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers = {workers}: should be from 1 to {MAX_WORKERS}.")
    if scheduler is not None and not scheduler.strip():
        raise InputError("The scheduler's address is empty. Write it as tcp://HOST:8786.")


def _check_output(file: Path, plan: Campaign) -> None:
    is_csv(file)
    inputs = {plan.file}
    for config in (point.config for point in plan.points):
        inputs.update(named_files(config))
        if config.scene.rays:
            inputs.add(units_beside(config.scene.rays))
    folder = file.resolve().parent
    try:
        refuse_to_overwrite(file, inputs)
        is_writable = not file.is_dir() and folder.is_dir() and os.access(folder, os.W_OK)
    except OSError:
        is_writable = False
    if not is_writable:
        raise InputError(f"{file}: cannot be written. Choose a file in a folder that can.")
