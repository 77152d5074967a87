"""The manual's pages, and the examples in them."""

import re
from typing import NamedTuple

from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_FENCED = re.compile(r"^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)


class Example(NamedTuple):
    place: str
    code: str
    output: str | None
    """The block of text straight after it."""


def examples(language):
    return [
        Example(f"{page.name}:{text.count(chr(10), 0, match.start()) + 1}", match[2], match[3])
        for page, text in ((page, page.read_text()) for page in PAGES)
        for match in _FENCED.finditer(text)
        if match[1] == language
    ]
