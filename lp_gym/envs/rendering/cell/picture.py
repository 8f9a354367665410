"""A cell's scene as an image: a row for each phone, and a column for each slot."""

from PIL import Image, ImageDraw

from lp_gym.envs.rendering.cell.scene import CellScene, Slot, percent
from lp_gym.envs.rendering.picture import (
    EDGE,
    ENERGY,
    FAINT,
    GAIN,
    MARGIN,
    PAPER,
    PHASES,
    SENT,
    WIDTH,
    panel_height,
    write,
    write_totals,
)
from lp_gym.envs.rendering.scene import figure, label

_TOP, _LEFT, _RIGHT, _STRIP = 96, MARGIN + 54, WIDTH - MARGIN - 36, 64  # Pixels.
_MOST_WITH_FIGURES = 8  # Phones. With more, the rows are thin and hold bars alone.


def draw(scene: CellScene, title: str = "", top_energy: float | None = None) -> Image.Image:
    """One panel. Panels that are to be compared share `top_energy`, the energy of a full-height bar."""
    phones = len(scene.owed)
    row = 44 if phones <= _MOST_WITH_FIGURES else 12
    bottom = _TOP + phones * row + _STRIP
    height = panel_height(bottom, scene.totals)
    image = Image.new("RGB", (WIDTH, height), PAPER)
    pen = ImageDraw.Draw(image)
    pen.rectangle((0, 0, WIDTH - 1, height - 1), outline=EDGE)
    write(pen, MARGIN, 20, label(title or "a shared uplink", 60), size=16, room=215)
    write_totals(pen, scene.totals, height)
    write(pen, MARGIN, 42, scene.status)
    write(pen, _LEFT, _TOP - 32, "share of the air", colour=SENT, size=11)
    write(pen, _LEFT + 110, _TOP - 32, "gain", colour=GAIN, size=11)
    write(pen, WIDTH - MARGIN, _TOP - 10, "owes", "r", FAINT, size=11)
    write(pen, MARGIN, _TOP - 10, "slot", colour=FAINT, size=11)
    write(pen, MARGIN, bottom - _STRIP / 2, scene.totals.name, colour=ENERGY, size=11)
    for phone, owed in enumerate(scene.owed.tolist()):
        middle = _TOP + (phone + 0.5) * row
        write(pen, MARGIN, middle, f"phone {phone}", size=10)
        write(pen, WIDTH - MARGIN, middle, figure(owed, 2), "r", size=10)

    width = (_RIGHT - _LEFT) / scene.columns
    top_energy = top_energy or max(slot.energy or 0.0 for slot in scene.slots) or 1.0
    for position, slot in enumerate(scene.slots):
        left = _LEFT + position * width
        pen.rectangle((left, _TOP, left + width - 2, bottom), PHASES[slot.prefetch][1])
        write(pen, left + width / 2, _TOP - 10, str(slot.number), "m", FAINT, size=11)
        _phones(pen, slot, left + 2, width - 6, row)
        if slot.energy is not None:
            peak = bottom - round(slot.energy / top_energy * (_STRIP - 24))
            pen.rectangle((left + 0.2 * width, peak, left + 0.8 * width - 2, bottom), ENERGY)
            write(pen, left + width / 2, peak - 8, figure(slot.energy, 2), "m", size=10)
    return image


def _phones(pen: ImageDraw.ImageDraw, slot: Slot, left: float, width: float, row: int) -> None:
    """A slot's column. Its width is the slot's time, which the phones take in turn, from the top down."""
    has_figures, start = len(slot.gains) <= _MOST_WITH_FIGURES, left
    for phone, gain in enumerate(slot.gains.tolist()):
        top = _TOP + phone * row
        if has_figures:
            write(pen, left + width / 2, top + 36, figure(gain, 2), "m", GAIN, size=10)
        else:
            pen.line((left, top + row - 2, left + width * gain / slot.gains.max(), top + row - 2), GAIN)
        if slot.air is None:
            continue
        if has_figures:
            write(pen, left + width / 2, top + 23, percent(slot.air[phone]), "m", SENT, size=10)
        if slot.air[phone] > 1e-6:
            end = start + width * slot.air[phone]
            pen.rectangle((start, top + 2, end, top + (15 if has_figures else 8)), SENT)
            start = end
