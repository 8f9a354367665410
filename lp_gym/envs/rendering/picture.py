"""A scene as an image."""

import functools
import importlib.util
import math
from collections.abc import Sequence
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from lp_gym.envs.rendering.scene import Scene, Totals, figure, label

WIDTH, MARGIN, _ROW, _STRIP = 400, 14, 20, 72  # Pixels.
_BAR_LEFT, _BAR_WIDTH = 158, 116
PAPER, INK, FAINT, EDGE = "#ffffff", "#1f2328", "#6e7781", "#d0d7de"
SENT, WASTED, REMAINING, GAIN, ENERGY = "#0072b2", "#d55e00", "#c6dbec", "#009e73", "#7a5195"
PHASES = {True: ("prefetch", "#f1f6fb"), False: ("demand", "#fdf3df")}


def draw(scene: Scene, title: str = "", top_energy: float | None = None) -> Image.Image:
    """One panel. Panels that are to be compared share `top_energy`, the energy of a full-height bar."""
    strips = 112 + _ROW * scene.max_rows
    height = panel_height(strips + (3 if scene.has_cap else 2) * _STRIP, scene.totals)
    image = Image.new("RGB", (WIDTH, height), PAPER)
    pen = ImageDraw.Draw(image)
    pen.rectangle((0, 0, WIDTH - 1, height - 1), outline=EDGE)
    write(pen, MARGIN, 20, label(title or "live prefetching", 60), size=16, room=215)
    write_totals(pen, scene.totals, height)
    write(pen, MARGIN, 42, scene.status)
    write(pen, MARGIN, 58, scene.task, colour=FAINT)
    _candidates(pen, scene, 82)
    _slots(pen, scene, strips, top_energy)
    return image


def panel_height(bottom: int, totals: Totals) -> int:
    """With room for the parts of a cost. Video codecs work in blocks of 16."""
    return math.ceil((bottom + (44 if totals.name == "cost" else 24)) / 16) * 16


def write_totals(pen: ImageDraw.ImageDraw, totals: Totals, height: int) -> None:
    write(pen, WIDTH - MARGIN, 20, f"{totals.name} {figure(totals.cost)}{totals.unit}", "r", ENERGY, size=16)
    if totals.name == "cost":
        write(pen, WIDTH - MARGIN, height - 14, totals.parts(), "r", WASTED if totals.late_bits else INK)


