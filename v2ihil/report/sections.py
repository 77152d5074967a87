"""The parts of a report, from top to bottom."""

import math
from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from v2ihil.core._engine import explain, explain_warning
from v2ihil.core.records import FIRST_REFUSAL, Handover, Reason, Status
from v2ihil.report import panels, units
from v2ihil.report.above import from_above
from v2ihil.report.drives import MAX_DRIVES, Event
from v2ihil.report.frame import Panel
from v2ihil.report.ground import Ground
from v2ihil.report.markup import grid, table, tag, tiles
from v2ihil.report.source import Source
from v2ihil.report.tally import LISTED_EVENTS, Listed, Tally
from v2ihil.report.timelines import DriveTimeline, TraceTimeline
from v2ihil.report.words import EVENTS, array_words, count, duration, warning_name

LISTED_DRIVES = 50
_NAMED_UNITS = 5
_LOSS = "Loss against the best beam"


def _share(part: float, whole: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{math.floor(1000 * part / whole) / 10:g}%"


def _origin(source: Source, tally: Tally) -> str:
    recording = source.recording
    if not recording:
        kind = "A table of beam sweeps" if tally.is_sweeps else "A trace of snapshots"
        return f"{kind}, run through the tracker. It holds no latency." if tally.rows else ""
    config, files, rerun = recording.config, len(list(recording.data_files())), source.rerun
    assert rerun
    tables = {name: keys for name, keys in rerun.changes.items() if name != "units"}
    keys = [f"[{name}] {key}" for name, keys in tables.items() for key in sorted(keys)]
    keys += ["[[units]]"] * ("units" in rerun.changes)
    how = [f" with another {', '.join(keys)}"] * bool(keys)
    if rerun.unit is not None:
        how.insert(0, f" as if unit {config.unit_names[rerun.unit]} had stood alone")
    shown = "These are the decisions that the daemon made."
    if how:
        shown = f"Its soundings were replayed{','.join(how)}. Latency is as recorded."
    site = count(config.unit_count, "unit") if config.unit_count > 1 else array_words(config)
    kinds = {config.of_unit(unit).sounding.kind for unit in range(config.unit_count)}
    tracker = "power-only" if kinds == {"powers"} else config.tracker.kind
    return (
        f"A recording in {count(files, 'file')}: {site}, the {tracker} tracker, "
        f"a sounding every {duration(config.sounding.period_s)}. {shown}"
    )


def _notes(source: Source, tally: Tally) -> Iterator[str]:
    if not tally.rows:
        yield "The trace is empty: it holds no soundings."
    elif not tally.statuses[Status.TRACKING]:
        yield "No car was ever found. Check the signal, and the [array] and [road] settings."
    if refused := tally.events[Event.REFUSED]:
        cause = explain(FIRST_REFUSAL + int(tally.results[FIRST_REFUSAL:].argmax()))
        yield f"The engine refused {count(refused, 'input')}. {cause}"
    if damaged := tally.events[Event.DAMAGED]:
        yield f"Left out as damaged: {count(damaged, 'row')}. Copy the recording again."
    if source.loss:
        yield "Rows of this recording have been lost, and only the rest are shown. Copy it again."
    if recording := source.recording:
        if recording.part:
            yield "This file continues an earlier one. Name the first to see the whole run."
        if recording.is_cut_short:
            yield "The last row is cut short, as when the daemon is killed. It is left out."
    if restarts := tally.events[Event.RESTART]:
        yield f"The radio's clock started again, and began {count(restarts, 'new drive')}."
    if slow := tally.events[Event.SLOW]:
        yield f"The deadline was missed for {count(slow, 'input')}."
    if tally.is_cut:
        yield f"Drives after the first {MAX_DRIVES:,} count only in the totals. Use --vehicle."
    if source.vehicles:
        yield f"Only these vehicles are shown: {', '.join(sorted(source.vehicles))}."


def _figures(tally: Tally) -> Iterator[tuple[str, str, str]]:
    more, events = "+" * tally.is_cut, tally.events
    yield "Soundings", f"{tally.soundings:,}", count(tally.reports, "report")
    yield "Vehicles", f"{tally.vehicles:,}{more}", count(len(tally.drives), "drive")
    if decisions := tally.statuses.sum():
        spells = f"{count(events[Event.COASTING], 'coast')}, {events[Event.LOST]:,} lost"
        yield "Tracking", _share(tally.statuses[Status.TRACKING], decisions), spells
        switches, moved = tally.reasons[1:].sum(), tally.reasons[Reason.MOVED]
        yield "Beam switches", f"{switches:,}", f"{moved:,} for motion"
    if tally.is_corridor:
        handovers = tally.units.handovers
        forced = handovers[Handover.BLOCKED] + handovers[Handover.SILENT]
        yield "Handovers", f"{handovers.total():,}", f"{forced:,} forced"
    if snr := tally.snr_db:
        title = "Serving SNR" if tally.is_corridor else "Median SNR"
        yield title, f"{snr.quantile(0.5):.1f} dB", f"5% under {snr.quantile(0.05):.1f} dB"
    if tally.scored:
        yield "Mean loss", f"{tally.loss_db / tally.scored:.2f} dB", "to the best beam"
    if latency := tally.log_latency:
        median, p99 = (duration(10 ** latency.quantile(share)) for share in (0.5, 0.99))
        yield "Median latency", median, f"p99 {p99}"
    skipped = events[Event.LATE] + events[Event.DUPLICATE] + events[Event.REFUSED]
    yield "Skipped inputs", f"{skipped:,}", f"{events[Event.STALE]:,} more stale"


def summary(source: Source, tally: Tally) -> Iterator[Markup]:
    yield tag("p", _origin(source, tally))
    yield from (tag("p", note, class_="note") for note in _notes(source, tally))
    for warning, (soundings, first_s, name) in sorted(tally.warnings.items()):
        totals = zip(tally.units.names, tally.units.warnings, strict=True)
        warned = [tag("bdi", unit) for unit, warnings in totals if warning in warnings]
        more = f" and {len(warned) - _NAMED_UNITS} more" * (len(warned) > _NAMED_UNITS)
        where = [" at ", Markup(", ").join(warned[:_NAMED_UNITS]), more] if warned else []
        yield tag(
            "p",
            tag("b", f"Warning: {warning_name(warning)}"),
            *where,
            f" on {count(soundings, 'sounding') if soundings else 'polls'}",
            f", first at {round(first_s, 7)} s for vehicle ",
            tag("bdi", name),
            f". {explain_warning(warning)}",
            class_="note",
        )
    yield tiles(_figures(tally))


def whole_trace(tally: Tally, whole: TraceTimeline) -> Iterator[Markup]:
    """One drive that holds every row says it all."""
    if not tally.rows or (len(tally.drives) == 1 and not tally.has_strays):
        return
    yield tag("h2", "The whole trace")
    yield grid(
        [
            panels.density(whole, whole.densities.get("x_m"), "Tracks", "x, m"),
            panels.density(whole, whole.densities.get("beam"), "Beams", "beam index"),
            *([] if tally.is_corridor else [panels.curve(whole, "snr_db", "SNR", "dB")]),
            panels.curve(whole, "loss_db", _LOSS, "dB"),
            panels.spread(tally.innovations),
            panels.events(whole),
        ]
    )


def _estimates(ground: Ground, drive: DriveTimeline, from_powers: bool) -> Iterator[Panel]:
    """Metres where there is a road, and angles where there is none or the truth has them."""
    is_planar = ground.config.array.rows > 1 or ground.is_corridor
    assumed = ", if in the configured lane" * (from_powers and not (ground.is_mapped or is_planar))
    yield from from_above(drive, ground, f"From above{assumed}", from_powers)
    if ground.is_corridor:
        involved = np.count_nonzero(drive.listens | drive.warned, axis=1)
        involved[drive.handovers()["serving_unit"]] = True
        yield units.duty(drive, ground, np.flatnonzero(involved).tolist())
    yield panels.estimate(drive, "x_m", f"Track{assumed}", "x, m")
    if ground.is_mapped or is_planar:
        yield panels.estimate(drive, "y_m", "Track in y", "y, m")
    yield panels.curve(drive, "error_m", "Distance from the truth", "m", log=True)
    if ground.is_free or drive.series["true_psi_rad"].counts.any():
        yield panels.estimate(drive, "psi_rad", "Angle ψ", "rad")
        if is_planar:
            yield panels.estimate(drive, "psi_row_rad", "Angle ψ of the rows", "rad")


def _of_the_unit(drive: DriveTimeline) -> Iterator[Panel]:
    yield panels.beams(drive)
    yield panels.curve(drive, "psi_std_rad", "Uncertainty of the angle ψ", "std, rad", log=True)
    yield panels.curve(drive, "snr_db", "SNR of a beam on the car", "dB")
    yield panels.curve(drive, "loss_db", _LOSS, "dB")
    yield panels.innovations(drive)


def drives(ground: Ground, tally: Tally, timelines: dict[int, DriveTimeline]) -> Iterator[Markup]:
    from_powers = tally.is_sweeps or (ground.units[0].is_measured and not ground.is_corridor)
    for number, drive in timelines.items():
        totals = tally.drives[number]
        about = (
            f"{count(totals['soundings'], 'sounding')} in "
            f"{duration(totals['last_s'] - totals['first_s'])}, "
            f"{_share(totals['tracking'], totals['rows'])} tracking, "
            f"{count(totals['switches'], 'beam switch')}"
            + f", {count(totals['handovers'], 'handover')}" * ground.is_corridor
            + "."
        )
        if len(tally.drives) > len(timelines):
            rank = "One of the worst drives" if tally.trouble()[number] else "Another drive"
            about = f"{'A typical drive' if number == tally.typical() else rank}: {about}"
        name, turn = tally.names[number], ""
        if tally.names.count(name) > 1:
            turn = f", drive {tally.names[: number + 1].count(name):,}"
        yield tag("h2", "Vehicle ", tag("bdi", name), turn, id=f"drive-{number}")
        yield tag("p", about)
        plots = [
            *_estimates(ground, drive, from_powers),
            *(units.drive_panels(drive, ground) if ground.is_corridor else _of_the_unit(drive)),
            panels.events(drive),
        ]
        yield grid(plots)


def latency(tally: Tally, whole: TraceTimeline, deadline_s: float) -> Iterator[Markup]:
    if not (spread := tally.log_latency):
        return
    shares = {"p50": 0.5, "p99": 0.99, "p99.9": 0.999}
    figures = (f"{name} {duration(10 ** spread.quantile(at))}" for name, at in shares.items())
    yield tag("h2", "Latency")
    yield tag(
        "p",
        f"From a message's arrival in the daemon to its answer's departure: {', '.join(figures)}, "
        f"worst {duration(10**spread.most)}. The deadline is {duration(deadline_s)}.",
    )
    over_time = panels.curve(whole, "latency_us", "Latency", "µs", log=True)
    yield grid([over_time, panels.latency_tail(spread, deadline_s)])


def _event_cells(listed: Listed) -> list[str]:
    cells = [f"{listed.number:,}", "", "", EVENTS[listed.event].name, ""]
    if listed.event != Event.DAMAGED:
        cells[1:3] = str(round(listed.time_s, 7)), tag("bdi", listed.name)
    if listed.event == Event.REFUSED:
        cells[4] = explain(listed.result)
    if listed.event == Event.GAP:
        cells[4] = count(listed.lost, "message")
    return cells


def events(tally: Tally) -> Iterator[Markup]:
    yield tag("h2", "Events")
    if not tally.listed:
        yield tag("p", "None.")
        return
    counts = (
        (EVENTS[event].name, f"{number:,}", EVENTS[event].meaning)
        for event, number in tally.events.items()
        if number
    )
    yield table(("event", "count", "meaning"), counts, [1])
    is_all = max(tally.events.values()) <= LISTED_EVENTS
    title = "Every event" if is_all else f"The first {LISTED_EVENTS} of each kind"
    header = ("row", "time, s", "vehicle", "event", "")
    lines = table(header, map(_event_cells, tally.listed), [0, 1])
    is_short = len(tally.listed) <= LISTED_EVENTS
    yield tag("details", tag("summary", title), lines, **({"open": ""} if is_short else {}))


def ranking(tally: Tally, drawn: list[int]) -> Iterator[Markup]:
    if len(tally.drives) < 2:
        return
    header = [
        "vehicle",
        "from, s",
        "for",
        "soundings",
        "tracking",
        "lost",
        "faults",
        "beam switches",
    ]
    lines = []
    for number in tally.worst_first()[:LISTED_DRIVES].tolist():
        drive, name = tally.drives[number], tag("bdi", tally.names[number])
        lines.append(
            [
                tag("a", name, href=f"#drive-{number}") if number in drawn else name,
                f"{drive['first_s']:.3f}",
                duration(drive["last_s"] - drive["first_s"]),
                f"{drive['soundings']:,.0f}",
                _share(drive["tracking"], drive["rows"]),
                f"{drive['losses']:,.0f}",
                f"{drive['faults']:,.0f}",
                f"{drive['switches']:,.0f}",
                *[f"{drive['loss_db'] / max(drive['scored'], 1):.2f}"] * tally.is_sweeps,
                *[f"{drive['handovers']:,.0f}"] * tally.is_corridor,
            ]
        )
    yield tag("h2", "Drives, worst first")
    if len(tally.drives) > len(drawn):
        yield tag("p", f"{len(lines)} of {len(tally.drives):,}. To draw another, give --vehicle.")
    header += ["loss, dB"] * tally.is_sweeps + ["handovers"] * tally.is_corridor
    yield table(header, lines, range(1, 9))
