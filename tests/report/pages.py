"""Reads a report back as its reader sees it, and makes traces with known contents."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np

from tests.power_rig import array_gains, beam_names, passing_psi, write_table
from v2ihil import Config, write_report
from v2ihil.report.drives import mark_drives
from v2ihil.report.source import ROW, Block
from v2ihil.report.tally import Tally
from v2ihil.report.timelines import read_timelines

SOUNDING, REPORT, RELEASE = 2, 3, 5


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.plots, self.rows = set(), [], {}, []
        self.texts, self._open = {"h1": [], "h2": [], "p": [], "dt": [], "dd": [], "span": []}, None
        self.feed(path.read_text("utf-8"))
        self.tiles = dict(zip(self.texts["dt"], self.texts["dd"][::2], strict=True))
        self.words = " ".join(self.texts["p"] + self.texts["span"])
        self.events = {row[0]: row[1] for row in self.rows if len(row) == 3 and row[0] != "event"}

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "img":
            svg = base64.b64decode(dict(attributes)["src"].split(",")[1])
            self.plots[dict(attributes)["alt"]] = " ".join(ElementTree.fromstring(svg).itertext())
        if tag == "tr":
            self.rows.append([])
        if tag in (*self.texts, "td", "th"):
            self._open = self.texts[tag] if tag in self.texts else self.rows[-1]
            self._open.append("")

    def handle_endtag(self, tag):
        if tag in (*self.texts, "td", "th"):
            self._open = None

    def handle_data(self, data):
        if self._open:
            self._open[-1] += data


def page_of(trace, *arguments, **options):
    write_report(trace, trace.parent / "report.html", *arguments, **options)
    return Page(trace.parent / "report.html")


def sweep_table(folder, names, name="sweeps.csv"):
    """Each car passes in 4 s. Returns the table, the patterns and one car's powers."""
    angles_deg, times_s = np.arange(-90, 91.0), np.arange(40) / 10
    gains = 0.1 + array_gains(np.pi * np.sin(np.radians(angles_deg)), 12, 24)
    patterns = write_table(
        folder / "p.csv", ["angle_deg", *beam_names(24)], np.c_[angles_deg, gains]
    )
    powers = 0.1 + array_gains(passing_psi(6 * times_s - 12), 12, 24)
    rows = [
        [1.7e9 + time_s, '"' + each.replace('"', '""') + '"', *row]
        for each in names
        for time_s, row in zip(times_s, powers, strict=True)
    ]
    return (
        write_table(folder / name, ["time_s", "vehicle", *beam_names(24)], rows),
        patterns,
        powers,
    )


def made_rows(time_s, **fields):
    """Soundings that were tracked on, except as `fields` say."""
    rows = np.zeros(len(time_s), ROW)
    usual = {"type": SOUNDING, "status": 1, "loss_db": np.nan, "number": np.arange(len(rows))}
    for name, values in {"time_s": time_s, **usual, **fields}.items():
        rows[name] = values
    return rows


def digest(rows, block_rows=1 << 15):
    """Marks the rows in place, and returns their tally and timelines."""
    blocks = [Block(rows[at : at + block_rows]) for at in range(0, len(rows), block_rows)]
    tally = Tally(mark_drives(blocks, 0.01))
    return tally, *read_timelines(mark_drives(blocks, 0.01), tally, tally.chosen(5), Config())