def side_by_side(panels: Sequence[Image.Image]) -> Image.Image:
    """Equally sized panels in rows of at most three."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    width, height = panels[0].size
    sheet = Image.new("RGB", (columns * width, math.ceil(len(panels) / columns) * height), PAPER)
    for position, panel in enumerate(panels):
        sheet.paste(panel, (position % columns * width, position // columns * height))
    return sheet


def _candidates(pen: ImageDraw.ImageDraw, scene: Scene, top: int) -> None:
    edges = (_BAR_LEFT - 8, WIDTH - MARGIN - 56, WIDTH - MARGIN)
    for right, title in zip(edges, ("probability", "sent", "remains"), strict=True):
        write(pen, right, top, title, "r", FAINT, size=11)
    write(pen, _BAR_LEFT, top, "bits", colour=SENT, size=11)
    if any(row.ruled_out and row.sent > 0 for row in scene.rows):
        write(pen, _BAR_LEFT + 30, top, "wasted", colour=WASTED, size=11)
    for position, row in enumerate(scene.rows, 1):
        middle, colour = top + position * _ROW, FAINT if row.ruled_out else INK
        write(pen, MARGIN, middle, row.name, colour=colour, room=84)
        for right, value in zip(edges, (row.probability, row.sent, row.remaining), strict=True):
            write(pen, right, middle, figure(value), "r", colour, size=11)
        sent, whole = (_BAR_LEFT + round(length * _BAR_WIDTH) for length in scene.bar(row))
        if whole > _BAR_LEFT:
            fill = None if row.ruled_out else REMAINING
            pen.rectangle((_BAR_LEFT, middle - 6, whole, middle + 6), fill, fill or EDGE)
        if sent > _BAR_LEFT:
            pen.rectangle((_BAR_LEFT, middle - 6, sent, middle + 6), WASTED if row.ruled_out else SENT)


def _slots(pen: ImageDraw.ImageDraw, scene: Scene, top: int, top_energy: float | None) -> None:
    """The gains above the energies, and between them any cap, with one column a slot, tinted by its phase."""
    left, slots = MARGIN + 46, scene.slots
    width, bottom = (WIDTH - MARGIN - left) / len(slots), top + (3 if scene.has_cap else 2) * _STRIP
    roomy = len(slots) <= 10
    for position, slot in enumerate(slots):
        start, (phase, tint) = left + position * width, PHASES[slot.prefetch]
        pen.rectangle((start, top, start + width, bottom), tint)
        if roomy or position in (0, len(slots) - 1):
            write(pen, start + width / 2, bottom + 10, str(slot.number), "m", FAINT, size=11)
        if slot.number == slots[-1].number - len(slots) + position + 1 and (
            position == 0 or slot.number == 1 or slots[position - 1].prefetch != slot.prefetch
        ):  # The first column of a phase of this period.
            anchor = (start + 2, "l") if slot.prefetch else (WIDTH - MARGIN, "r")
            write(pen, anchor[0], top - 8, phase, anchor[1], FAINT, size=11)
    write(pen, MARGIN, bottom + 10, "slot", colour=FAINT, size=11)
    strips = [
        ("gain", GAIN, [slot.gain for slot in slots], None, top + _STRIP),
        (scene.totals.name, ENERGY, [slot.energy for slot in slots], top_energy, bottom),
    ]
    if scene.has_cap:
        caps = {position: slot.cap for position, slot in enumerate(slots) if slot.cap is not None}
        base, top_cap = top + 2 * _STRIP, max(caps.values()) or 1.0
        strips.append(("bits", SENT, [slot.sent for slot in slots], top_cap, base))
        write(pen, MARGIN, base - _STRIP / 2 + 13, "of cap", colour=FAINT, size=11)
        for position, cap in caps.items():
            middle, peak = left + (position + 0.5) * width, base - round(cap / top_cap * (_STRIP - 20))
            pen.rectangle((middle - 0.3 * width, peak, middle + 0.3 * width, base), REMAINING)
    for title, colour, values, ceiling, base in strips:
        known = {position: value for position, value in enumerate(values) if value is not None}
        highest = max(known.values(), default=0.0)
        pen.line((left, base, WIDTH - MARGIN, base), EDGE)
        write(pen, MARGIN, base - _STRIP / 2, title, colour=colour, size=11)
        if not roomy:
            write(pen, left + 3, base - _STRIP + 9, f"highest {figure(highest)}", colour=FAINT, size=10)
        for position, value in known.items():
            middle = left + (position + 0.5) * width
            peak = base - round(value / (ceiling or highest or 1.0) * (_STRIP - 20))
            if peak < base:
                pen.rectangle((middle - 0.3 * width, peak, middle + 0.3 * width, base), colour)
            if roomy:
                texts = [figure(value, digits) for digits in (3, 2, 1)]
                text = next((each for each in texts if _font(10).getlength(each) < width - 2), texts[-1])
                write(pen, middle, peak - 8, text, "m", size=10)


def write(
    pen: ImageDraw.ImageDraw,
    x: float,
    y: float,
    text: str,
    align: str = "l",
    colour: str = INK,
    size: int = 12,
    room: int = WIDTH - 2 * MARGIN,
) -> None:
    """Text centred on the height `y`, cut to `room` pixels. `align` is l, m or r."""
    font = _font(size)
    while font.getlength(text) > room:
        text = text.removesuffix("…")[:-1] + "…"
    pen.text((round(x), round(y)), text, colour, font, anchor=f"{align}m")


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """DejaVu Sans covers more alphabets than Pillow's own font. It is read without importing Matplotlib."""
    package = importlib.util.find_spec("matplotlib")
    if package is not None and package.origin is not None:
        path = Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf"
        if path.is_file():
            return ImageFont.truetype(str(path), size)
    return ImageFont.load_default(size)
