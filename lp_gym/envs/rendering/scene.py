"""What one frame shows of an episode, and that frame as text."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lp_gym.envs.rules import World
from lp_gym.model.arrays import Floats
from lp_gym.model.prices import Bill, is_missed
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.program import Program
from lp_gym.model.tasks.recorded import RecordedPeriods

_MAX_ROWS = 12
_MAX_SLOTS = 40
_MAX_NAME = 24
_BAR = 20  # Characters.


class Past(NamedTuple):
    """What has happened in the T slots of one episode of K phones."""

    bills: Bill  # With a leading axis of T. Slots that have not been played hold 0.
    gains: Floats  # (T, K)
    sent: Floats  # (K, L) in this period


class Totals(NamedTuple):
    """What an episode has cost so far. On a cell, energies are the mean a phone, and bits the sum."""

    name: str  # "energy"; or "cost", where it can include a fine
    unit: str  # Of the energies, with a leading space.
    per_joule: float
    cost: float
    battery: float
    late_bits: float
    local_bits: float
    missed: float  # The share of the phones that have missed a deadline.

    @classmethod
    def of(cls, scenario: Scenario, bills: Bill) -> "Totals":
        unit, per_joule = ("", 1.0) if scenario.radio is None else (" mJ", 1000.0)
        energies = per_joule * float(bills.cost.sum()), per_joule * float(bills.battery.mean(axis=1).sum())
        bits = float(bills.late.sum()), float(bills.local.sum())
        missed = float(is_missed(scenario, bills.late).any(axis=0).mean())
        return cls("cost" if scenario.has_fines else "energy", unit, per_joule, *energies, *bits, missed)

    def parts(self) -> str:
        """Such as "battery 1.2 mJ, 25% missed (300 bits)"; empty if the cost is only ever energy."""
        found = [f"{figure(self.local_bits)} computed"] if self.local_bits else []
        if self.name == "cost":
            missed = f"{self.missed:.0%} missed ({figure(self.late_bits)} bits)" if self.missed else "none missed"
            found = [f"battery {figure(self.battery)}{self.unit}", missed, *found]
        return ", ".join(found)

    def line(self, whose: str = "") -> str:
        parts = f" ({self.parts()})" if self.parts() else ""
        return f"{self.name} so far: {figure(self.cost)}{self.unit}{whose}{parts}"


class Row(NamedTuple):
    """One candidate, or the sum of those that have no row of their own. Sizes are in bits."""

    name: str
    probability: float
    size: float
    sent: float
    remaining: float
    ruled_out: bool  # Another task was revealed, so what was sent is wasted.
    is_sum: bool


class Slot(NamedTuple):
    number: int  # From 1, within its period.
    prefetch: bool
    gain: float | None  # None until the slot begins.
    energy: float | None  # None until it has been played.
    cap: float | None = None  # The most bits that it can carry; None until it begins, or if there is no limit.
    sent: float | None = None  # By radio.


class Scene(NamedTuple):
    """Only the past and the present: no frame gives away a later gain, or the task before it is revealed."""

    status: str
    task: str
    rows: list[Row]
    max_rows: int  # The same in every frame of an environment.
    slots: list[Slot]
    totals: Totals

    @property
    def has_cap(self) -> bool:
        return any(slot.cap is not None for slot in self.slots)

    def bar(self, row: Row) -> tuple[float, float]:
        """The lengths of a row's sent part and of its whole bar, where the largest candidate's is 1."""
        scale = max(row.size, *(each.size for each in self.rows if not each.is_sum)) or 1.0
        return min(row.sent / scale, 1.0), row.size / scale


def scene_of(scenario: Scenario, world: World, past: Past, names: Sequence[str] | None) -> Scene:
    """The one episode of a world."""
    period, slot, length = int(world.period[0]), int(world.slot[0]), scenario.num_slots
    phase = "prefetch" if slot < scenario.prefetch_slots else "demand"
    status = "finished" if slot == length else f"slot {slot + 1} of {length}, {phase} phase"
    running = ""
    if isinstance(scenario.source, Program):
        graph = scenario.source.graph
        position = round(world.episodes.context[0, 0, period, 0] * len(graph.names))
        names = [graph.names[successor] for successor in graph.successors[position] if successor >= 0]
        status, running = f"period {period + 1}, {status}", f"running {label(graph.names[position])}, "
    rows, revealed = _candidates(scenario, world, past.sent[0], names)

    now, end = period * length + slot, (period + 1) * length
    first = max(end - 2 * length, min(now + 1, end) - _MAX_SLOTS, 0)  # Keeps the previous period in view.
    totals, gains = Totals.of(scenario, past.bills), past.gains[:, 0]
    energy, sent = past.bills.cost * totals.per_joule, (past.bills.handled - past.bills.local)[:, 0]
    caps = np.broadcast_to(scenario.energy.capacity(gains), energy.shape)
    slots = [
        Slot(
            clock % length + 1,
            clock % length < scenario.prefetch_slots,
            float(gains[clock]) if clock <= now else None,
            float(energy[clock]) if clock < now else None,
            float(caps[clock]) if clock <= now and caps[clock] < np.inf else None,
            float(sent[clock]) if clock < now else None,
        )
        for clock in range(first, min(first + _MAX_SLOTS, end))
    ]
    max_rows = min(scenario.num_candidates, _MAX_ROWS)
    return Scene(status, running + revealed, rows, max_rows, slots, totals)


def _candidates(scenario: Scenario, world: World, sent: Floats, names: Sequence[str] | None) -> tuple[list[Row], str]:
    """The rows of an episode's period, and what is known of its task."""
    episodes, period = world.episodes.of_phone(0), world.period[0]
    names = names or [f"task {column}" for column in range(scenario.num_candidates)]
    columns, unpredicted = list(range(len(names))), ""
    if isinstance(scenario.source, RecordedPeriods):
        names, ran = scenario.source.names_in(int(episodes.records[0]))
        columns = [*range(len(names)), scenario.num_candidates - 1]
        names, unpredicted = [*names, "any other"], f"{label(ran)}, which was not predicted"

    sizes = episodes.sizes[0, period].copy()
    expected_bits = episodes.probabilities[0, period] * sizes
    task, revealed = None, "next task not yet known"
    if world.slot[0] >= scenario.prefetch_slots:
        task = columns.index(episodes.tasks[0, period])
        sizes[columns[task]] += episodes.unannounced[0, period]
        is_unpredicted = unpredicted and task == len(columns) - 1
        revealed = f"revealed: {unpredicted if is_unpredicted else label(names[task])}"
    table = np.stack([world.probabilities[0, 0], sizes, sent, world.remaining[0, 0]], axis=1)
    return _rows(names, table[columns], expected_bits[columns], task), revealed


