"""Finds a column by any of its usual names, in any unit of its dimension."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from v2ihil.files.text import GUESSED
from v2ihil.files.units import DIMENSIONS, GAIN, POWER, TIME, Ratio

_OTHER_NAMES = {
    "time": "t timestamp timesteptime datetime utc timeutc unixtime epoch elapsed elapsedtime date",
    "vehicle": "vehicleid vehid veh car carid trackid ue ueid objectid id",
    "x": "posx xpos positionx xposition vehiclex xcenter",
    "y": "posy ypos positiony yposition vehicley ycenter",
    "z": "posz zpos positionz zposition vehiclez",
    "altitude": "alt ele elevation",
    "latitude": "lat",
    "longitude": "lon lng long",
    "speed": "velocity",
    "heading": "course",
    "angle": "azimuth az",
    "azimuth": "az",
    "elevation": "el elev",
    "gain": "amplitude magnitude pathgain",
    "delay": "tau",
    "element": "elem antenna ant elementid elementindex",
    "lane": "laneid",
    "beam": "beamid beamindex beamidx ssb ssbindex",
    "power": "rxpower pwr rsrp rss rssi snr",
    "": "phase",
}
"""The most telling come first. "" is the name of `deg_0`, which has only its unit."""
_NUMBERED = re.compile(r"([^0-9]+)([0-9]{1,9})(.*)")


class Column(NamedTuple):
    position: int
    label: str
    """As the file spells it."""
    number: int = 0
    """Of a numbered column: the 7 of `beam_7`."""
    unit: str = ""
    """As the header gives it, if it does: "ms", "dbm" and so on."""
    ratio: Ratio = Ratio()
    """From that unit to the one that was asked for."""
    is_time: bool = False
    """It may hold dates."""

    @property
    def decibels(self) -> bool:
        return self.unit.startswith("db")


class _Spelling(NamedTuple):
    word: int
    """0 for our own, and then in the order of `_OTHER_NAMES`."""
    rank: int
    unit: str
    ratio: Ratio


def key(label: str) -> str:
    """`Time (s)`, `time_s` and `TimeS` are one name."""
    plain = unicodedata.normalize("NFKC", label.replace("\xba", "°")).casefold()
    return "".join(filter(str.isalnum, plain.replace("°", "deg").replace("\u03bc", "u")))


@cache
def _spellings(name: str) -> dict[str, _Spelling]:
    """By key. The lowest rank is the name itself."""
    stem, _, wanted = name.rpartition("_")
    units = DIMENSIONS.get(wanted, {})
    if not units:
        stem, wanted, units = name, "", POWER if name in ("beam", "power") else {}
    base = units.get(wanted, Ratio())
    # With no unit a column is taken to be in ours, but a gain may as well be linear.
    suffixes = [wanted, *units] + [""] * bool(stem and units is not GAIN)
    found: dict[str, _Spelling] = {}
    for index, word in enumerate((key(stem), *_OTHER_NAMES.get(stem, "").split())):
        for unit in suffixes:
            size = units.get(unit, base)
            ratio = Ratio() if size == base else Ratio(size.times * base.per, size.per * base.times)
            found.setdefault(word + unit, _Spelling(index, len(found), unit, ratio))
    if stem == "time":
        found |= {u: _Spelling(0, len(found), u, TIME[u]) for u in TIME if u.endswith("seconds")}
    return found


class Header:
    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = tuple(" ".join(label.replace(GUESSED, "").split()) for label in labels)
        self.keys = [key(label) for label in labels]

    def _best(self, found: list[tuple[int, int, _Spelling]], is_time: bool) -> list[Column]:
        rank = min((spelling.rank for _, _, spelling in found), default=0)
        return [
            Column(at, self.labels[at], number, spelling.unit, spelling.ratio, is_time)
            for at, number, spelling in found
            if spelling.rank == rank
        ]

    def named(self, name: str) -> list[Column]:
        """The columns that have the best spelling of `name`: more than one is a fault."""
        prefix, _, number = name.rpartition("_")
        if prefix and number.isdecimal():
            return [column for column in self.numbered(prefix) if column.number == int(number)]
        known = _spellings(name)
        found = [(at, 0, known[each]) for at, each in enumerate(self.keys) if each in known]
        return self._best(found, name == "time_s")

    def numbered(self, prefix: str) -> list[Column]:
        """Such as `phase_rad_3` and `Phase 3 (deg)`. An unknown unit is given as "?"."""
        known, found = _spellings(prefix), []
        for at, each in enumerate(self.keys):
            if match := _NUMBERED.fullmatch(each):
                word, number, tail = match.groups()
                spelling = known.get(word + tail)
                if word == key(prefix) and not spelling:
                    spelling = _Spelling(0, 0, "?", Ratio())
                if spelling:  # the columns of one family may differ in their units
                    found.append((at, int(number), spelling._replace(rank=spelling.word)))
        return self._best(found, False)

    def count(self, name: str) -> int:
        """Of the columns of this name. `beam_N` stands for `beam_` and any number."""
        if name.endswith("_N"):
            return sum(column.unit != "?" for column in self.numbered(name.removesuffix("_N")))
        return len(self.named(name))

    def lacks(self, required: Sequence[str]) -> list[str]:
        """A name may offer a choice: "code_1 or deg_1"."""
        return [name for name in required if not any(map(self.count, name.split(" or ")))]
