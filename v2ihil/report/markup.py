"""Builds HTML. Every plain string is escaped, so a name from a trace can only ever be text."""

import base64
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from importlib.resources import files
from string import Template

from markupsafe import Markup, escape

from v2ihil.report.frame import Panel


def _escaped(text: str) -> Markup:
    """What does not print, such as a mark that reverses the line, is spelled out."""
    if isinstance(text, Markup):
        return text
    return escape("".join(each if each.isprintable() else ascii(each)[1:-1] for each in text))


def tag(name: str, *content: str, **attributes: str) -> Markup:
    """An attribute may end in an underscore, as `class_` must."""
    pairs = "".join(f' {key.rstrip("_")}="{_escaped(value)}"' for key, value in attributes.items())
    end = "" if name == "img" else f"</{name}>"
    return Markup(f"<{name}{pairs}>{''.join(map(_escaped, content))}{end}")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], numbers: Iterable[int]) -> Markup:
    """`numbers` are the columns that are set to the right."""
    styles = {column: {"class_": "number"} for column in numbers}

    def line(kind: str, cells: Sequence[str]) -> Markup:
        return tag("tr", *(tag(kind, cell, **styles.get(at, {})) for at, cell in enumerate(cells)))

    lines = (line("th", header), *(line("td", row) for row in rows))
    return tag("div", tag("table", *lines), class_="table")


def tiles(figures: Iterable[tuple[str, str, str]]) -> Markup:
    """Each has a name, a value and a remark."""
    cells = (
        tag("div", tag("dt", name), *(tag("dd", each) for each in rest)) for name, *rest in figures
    )
    return tag("dl", *cells, class_="tiles")


def _figure(panel: Panel) -> Markup:
    keys = (
        tag("span", tag("i", sign, style=f"color:{colour}"), f" {meaning}")
        for sign, colour, meaning in panel.keys
    )
    source = Markup("data:image/svg+xml;base64," + base64.b64encode(panel.svg).decode())
    caption = tag("figcaption", tag("b", panel.title), " ", *keys)
    width = {"class_": "wide"} if panel.is_wide else {}
    return tag("figure", caption, tag("img", src=source, alt=panel.title), **width)


def grid(panels: Iterable[Panel]) -> Markup:
    """Those with nothing to show are left out."""
    return tag("div", *(_figure(panel) for panel in panels if panel.svg), class_="panels")


def document(title: str, parts: Iterable[Markup]) -> str:
    template = Template(files("v2ihil.report").joinpath("page.html").read_text("utf-8"))
    body = "\n".join(parts)
    return template.substitute(title=_escaped(title), body=body, version=version("v2ihil"))
