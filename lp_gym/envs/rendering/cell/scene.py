"""What one frame shows of a cell, which is who has the air, and that frame as text."""

from typing import NamedTuple

from lp_gym.envs.rendering.scene import Past, Totals, figure
from lp_gym.envs.rules import World
from lp_gym.model.arrays import Floats
from lp_gym.model.scenario import Scenario

_MAX_SLOTS = 8


class Slot(NamedTuple):
    """A slot that has begun. The arrays have an entry for each phone."""

    number: int  # From 1.
    prefetch: bool
    gains: Floats
    air: Floats | None  # Each phone's share of the slot's time; None until the slot has been played.
    energy: float | None  # The mean a phone.


class CellScene(NamedTuple):
    """Only the past and the present: no frame gives away a later gain, or a task before it is revealed."""

    status: str
    slots: list[Slot]  # The latest that have begun.
    columns: int  # How many slots a frame has room for.
    owed: Floats  # (K,) the bits that each phone expects still to need
    totals: Totals


def scene_of(scenario: Scenario, world: World, past: Past) -> CellScene:
    """The one episode of a world."""
    played, totals, slots = int(world.slot[0]), Totals.of(scenario, past.bills), []
    for slot in range(min(played + 1, scenario.num_slots))[-_MAX_SLOTS:]:
        air = past.bills.airtime[slot] / scenario.num_phones if slot < played else None
        energy = float(past.bills.cost[slot]) * totals.per_joule if slot < played else None
        slots.append(Slot(slot + 1, slot < scenario.prefetch_slots, past.gains[slot], air, energy))
    now, owed = slots[-1], (world.remaining[0] * world.probabilities[0]).sum(axis=1)
    status = f"slot {now.number} of {scenario.num_slots}, {'prefetch' if now.prefetch else 'demand'} phase"
    return CellScene(
        status if now.air is None else "finished", slots, min(scenario.num_slots, _MAX_SLOTS), owed, totals
    )


def percent(share: float) -> str:
    """A share of the air. A phone that was silent has a dash."""
    if share < 0.005:
        return "<1%" if share > 1e-6 else "-"
    return f"{share:.0%}"


def as_text(scene: CellScene) -> str:
    lines = [
        f"{scene.status}; each phone's share of the air, and in brackets its gain",
        f"{'slot':8}" + "".join(f" {slot.number:>13}" for slot in scene.slots) + f" {'owes':>8}",
    ]
    for phone, owed in enumerate(scene.owed.tolist()):
        shares = ("" if slot.air is None else percent(slot.air[phone]) for slot in scene.slots)
        cells = (f"{share} ({figure(slot.gains[phone], 2)})" for share, slot in zip(shares, scene.slots, strict=True))
        lines.append(f"phone {phone:<2}" + "".join(f" {cell:>13}" for cell in cells) + f" {figure(owed):>8}")
    energies = (figure(slot.energy) for slot in scene.slots if slot.energy is not None)
    lines.append((f"{scene.totals.name:8}" + "".join(f" {energy:>13}" for energy in energies)).rstrip())
    return "\n".join([*lines, scene.totals.line(" a phone"), ""])
