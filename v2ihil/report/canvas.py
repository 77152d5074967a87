"""A picture made of characters. Each holds 2 x 4 Braille dots, or one sign of plain ASCII."""

from typing import NamedTuple

import numpy as np
from rich.text import Text

from v2ihil.core.arrays import ComplexArray, IntArray
from v2ihil.report.ground import Box

_BLANK_BRAILLE = 0x2800
_DOT_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
"""By row from the top, and column."""


class Cell(NamedTuple):
    sign: str = " "
    style: str = ""
    is_text: bool = False


class Canvas:
    """What is drawn later covers what was drawn before."""

    def __init__(self, view: Box, width: int, height: int, has_braille: bool) -> None:
        self._view, self._has_braille = view, has_braille
        self.width, self.height = width, height
        self._cells = [[Cell()] * width for _ in range(height)]

    def _dots(self, points: ComplexArray) -> tuple[IntArray, IntArray, IntArray]:
        """Row and column of each dot, held at the edge, and the indices of those within it."""
        offsets, size = points - self._view.low, self._view.size
        down, right = 1 - offsets.imag / size.imag, offsets.real / size.real
        rows = np.clip(down * 4 * self.height, 0, 4 * self.height - 1).astype(int)
        columns = np.clip(right * 2 * self.width, 0, 2 * self.width - 1).astype(int)
        return rows, columns, np.flatnonzero((abs(down - 0.5) <= 0.5) & (abs(right - 0.5) <= 0.5))

    def cells_of(self, points: ComplexArray) -> IntArray:
        """Numbered row by row. A point beyond the picture stays at its edge."""
        rows, columns, _ = self._dots(points)
        return rows // 4 * self.width + columns // 2

    def draw(self, points: ComplexArray, plain_sign: str, style: str) -> None:
        rows, columns, inside = self._dots(points[np.isfinite(points)])
        rows, columns, bits = (
            rows[inside],
            columns[inside],
            np.zeros((self.height, self.width), int),
        )
        np.bitwise_or.at(bits, (rows // 4, columns // 2), _DOT_BITS[rows % 4, columns % 2])
        for row, column in np.argwhere(bits).tolist():
            sign = chr(_BLANK_BRAILLE + bits[row, column]) if self._has_braille else plain_sign
            self._cells[row][column] = Cell(sign, style)

    def write(self, cell: int, text: str, style: str) -> None:
        row, column = divmod(cell, self.width)
        self._cells[row][column : column + len(text)] = [Cell(each, style, True) for each in text]

    def label(self, cell: int, text: str, style: str) -> None:
        """To the right or left of a cell, if no other text is there."""
        row, column = divmod(cell, self.width)
        for first in (column + 1, column - len(text)):
            cells = self._cells[row][max(first, 0) : max(first + len(text), 0)]
            if len(cells) == len(text) and not any(each.is_text for each in cells):
                self.write(row * self.width + first, text, style)
                return

    def caption(self, cell: int, text: str, style: str) -> None:
        """Below a cell, or else above it, if there is a space between it and any other text."""
        row, column = divmod(cell, self.width)
        first = max(min(column - len(text) // 2, self.width - len(text)), 0)
        row += 1 if (2 * row >= self.height - 1 or not row) and row + 1 < self.height else -1
        if row >= 0 and len(text) <= self.width:
            around = self._cells[row][max(first - 1, 0) : first + len(text) + 1]
            if not any(each.is_text for each in around):
                self.write(row * self.width + first, text, style)

    def lines(self) -> list[Text]:
        return [Text.assemble(*(cell[:2] for cell in row)) for row in self._cells]
