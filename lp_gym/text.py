"""Tables and notes as text of a given width."""

import textwrap
from collections.abc import Iterable, Sequence

WIDTH = 80
_GAP, _LEAST_NAME = "  ", 19


def printable(text: object) -> str:
    """Users' text on one line, with control characters spelled out so that a terminal does not act on them."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def wrapped(text: str, width: int = WIDTH) -> list[str]:
    """Lines that keep the text's indent. A word such as a path is never broken."""
    if text.startswith("lp-gym "):  # A command, which must be copied whole.
        return [printable(text)]
    indent = " " * (len(text) - len(text.lstrip(" ")))
    return textwrap.wrap(
        printable(text), width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    ) or [""]


def text_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], numeric: bool = True, width: int = WIDTH
) -> list[str]:
    """No cell is cut short. A long name gets a line of its own, and columns that do not fit follow in another block."""
    from rich.cells import cell_len

    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    first, *widths = (max(map(cell_len, column)) for column in zip(*cells, strict=True))
    first = min(first, max(width - sum(each + len(_GAP) for each in widths), _LEAST_NAME))
    blocks: list[list[int]] = [[]]
    for column, own in enumerate(widths):
        if blocks[-1] and first + sum(widths[each] + len(_GAP) for each in blocks[-1]) + own + len(_GAP) > width:
            blocks.append([])
        blocks[-1].append(column)

    def padded(cell: str, size: int, right: bool) -> str:
        space = " " * (size - cell_len(cell))
        return space + cell if right else cell + space

    lines = []
    for block in blocks:
        for number, (name, *others) in enumerate(cells):
            if cell_len(name) > first:
                lines += textwrap.wrap(name, width, break_on_hyphens=False)
                name = ""
            shown = [padded(name, first, False), *(padded(others[each], widths[each], numeric) for each in block)]
            lines.append(_GAP.join(shown).rstrip())
            if number == 0:
                lines.append("-" * min(cell_len(_GAP.join(shown)), width))
        lines.append("")
    return lines[:-1]