def _rows(names: Sequence[str], table: Floats, expected_bits: Floats, task: int | None) -> list[Row]:
    """Every candidate; or those with the most expected bits, the revealed task, and the sum of the rest."""
    shown = list(range(len(names)))
    if len(shown) > _MAX_ROWS:
        shown = np.argsort(-expected_bits, kind="stable")[: _MAX_ROWS - 1].tolist()
        if task is not None and task not in shown:
            shown[-1] = task
    rows = [Row._make([label(names[each]), *table[each].tolist(), task not in (None, each), False]) for each in shown]
    if others := len(names) - len(shown):
        totals = np.delete(table, shown, axis=0).sum(axis=0).tolist()
        rows.append(Row._make([f"{others:,} others", *totals, task is not None, True]))
    return rows


def label(name: str, limit: int = _MAX_NAME) -> str:
    """A user's name as one short line, with control characters spelled out."""
    text = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name[: limit + 1])
    return text if len(text) <= limit else text[: limit - 3] + "..."


def figure(value: float, digits: int = 3) -> str:
    """A short number, such as 0.125, 1250 or 1.25e7."""
    if 10 ** (digits - 1) <= value < 10 ** (digits + 2):
        return f"{value:.0f}"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def as_text(scene: Scene) -> str:
    """In a bar, # is sent, x was sent for a task that does not run, and - remains."""
    width = max(len("candidate"), *(len(row.name) for row in scene.rows))
    lines = [
        f"{scene.status}; {scene.task}",
        f"{'candidate':{width}} probability {'':{_BAR + 2}} {'sent':>9} {'remaining':>9}",
    ]
    for row in scene.rows:
        sent, whole = (round(length * _BAR) for length in scene.bar(row))
        bar = "x" * sent if row.ruled_out else ("#" * sent).ljust(whole, "-")
        lines.append(
            f"{row.name:{width}} {figure(row.probability):>11} |{bar:{_BAR}}| {figure(row.sent):>9} "
            f"{figure(row.remaining):>9}"
        )
    begun = [slot for slot in scene.slots if slot.gain is not None][-8:]
    strips: dict[str, Sequence[float | None]] = {
        "slot": [slot.number for slot in begun],
        "gain": [slot.gain for slot in begun],
    }
    if scene.has_cap:
        strips |= {"cap": [slot.cap for slot in begun], "bits": [slot.sent for slot in begun]}
    for title, cells in (strips | {scene.totals.name: [slot.energy for slot in begun]}).items():
        lines.append(f"{title:6}" + "".join(f" {figure(cell):>8}" for cell in cells if cell is not None))
    return "\n".join([*(line.rstrip() for line in lines), scene.totals.line(), ""])
